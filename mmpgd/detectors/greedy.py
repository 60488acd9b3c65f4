"""The answer of a detector that picks K devices and ranks no others."""

import numpy as np

from mmpgd.numerics.arrays import Indices, Real
from mmpgd.problem import Detection


def picked(n_devices: int, picks: Indices, strength: Real, *, iterations: int, converged: bool = True) -> Detection:
    """Score the picks by their strength, and the rest 0. Even a pick without strength ranks above the rest."""
    scores = np.zeros(n_devices)
    scores[picks] = np.maximum(strength, np.finfo(float).tiny)
    return Detection(scores, iterations=iterations, converged=converged, threshold=0.0)
