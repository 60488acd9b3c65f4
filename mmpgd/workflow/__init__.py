"""Whole tasks, from computing to showing. The command line and the Python interface both call these."""
