"""Scenarios, and the realizations drawn from them."""
