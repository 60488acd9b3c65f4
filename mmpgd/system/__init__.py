"""Atomic files, signals, ports, and which code is running."""
