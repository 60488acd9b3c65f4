"""What the paper's runtime tables vary, and how closely its evaluators must agree."""

RUNTIME_AXES = {"A": "n_antennas", "B": "n_scatterers", "C": "n_devices"}
"""The field along each of the paper's three runtime sweeps."""
SAME_GAMMA = 1e-9
