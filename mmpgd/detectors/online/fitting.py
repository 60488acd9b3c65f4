"""The fit of a device's profile to its samples r = h + CN(0, T), of shape (n, M).

Each sample has the weight w, the probability that the device was active. With the letters of ``profiles.py``, the fit
matches the weighted second moment:

    Σ w r r^H / Σ w − T  ≈  m m^H + F F^H + u U diag(s) U^H + g I.

``paths.py`` finds the columns of F. The floor g is the power that they leave outside U, and u is a weighted
least-squares fit of what they leave on U. The line of sight m is the part of one path whose size does not fade.

With several access points, a profile is only the gain of each link.
"""

import numpy as np
from scipy.special import i0e, logsumexp, softmax

from mmpgd.detectors.message_passing.cavities import group_energies, group_sizes, split
from mmpgd.detectors.message_passing.population import Levels, Population
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.online.paths import MOST_PATHS, Background, find_paths
from mmpgd.detectors.online.steering import UniformArray
from mmpgd.numerics.arrays import Complex, Real, energy

POWER_SAMPLES = 0.2
"""On the shared directions, the population's power counts as this many samples."""
CONSTANT_FRACTIONS = np.array([0, 0.3, 0.6, 0.8, 0.9, 1])
"""How much of a path's power may be of constant size. The remainder fades."""


def fit_profiles(
    samples: Complex, weights: Real, noise: Real, population: Population, array: UniformArray | None
) -> Profiles:
    """Return profiles of rank ``MOST_PATHS``: some paths, a multiple of the shared spectrum, and a floor.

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

    # What the paths leave is the floor, and on the shared directions a weighted least-squares fit of the spectrum.
    in_paths = group_energies(*split(paths, directions)).sum(1) / sizes
    floor = np.maximum(rest - noise[:, -1] - in_paths[:, -1], 0)
    variance, spectrum = noise + floor[:, None], population.spectrum[:-1]
    precision = spectrum / (variance[:, :-1] + spectrum) ** 2
    size = np.vecdot(power - in_paths[:, :-1] - variance[:, :-1], precision) / (precision @ spectrum + 1e-300)
    size = (total * np.maximum(size, 0) + POWER_SAMPLES) / (total + POWER_SAMPLES)
    variance[:, :-1] += size[:, None] * spectrum

    columns = np.concatenate([paths, np.zeros_like(paths[:, :1])], axis=1)
    _separate_line_of_sight(columns, samples, weights, Background(directions, variance))
    return Profiles(columns, floor[:, None], size, np.ones(len(size), dtype=bool))


def fit_link_gains(samples: Complex, weights: Real, noise: Real, levels: Levels) -> Profiles:
    """Return profiles that have only a floor on each access point: its posterior mean over the population's levels.

    Args:
        samples, weights: as in ``fit_profiles``.
        noise: each sample's T on each access point, (devices, n, A).
    """
    (count, n, M), A = samples.shape, noise.shape[2]
    variance = noise[..., None] + levels.rest
    each = energy(samples.reshape(count, n, A, -1))[..., None] / variance + M // A * np.log(variance)
    posterior = softmax(np.log(levels.weights.sum(0) + 1e-300) - np.einsum("dn,dnav->dav", weights, each), axis=2)
    made = Profiles.empty(count, 0, M, A)
    made.floor[:] = posterior @ levels.rest
    return made


def _separate_line_of_sight(columns: Complex, samples: Complex, weights: Real, white: Background) -> None:
    """Find the path whose size is most nearly constant, and move that fraction of its power into the last column.

    Each path in turn is given a Rice distribution, while all other columns stay Gaussian.
    """
    factors = columns[:, :-1]
    matched = white.apply(factors, -1).conj()
    inverse = np.linalg.inv(np.eye(factors.shape[1]) + matched @ factors.mT)[:, :MOST_PATHS]
    remaining = np.clip(inverse.diagonal(0, 1, 2).real[..., None], 1e-15, 1)
    z, q = np.abs(inverse @ matched @ samples.mT) / remaining, 1 / remaining - 1  # as in profiles.py
    fraction = CONSTANT_FRACTIONS[:, None, None, None]
    spread = 1 + (1 - fraction) * q
    size = 2 * np.sqrt(fraction) * z / spread
    each = ((1 - fraction) * z**2 - fraction * q) / spread - np.log(spread) + np.log(i0e(size)) + size
    gain = np.vecdot(each - each[0], weights[:, None])  # (shares, devices, paths)
    best = (logsumexp(gain, axis=0) + np.log(q[..., 0] + 1e-300)).argmax(1)
    devices, total = np.arange(len(columns)), weights.sum(1)
    constant = (CONSTANT_FRACTIONS @ softmax(gain[:, devices, best], axis=0) * total / (total + 0.3))[:, None]
    columns[:, -1] = np.sqrt(constant) * columns[devices, best]
    columns[devices, best] *= np.sqrt(1 - constant)
