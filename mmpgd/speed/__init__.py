"""The speed benchmark of ``mmpgd benchmark``: time and memory on one thread."""
