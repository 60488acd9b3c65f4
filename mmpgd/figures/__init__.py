"""Summaries, drawn. The only user of matplotlib."""
