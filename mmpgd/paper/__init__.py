"""The paper's experiments and printed values, and its timing and convergence studies."""
