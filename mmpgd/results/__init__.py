"""Trial rows in Parquet, and their summaries. docs/results-folder.md describes the format."""
