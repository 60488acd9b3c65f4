"""Results mirrored to MLflow, and its UI. The only user of MLflow."""
