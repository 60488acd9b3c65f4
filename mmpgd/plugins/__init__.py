"""Users' code: what identifies it, and what keeps it from harming a run."""
