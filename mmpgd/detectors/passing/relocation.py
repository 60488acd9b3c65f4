"""Where the scattered power has gone, when the stored factors no longer hold it."""

import math
from dataclasses import replace

import numpy as np

from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Mask, Real, energy

MOST_PATHS = 6
CURVATURES = np.arange(-21, 22, 1.5)
"""Of a spherical wavefront, in radians at the array's ends. The radiating near field stays within about 0.9 √M."""


def relocated(model: Model, observed: Complex, active: Mask, moved: float) -> Model | None:
    """Return the model with the directions that the active devices' r_n share as further factors, if they share any.

    Those take their measured share of each device's scattered power. The stored factors keep 1 − ρ, and what is left
    of ρ, but at least a tenth, becomes isotropic.
    """
    M, power = observed.shape[1], energy(model.factors_h).sum(1)
    chosen = active[model.structured]
    if chosen.sum() < 2:
        return None
    rows, mean = observed[model.structured[chosen]], model.mean[model.structured[chosen]]
    rows = rows - mean * (np.vecdot(mean, rows) / np.maximum(energy(mean), np.finfo(float).tiny))[:, None]
    directions, shares = shared_directions(rows / np.sqrt(power[chosen, None]))
    if len(shares) == 0:
        return None
    stored = (np.abs(model.factors_h[chosen] @ directions.T) ** 2).sum(1) / power[chosen, None]
    shares = np.maximum(shares - (1 - moved) * stored.mean(0), 0.01)
    isotropic = model.isotropic.copy()
    isotropic[model.structured] += max(moved - shares.sum(), moved / 10) * power / M
    found = np.sqrt(power)[:, None, None] * directions.T * np.sqrt(shares)
    factors = np.concatenate([math.sqrt(max(1 - moved, 0.02)) * model.factors, found], axis=2)
    return replace(model, isotropic=isotropic, factors=factors)


def shared_directions(rows: Complex) -> tuple[Complex, Real]:
    """Return unit vectors (paths, M) along which the rows (n, M) have more power than chance gives, and that excess.

    Spherical wavefronts on a linear array come first, by matching pursuit: with two parameters each, they are found
    far more exactly than a free vector. Then come the remaining principal components, which serve any array.
    """
    n, M = rows.shape
    directions: list[Complex] = []
    excess: list[float] = []
    chirps = np.exp(1j * np.outer(CURVATURES, np.linspace(-1, 1, M) ** 2)) / math.sqrt(M)
    while len(directions) < min(MOST_PATHS, M - 1):
        level = energy(rows).mean() / M
        beams = np.array([(np.abs(np.fft.fft(rows * chirp.conj(), 4 * M)) ** 2).mean(0) for chirp in chirps])
        curvature, beam = np.unravel_index(beams.argmax(), beams.shape)
        if beams.max() <= level * (1 + 4 / math.sqrt(n) + 8 / n):  # a mean of n exponentials exceeds this once in e⁸
            break
        directions.append(chirps[curvature] * np.exp(2j * np.pi * beam * np.arange(M) / (4 * M)))
        excess.append(beams.max() - level)
        rows = rows - np.outer(rows @ directions[-1].conj(), directions[-1])
    _, values, vectors = np.linalg.svd(rows / math.sqrt(n), full_matrices=False)
    for j in range(min(MOST_PATHS - len(directions), len(values) - 1)):
        level = (values[j + 1 :] ** 2).sum() / (M - j - 1) * n / (n - j - 1)
        if values[j] ** 2 <= level * (1 + math.sqrt(M / n)) ** 2:  # the Marchenko–Pastur edge
            break
        directions.append(vectors[j])
        excess.append(values[j] ** 2 - level * (1 + M / n))
    return np.array(directions).reshape(-1, M), np.array(excess)
