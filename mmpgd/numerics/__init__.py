"""Array types, compiled loops and estimation."""
