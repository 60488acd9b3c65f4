"""Array types, the compilation of loops, and the estimation of channel statistics from samples."""
