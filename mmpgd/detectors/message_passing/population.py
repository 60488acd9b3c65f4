"""The prior of a device whose own statistics are unknown or wrong: that of all devices together.

A device of the population is Gaussian, with the variance u s_d on shared direction d and v per coordinate of the rest,
where s is the shape of the population's spectrum. The two levels u and v lie on a grid, and are drawn anew in each
block. Their joint distribution is learnt by expectation maximisation.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmpgd.detectors.message_passing.cavities import Cavities, Moments, group_sizes
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled

STEP_DB = 2.0
LEVELS_DB = np.arange(-60.0, 122, STEP_DB)
"""Of a channel's power, over the noise variance."""
LEVELS = 10 ** (LEVELS_DB / 10)
MEMORY_SLOTS = 200
START_SPREAD_DB = 6.0
START_SAMPLES = 2.0
"""The levels start from the devices' known powers, each widened by that spread. They count as so many samples."""


@dataclass(frozen=True, eq=False)
class Population:
    """What the devices have in common at one access point.

    Args:
        directions: orthonormal, (M, D).
        spectrum: an active device's mean power on each direction, and per coordinate of the rest, (D + 1,).
    """

    directions: Complex
    spectrum: Real

    @property
    def shared_power(self) -> float:
        """The mean power on the directions. Without any, it is that of the rest."""
        return float(self.spectrum[: max(len(self.spectrum) - 1, 1)].mean())

    @property
    def shape(self) -> Real:
        """The spectrum over the mean power per antenna, (D + 1,)."""
        shape: Real = self.spectrum * len(self.directions) / (self.spectrum @ group_sizes(self.directions))
        return shape


class Levels:
    """The distribution of the levels (u, v), which all blocks share. Without shared directions, u has only one value.

    Args:
        population: that of the access point with the most directions.
        powers: some typical powers per antenna, to start from.
        span: the least and the largest level that can matter.
        past: how many samples of earlier slots had each pair of levels, (levels, levels).
        weakest: levels are left out whose covariance has a smaller Frobenius norm than this.

    Attributes:
        weights: the probability of each pair of levels in use, (U, V).
    """

    def __init__(
        self, population: Population, powers: Real, span: tuple[float, float], past: Real | None, weakest: float
    ) -> None:
        (M, D), spectrum = population.directions.shape, population.spectrum
        low = min(int(np.searchsorted(LEVELS, span[0])), len(LEVELS) - 2)
        self._window = window = slice(low, max(int(np.searchsorted(LEVELS, max(span[1], 2 * weakest))) + 1, low + 2))
        self.rest = LEVELS[window]
        self.shared = self.rest if D else self.rest[:1]
        places = np.searchsorted(self.rest * 10 ** (STEP_DB / 20), powers * population.shape[D])
        known = np.bincount(np.minimum(places, len(self.rest) - 1), minlength=len(self.rest)).astype(float)
        apart = LEVELS_DB[window, None] - LEVELS_DB[window]
        start: Real = (np.exp(-((apart / START_SPREAD_DB) ** 2) / 2) @ known)[None]
        tilt = 10 * math.log10(population.shared_power / spectrum[D])
        self._to_pairs: Real = np.exp(-(((apart - tilt) / START_SPREAD_DB) ** 2) / 2) + 1e-9
        """How likely each u is for each v, where a slot says nothing of u."""
        self._to_pairs /= self._to_pairs.sum(0)
        start = start * self._to_pairs if D else start
        norms = ((spectrum[:D] / population.shared_power) ** 2).sum() * self.shared[:, None] ** 2
        allowed = norms + (M - D) * self.rest**2 >= weakest**2
        start = (start / max(start.max(), 1e-300) + 1e-9) * allowed
        self._past = START_SAMPLES * start / start.sum()
        if past is not None:
            self._past += (past[window, window] if D else past[window, window].sum(0)) * allowed
        self._counts = np.zeros_like(self._past)
        self.weights: Real = self._past / self._past.sum()

    def learn(self, likelihoods: list[tuple[Real, Real]], active: Real) -> None:
        """Take a step of expectation maximisation on each block's likelihoods, given the activity probabilities."""
        self._counts = self.weights * sum((shared.T * active) @ rest for shared, rest in likelihoods)
        both = self._past + self._counts
        self.weights = both / both.sum()

    def add_counts_to(self, counts: Real) -> None:
        """Add what this slot says of the levels to the counts of earlier slots, which then count a little less."""
        counts *= 1 - 1 / MEMORY_SLOTS
        counts[self._window, self._window] += self._counts * (self._to_pairs if len(self.shared) == 1 else 1)


class PopulationPosterior:
    """What the population says of each cavity of one block.

    Attributes:
        ratios: the log-likelihood ratios against an inactive device, (C,).
        likelihoods: of u (C, U) and of v (C, V). Their product, times the levels' weights, is the levels' posterior.
    """

    def __init__(self, population: Population, levels: Levels, cavities: Cavities) -> None:
        self._cavities, self._levels, self._weights = cavities, levels.rest, levels.weights
        (M, D), T, snr = population.directions.shape, cavities.noise, cavities.snr
        self._on_directions = np.outer(population.spectrum[:D] / population.shared_power, levels.shared)
        kept = T[:, D:] / (T[:, D:] + levels.rest)
        rest, ratios = _scaled((M - D) * np.log(kept) - snr[:, D:] * kept)
        shared = np.ones((len(T), len(levels.shared)))
        if D:
            exponent, determinant = _on_shared_directions(T, snr, self._on_directions)
            shared, peak = _scaled(np.log(determinant) - exponent)
            ratios += peak
        total = np.vecdot(shared, rest @ self._weights.T)
        self.likelihoods = shared / total[:, None], rest
        self.ratios: Real = ratios + np.log(total) + snr.sum(1)

    def add_moments(self, weights: Real, moments: Moments, sizes: Real) -> Real:
        """Add the posterior's moments with these weights (C,). Return the weighted power alone, (C, D + 1)."""
        own = self._cavities
        arrays = (*self.likelihoods, self._weights, self._on_directions, self._levels, own.noise, own.snr, sizes)
        power = _add_moments(weights, *arrays, own.along, own.rest, moments.along, moments.rest)
        np.add(moments.power, power, out=moments.power)
        return power


def _scaled(logs: Real) -> tuple[Real, Real]:
    """Return each row's exponentials over the largest of them, and the log of that."""
    peak = logs.max(1)
    return np.exp(np.maximum(logs - peak[:, None], -200)), peak


@compiled
def _on_shared_directions(noise: Real, snr: Real, variance: Real) -> tuple[Real, Real]:
    """Return Σ_d k_d |r_d|² / T_d and Π_d k_d for each cavity and level, where k = T / (T + variance)."""
    exponent, determinant = np.zeros((len(noise), variance.shape[1])), np.ones((len(noise), variance.shape[1]))
    for n in range(len(noise)):
        for d in range(len(variance)):
            T, power = noise[n, d], snr[n, d]
            for u in range(variance.shape[1]):
                kept = T / (T + variance[d, u])
                exponent[n, u] += kept * power
                determinant[n, u] *= kept
    return exponent, determinant


@compiled
def _add_moments(
    weights: Real,
    of_shared: Real,
    of_rest: Real,
    level_weights: Real,
    on_directions: Real,
    levels: Real,
    noise: Real,
    snr: Real,
    sizes: Real,
    along: Complex,
    rest: Complex,
    mean_along: Complex,
    mean_rest: Complex,
) -> Real:
    """Given the levels, the posterior mean is Wiener's gain times r, and the variance is that gain times T."""
    D, power = along.shape[1], np.zeros(noise.shape)
    on_u, on_v = np.empty(of_shared.shape[1]), np.empty(len(levels))
    for n, weight in enumerate(weights):
        if weight < 1e-6:
            continue
        on_v[:] = 0
        for u in range(len(on_u)):
            total = 0.0
            for v in range(len(on_v)):
                both = of_shared[n, u] * level_weights[u, v] * of_rest[n, v]
                on_v[v] += both
                total += both
            on_u[u] = total
        for k in range(D + 1):
            variance, posterior, T = (levels, on_v, noise[n, k]) if k == D else (on_directions[k], on_u, noise[n, k])
            gain = square = 0.0
            for j in range(len(posterior)):
                wiener = variance[j] / (variance[j] + T)
                gain += posterior[j] * wiener
                square += posterior[j] * wiener * wiener
            power[n, k] = weight * T * (square * snr[n, k] / sizes[k] + gain)
            if k < D:
                mean_along[n, k] += weight * gain * along[n, k]
            else:
                for m in range(rest.shape[1]):
                    mean_rest[n, m] += weight * gain * rest[n, m]
    return power
