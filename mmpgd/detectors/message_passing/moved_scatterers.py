"""The new directions of the scattered power, when the stored factors no longer hold it.

Devices that have the same scatterers also have their new directions in common. Take the cavities r_n of n active
devices, without their lines of sight, as the rows of an (n, M) matrix. Matching pursuit finds the unit vectors a_k (M,)
on which these rows have more power than chance gives. With the moved fraction ρ, a device's factors then become

    [√(1 − ρ) F, ‖F‖ √p_1 a_1, ‖F‖ √p_2 a_2, …],

where p_k is the measured fraction of the scattered power on a_k. docs/amp-robust.md describes the method.
"""

import math
from dataclasses import replace

import numpy as np

from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

MOST_PATHS = 6
CURVATURES = np.arange(-21, 22, 1.5)
"""Wavefront curvatures, in radians at the array's ends. The radiating near field stays within about 0.9 √M."""


def with_moved_scatterers(profiles: Profiles, active: Indices, observed: Complex, moved: float) -> Profiles | None:
    """Return the profiles with the directions that the active devices' cavities share as further factors, or None.

    Those take their measured fraction of each stored profile's scattered power. The stored factors keep 1 − ρ, and what
    is left of ρ, but at least a tenth, becomes isotropic.
    """
    factors, M = profiles.columns[:, :-1], observed.shape[1]
    power = energy(factors).sum(1) * ~profiles.learnt
    chosen, rows = active[power[active] > 0], observed[power[active] > 0]
    if len(chosen) < 2:
        return None
    mean = profiles.columns[chosen, -1]
    rows = rows - mean * (np.vecdot(mean, rows) / np.maximum(energy(mean), np.finfo(float).tiny))[:, None]
    directions, fractions = shared_directions(rows / np.sqrt(power[chosen, None]))
    if len(fractions) == 0:
        return None
    stored = (np.abs(factors[chosen] @ directions.conj().T) ** 2).sum(1) / power[chosen, None]
    fractions = np.maximum(fractions - (1 - moved) * stored.mean(0), 0.01)
    floor = profiles.floor + max(moved - fractions.sum(), moved / 10) * power[:, None] / M
    found = np.sqrt(np.outer(power, fractions))[..., None] * directions
    kept = np.where(profiles.learnt, 1, math.sqrt(max(1 - moved, 0.02)))[:, None, None] * factors
    return replace(profiles, columns=np.concatenate([kept, found, profiles.columns[:, -1:]], axis=1), floor=floor)


def shared_directions(rows: Complex) -> tuple[Complex, Real]:
    """Return unit vectors (paths, M) along which the rows (n, M) have more power than chance gives, and that excess.

    They are picked greedily. A spherical wavefront on a linear array has two parameters, and so is found far more
    exactly than a free vector. The principal component, which serves any array, is taken where it holds twice as much.
    """
    M = rows.shape[1]
    directions: list[Complex] = []
    excess: list[float] = []
    for _ in range(min(MOST_PATHS, M - 1)):
        wavefront, component = _wavefront(rows), _component(rows)
        direction, power = component if component[1] > 2 * wavefront[1] else wavefront
        if power <= 0:
            break
        directions.append(direction)
        excess.append(power)
        rows = rows - np.outer(rows @ direction.conj(), direction)
    return np.array(directions).reshape(-1, M), np.array(excess)


def _wavefront(rows: Complex) -> tuple[Complex, float]:
    """Return the best-fitting spherical wavefront, and its excess power if that is beyond chance."""
    (n, M), level = rows.shape, float(np.mean(np.abs(rows) ** 2))
    chirps = np.exp(1j * np.outer(CURVATURES, np.linspace(-1, 1, M) ** 2)) / math.sqrt(M)
    beams = np.array([(np.abs(np.fft.fft(rows * chirp.conj(), 4 * M)) ** 2).mean(0) for chirp in chirps])
    curvature, beam = np.unravel_index(beams.argmax(), beams.shape)
    chance = level * (1 + 4 / math.sqrt(n) + 8 / n)  # a mean of n exponentials exceeds this less than once in e⁸
    direction = chirps[curvature] * np.exp(2j * np.pi * beam * np.arange(M) / (4 * M))
    return direction, float(beams.max() - level) if beams.max() > chance else 0.0


def _component(rows: Complex) -> tuple[Complex, float]:
    """Return the principal component, and its excess power if that is beyond the Marchenko–Pastur edge."""
    n, M = rows.shape
    _, values, vectors = np.linalg.svd(rows / math.sqrt(n), full_matrices=False)
    first, level = float(values[0] ** 2), float((values[1:] ** 2).sum()) / (M - 1) * n / (n - 1)
    return vectors[0], first - level * (1 + M / n) if first > level * (1 + math.sqrt(M / n)) ** 2 else 0.0
