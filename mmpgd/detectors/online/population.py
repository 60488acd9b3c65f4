"""What the devices of a cell have in common. It is the prior of a device that is new, or that has moved.

The shared directions are the eigenvectors of the received rows that stand out. A device of the population is Gaussian,
with the variance u s_d on direction d and v per coordinate of the rest, where s is the population's own spectrum. The
two levels u and v lie on a grid, and their joint distribution is learnt by expectation maximisation.

The D shared directions have the shape (M, D), and s has D + 1 entries, of which the last is for the rest.
"""

import math

import numpy as np

from mmpgd.detectors.message_passing.cavities import MOST_DIRECTIONS, Cavities, group_sizes
from mmpgd.detectors.online.paths import principal_rows
from mmpgd.detectors.online.profiles import Estimate, Profiles, group_energies
from mmpgd.numerics.arrays import Complex, Real, energy

LEVELS_DB = np.arange(-30.0, 112, 2)
"""Of a channel's power, over the first slot's noise variance."""
LEVELS = 10 ** (LEVELS_DB / 10)
MEMORY_SLOTS = 200
SUMMARY_ROWS = 3 * MOST_DIRECTIONS
LEAST_POWER_RATIO = 2.0
"""A shared direction has at least this many times the mean power of the weaker ones."""
STORED_SLOTS = 10
START_SPREAD_DB = 6.0
START_SAMPLES = 2.0
"""The log-normal distribution that the levels start from counts as this many samples."""


class Population:
    """The shared directions, the spectrum and the levels' distribution, from about the last ``MEMORY_SLOTS`` slots.

    Args:
        first: the first slot's Y, whose noise has unit variance. Only its energy is used.
        channels: how many channels it is expected to hold.
        stored: profiles whose shape, but not whose size, counts as ``STORED_SLOTS`` slots.

    Attributes:
        directions: orthonormal, (M, D).
        spectrum: an active device's mean power on each direction, and per coordinate of the rest, (D + 1,).
        level_counts: how many samples had each pair of levels (u, v).
    """

    def __init__(self, first: Complex, channels: float, stored: Profiles) -> None:
        M, signal = first.shape[1], max(float(energy(first.ravel())) - first.size, 0)
        self.level_counts = np.zeros((len(LEVELS), len(LEVELS)))
        self._summary = np.zeros((0, M), dtype=np.complex128)
        self._slots, self._channels, self._signal = 0.0, channels, signal
        self._on_candidates = np.zeros(min(MOST_DIRECTIONS, M - 1))
        if (rows := stored.columns.reshape(-1, M)).any() and signal > 0:
            values, vectors = np.linalg.eigh(rows.T @ rows.conj())
            values = np.maximum(values[::-1], 0) + stored.floor.sum()
            self._slots, self._channels, self._signal = STORED_SLOTS, STORED_SLOTS * channels, STORED_SLOTS * signal
            values *= self._signal / values.sum()
            self._summary = (vectors[:, ::-1] * np.sqrt(values)).T[:SUMMARY_ROWS]
            self._on_candidates = values[: len(self._on_candidates)]
        self._choose_directions(1)

    def add_slot(self, received: Complex, noise_variance: float, channels: float) -> None:
        """Measure the power of some rows of Y on the candidate directions, and then add them to the summary.

        The candidates are the eigenvectors of the earlier slots, so their power is measured on rows that did not
        choose them. A slot's own eigenvectors would stand out by chance, and make the detection worse than CWO's.
        """
        (L, M), kept, candidates = received.shape, 1 - 1 / MEMORY_SLOTS, self._candidates
        signal = float(energy(received.ravel())) - received.size * noise_variance
        measured = np.full(len(self._on_candidates), signal / M)
        measured[: candidates.shape[1]] = energy((received @ candidates.conj()).T) - L * noise_variance
        recent = min(self._slots / (self._slots + 2), kept)  # the first slots had poor candidates, and count less
        self._slots += 1
        self._on_candidates = recent * self._on_candidates + measured
        self._signal, self._channels = recent * self._signal + signal, recent * self._channels + channels
        self.level_counts *= kept

        rows = np.vstack([math.sqrt(kept) * self._summary, received])
        rows = np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > M else rows
        self._summary = principal_rows(rows, SUMMARY_ROWS)[::-1]
        self._choose_directions(noise_variance)

    def _choose_directions(self, noise_variance: float) -> None:
        self._candidates: Complex = np.asarray(np.linalg.qr(self._summary[: len(self._on_candidates)].T).Q)
        (M, count), channels = self._candidates.shape, max(self._channels, 1)
        values, total = self._on_candidates[:count] / channels, self._signal / channels
        least = noise_variance / math.sqrt(M) / 2  # a much weaker device could not be told from an inactive one
        others = np.maximum((total - values.cumsum()) / (M - 1 - np.arange(count)), least)
        D = int(np.flatnonzero(values > LEAST_POWER_RATIO * others).max(initial=-1)) + 1
        self.directions: Complex = np.ascontiguousarray(self._candidates[:, :D])
        self.spectrum: Real = np.maximum(np.append(values[:D], (total - values[:D].sum()) / (M - D)), least)


class PopulationPrior:
    """The population as the prior of one slot. The levels' distribution goes on learning from that slot's cavities.

    Args:
        weakest: levels are left out whose covariance has a smaller Frobenius norm than this.
    """

    def __init__(self, population: Population, received: Complex, weakest: float) -> None:
        spectrum, self._sizes = population.spectrum, group_sizes(population.directions)
        D = len(spectrum) - 1
        shared = float(spectrum[:D].mean()) if D else float(spectrum[D])
        most = 2 * max(float(energy(received.ravel())), shared, weakest)
        low = min(int(np.searchsorted(LEVELS, spectrum[D] / 1e4)), len(LEVELS) - 2)
        self._window = window = slice(low, max(int(np.searchsorted(LEVELS, most)) + 1, low + 2))
        self._levels = LEVELS[window]
        self._on_directions = (spectrum[:D, None] / shared * self._levels)[:, None]  # (D, 1, levels)
        u, v = (LEVELS_DB[window] - 10 * math.log10(mean) for mean in (shared, spectrum[D]))
        start = -(((u[:, None] + v) / 2) ** 2 + (u[:, None] - v) ** 2) / (2 * START_SPREAD_DB**2)
        start = np.exp(start - start.max()) + 1e-9
        allowed = (self._on_directions**2).sum(0).T + self._sizes[D] * self._levels**2 >= weakest**2
        start *= allowed
        self._past = population.level_counts[window, window] * allowed + START_SAMPLES * start / start.sum()
        self._counts = np.zeros_like(self._past)
        self._weights = self._past / self._past.sum()
        self._likelihoods = (np.empty(0), np.empty(0))

    def estimate(self, cavities: Cavities) -> Estimate:
        """Return the likelihood ratio and the posterior moments."""
        T, D = cavities.noise, len(self._sizes) - 1
        snr = group_energies(cavities.along, cavities.rest) / T
        shared_noise = T.T[:D, :, None]
        shared_gain = self._on_directions / (self._on_directions + shared_noise)  # Wiener's, (D, N, levels)
        rest_gain = self._levels / (self._levels + T[:, D:])
        shared = np.einsum("dnu,nd->nu", shared_gain, snr[:, :D]) + np.log((1 - shared_gain).prod(0) + 1e-300)
        rest = rest_gain * snr[:, D:] - self._sizes[D] * np.log(1 + self._levels / T[:, D:])
        peaks = shared.max(1, keepdims=True), rest.max(1, keepdims=True)
        shared, rest = np.exp(np.maximum(shared - peaks[0], -200)), np.exp(np.maximum(rest - peaks[1], -200))
        of_shared = shared * (rest @ self._weights.T)
        total = of_shared.sum(1, keepdims=True)
        self._likelihoods = shared / total, rest
        of_shared, of_rest = of_shared / total, rest * (self._likelihoods[0] @ self._weights)
        gain, square = (
            np.column_stack([np.vecdot(on_shared, of_shared).T, np.vecdot(on_rest, of_rest)])
            for on_shared, on_rest in ((shared_gain, rest_gain), (shared_gain**2, rest_gain**2))
        )
        return Estimate(
            (np.log(total) + peaks[0] + peaks[1])[:, 0],
            gain[:, :D] * cavities.along,
            gain[:, D:] * cavities.rest,
            T * (square * snr / self._sizes + gain),
        )

    def learn(self, active: Real) -> None:
        """Take a step of expectation maximisation on the last cavities, given each device's activity probability."""
        shared, rest = self._likelihoods
        self._counts = self._weights * ((shared.T * active) @ rest)
        both = self._past + self._counts
        self._weights = both / both.sum()

    def add_counts_to(self, population: Population) -> None:
        """Let the population keep what this slot says of the levels."""
        population.level_counts[self._window, self._window] += self._counts
