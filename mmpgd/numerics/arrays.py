"""Array types, and the two reductions that every formula uses."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def energy(values: Complex) -> Real:
    """Return the sum of |x|² over the last axis."""
    pairs = np.ascontiguousarray(values).view(np.float64)
    total: Real = np.vecdot(pairs, pairs)
    return total


def largest(values: Real, count: int) -> Indices:
    """Return the indices of the largest values, largest first. Ties go to the lower index."""
    return np.argsort(-values, kind="stable")[:count]
