"""Showing stored results: tables, figures, exports and MLflow."""
