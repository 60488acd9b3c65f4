"""Trial rows in Parquet, and their summaries. docs/results.md describes the format."""
