"""A device's profile from its samples r = h + CN(0, T), each weighted by the probability that the device was active."""

import numpy as np
from scipy.special import i0e, logsumexp, softmax

from mmpgd.detectors.online.paths import MOST_PATHS, Background, find_paths
from mmpgd.detectors.online.population import Population
from mmpgd.detectors.online.profiles import Profiles, group_energies, group_sizes, split
from mmpgd.detectors.online.steering import UniformArray
from mmpgd.numerics.arrays import Complex, Real, energy

SHARED_RANK = 4
RANK = MOST_PATHS + SHARED_RANK
SHAPE_SAMPLES = 6.0
"""On the shared directions, the shape of the population's covariance counts as this many samples."""
POWER_SAMPLES = 0.5
"""And its size as this many."""
CONSTANT_SHARES = np.array([0, 0.6, 0.85, 1])
"""How much of a path's power may be of constant size. The remainder fades."""


def fit_profiles(
    samples: Complex, weights: Real, noise: Real, population: Population, array: UniformArray | None
) -> Profiles:
    """Return profiles of rank ``RANK``: some paths, a covariance on the shared directions, and a floor.

    Args:
        samples: (devices, n, M).
        weights: (devices, n). A device with fewer than n samples has zeros.
        noise: the samples' mean T, on each shared direction and in the rest, (devices, D + 1).
    """
    directions, sizes = population.directions, group_sizes(population.directions)
    total = weights.sum(1)
    rows = samples * np.sqrt(weights / total[:, None])[..., None]
    along = rows @ directions.conj()
    power = (np.abs(along) ** 2).sum(1)
    rest = np.maximum((energy(rows).sum(1) - power.sum(1)) / sizes[-1], noise[:, -1])

    # Paths are looked for over the population's power, or over the device's own where that is less.
    typical = noise[:, :-1] + population.spectrum[:-1]
    shared = np.minimum((total[:, None] * power + 2 * typical) / (total[:, None] + 2), typical)
    shared = np.maximum(shared, noise[:, :-1] + (rest - noise[:, -1])[:, None])
    background = Background(directions, np.column_stack([shared, rest]))
    paths = find_paths(rows, total**2 / (weights**2).sum(1), noise[:, -1], background, array)

    paths_along, paths_rest = split(paths, directions)
    floor = np.maximum(rest - noise[:, -1] - group_energies(paths_along, paths_rest)[..., -1].sum(1) / sizes[-1], 0)
    white = noise + floor[:, None]
    moment = along.mT @ along.conj() - paths_along.mT @ paths_along.conj()
    factors = _shared_factors(moment, white[:, :-1], total, population.spectrum[:-1]) @ directions.T

    profiles = Profiles.empty(len(samples), RANK, samples.shape[2])
    profiles.columns[:, :MOST_PATHS], profiles.columns[:, MOST_PATHS : MOST_PATHS + factors.shape[1]] = paths, factors
    profiles.floor[:] = floor
    _separate_line_of_sight(profiles.columns, samples, weights, Background(directions, white))
    return profiles


def _shared_factors(moment: Complex, white: Real, total: Real, spectrum: Real) -> Complex:
    """Return factors (devices, rank, D) of a second moment less its white part, shrunk toward the spectrum."""
    identity, n = np.eye(len(spectrum)), total[:, None, None]
    excess = moment - white[:, None] * identity
    weights = spectrum / (white + spectrum) ** 2
    size = np.vecdot(excess.diagonal(0, 1, 2).real, weights) / np.maximum(weights @ spectrum, 1e-300)
    size = (total * np.maximum(size, 0) + POWER_SAMPLES) / (total + POWER_SAMPLES)
    covariance = (n * excess + SHAPE_SAMPLES * size[:, None, None] * spectrum * identity) / (n + SHAPE_SAMPLES)
    root = np.sqrt(white)[..., None]
    values, vectors = np.linalg.eigh(covariance / root / root.mT)
    factors: Complex = (root * vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT[:, -SHARED_RANK:]
    return factors


def _separate_line_of_sight(columns: Complex, samples: Complex, weights: Real, white: Background) -> None:
    """Find the path whose size is most nearly constant, and move that share of its power into the last column.

    Each path in turn is given a Rice distribution, while all other columns stay Gaussian.
    """
    factors = columns[:, :-1]
    matched = white.apply(factors, -1).conj()
    inverse = np.linalg.inv(np.eye(factors.shape[1]) + matched @ factors.mT)[:, :MOST_PATHS]
    remaining = np.clip(inverse.diagonal(0, 1, 2).real[..., None], 1e-15, 1)
    z, q = np.abs(inverse @ matched @ samples.mT) / remaining, 1 / remaining - 1  # as in profiles.py
    share = CONSTANT_SHARES[:, None, None, None]
    spread = 1 + (1 - share) * q
    size = 2 * np.sqrt(share) * z / spread
    each = ((1 - share) * z**2 - share * q) / spread - np.log(spread) + np.log(i0e(size)) + size
    gain = np.vecdot(each - each[0], weights[:, None])  # (shares, devices, paths)
    best = (logsumexp(gain, axis=0) + np.log(q[..., 0] + 1e-300)).argmax(1)
    devices, total = np.arange(len(columns)), weights.sum(1)
    constant = (CONSTANT_SHARES @ softmax(gain[:, devices, best], axis=0) * total / (total + 0.3))[:, None]
    columns[:, -1] = np.sqrt(constant) * columns[devices, best]
    columns[devices, best] *= np.sqrt(1 - constant)
