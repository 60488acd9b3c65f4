"""What an experiment shows, and writing that to the terminal, to files and to MLflow."""
