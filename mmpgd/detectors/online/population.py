"""What the devices of a cell have in common. It is the prior of a device that is new, or that has moved.

The shared directions are the eigenvectors of the received rows that stand out. A device of the population is Gaussian,
with the variance u s_d on direction d and v per coordinate of the rest, where s is the population's own spectrum. The
two levels u and v lie on a grid, and their joint distribution is learnt by expectation maximisation.
"""

import math

import numpy as np

from mmpgd.detectors.online.profiles import Estimate, Profiles, group_energies, group_sizes
from mmpgd.detectors.passing.cavities import MOST_DIRECTIONS, Cavities
from mmpgd.numerics.arrays import Complex, Real, energy

LEVELS_DB = np.arange(-30.0, 112, 2)
"""Of a channel's power, over the first slot's noise variance."""
LEVELS = 10 ** (LEVELS_DB / 10)
MEMORY_SLOTS = 200
SUMMARY_ROWS = 3 * MOST_DIRECTIONS
STANDING_OUT = 2.0
"""A shared direction has at least this many times the mean power of the weaker ones."""
STORED_SLOTS = 10
START_SPREAD_DB = 6.0
START_SAMPLES = 2.0
"""The log-normal distribution that the levels start from counts as this many samples."""


class Population:
    """The shared directions, the spectrum and the levels' distribution, from about the last ``MEMORY_SLOTS`` slots.

    Attributes:
        directions: orthonormal, (M, D).
        spectrum: an active device's mean power on each direction, and per coordinate of the rest, (D + 1,).
        level_counts: how many samples had each pair of levels (u, v).
    """

    def __init__(self, n_antennas: int) -> None:
        self.directions: Complex = np.zeros((n_antennas, 0), dtype=np.complex128)
        self.spectrum: Real = np.ones(1)
        self.level_counts = np.zeros((len(LEVELS), len(LEVELS)))
        self._summary = np.zeros((0, n_antennas), dtype=np.complex128)
        self._on_candidates = np.zeros(min(MOST_DIRECTIONS, n_antennas - 1))
        self._signal = self._senders = self._slots = 0.0

    def start_from(self, stored: Profiles, signal: float, expected_count: float) -> None:
        """Count stored profiles as ``STORED_SLOTS`` slots with this signal energy. Only their shape is trusted."""
        rows = stored.columns.reshape(-1, stored.columns.shape[2])
        if not (rows.any() and signal > 0):
            return
        values, vectors = np.linalg.eigh(rows.T @ rows.conj())
        values = np.maximum(values[::-1], 0) + stored.floor.sum()
        self._slots, self._senders, self._signal = STORED_SLOTS, STORED_SLOTS * expected_count, STORED_SLOTS * signal
        values *= self._signal / values.sum()
        self._summary = (vectors[:, ::-1] * np.sqrt(values)).T[:SUMMARY_ROWS]
        self._on_candidates = values[: len(self._on_candidates)]

    def add_slot(self, received: Complex, noise_variance: float, expected_count: float) -> None:
        """Set the directions and the spectrum for a slot, and then add its rows to a summary of low rank.

        The candidates are the eigenvectors of the earlier slots alone, so their power is measured on rows that did not
        choose them. A slot's own eigenvectors would stand out by chance, and make the detection worse than CWO's.
        """
        (L, M), kept = received.shape, 1 - 1 / MEMORY_SLOTS
        candidates = self._summary[: len(self._on_candidates)]
        candidates = np.linalg.qr(candidates.T).Q if len(candidates) else candidates.T
        signal = float(energy(received.ravel())) - received.size * noise_variance
        measured = np.full(len(self._on_candidates), signal / M)
        measured[: candidates.shape[1]] = energy((received @ candidates.conj()).T) - L * noise_variance
        self._slots += 1
        recent = min(self._slots / (self._slots + 2), kept)  # the first slots had poor candidates, and count less
        self._on_candidates = recent * self._on_candidates + measured
        self._signal, self._senders = recent * self._signal + signal, recent * self._senders + expected_count
        self.level_counts *= kept

        # A device that is much weaker than this could not be told from an inactive one.
        least, senders = noise_variance / math.sqrt(M) / 2, max(self._senders, 1)
        values = self._on_candidates[: candidates.shape[1]] / senders
        others = (self._signal / senders - values.cumsum()) / (M - 1 - np.arange(len(values)))
        D = int(np.flatnonzero(values > STANDING_OUT * np.maximum(others, least)).max(initial=-1)) + 1
        self.directions = np.ascontiguousarray(candidates[:, :D])
        self.spectrum = np.maximum(np.append(values[:D], (self._signal / senders - values[:D].sum()) / (M - D)), least)

        rows = np.vstack([math.sqrt(kept) * self._summary, received])
        rows = np.linalg.qr(rows, mode="r") if len(rows) > M else rows
        self._summary = np.linalg.eigh(rows @ rows.conj().T)[1][:, : -SUMMARY_ROWS - 1 : -1].conj().T @ rows

    def correct_count(self, surplus: float) -> None:
        """Take note that the last slot had this many more active devices than expected."""
        self._senders += surplus


class PopulationPrior:
    """The population as the prior of one slot. The levels' distribution goes on learning from that slot's cavities."""

    def __init__(self, population: Population, received: Complex) -> None:
        spectrum, self._sizes = population.spectrum, group_sizes(population.directions)
        self._spectrum, D = spectrum, len(spectrum) - 1
        shared = float(spectrum[:D].mean()) if D else float(spectrum[D])
        most = 2 * max(float(energy(received.ravel())), shared)
        low = min(int(np.searchsorted(LEVELS, spectrum[D] / 1e4)), len(LEVELS) - 2)
        self._window = window = slice(low, max(int(np.searchsorted(LEVELS, most)) + 1, low + 2))
        self._levels = LEVELS[window]
        self._on_directions = (spectrum[:D, None] / shared * self._levels)[:, None]  # (D, 1, levels)
        u, v = (LEVELS_DB[window] - 10 * math.log10(mean) for mean in (shared, spectrum[D]))
        start = -(((u[:, None] + v) / 2) ** 2 + (u[:, None] - v) ** 2) / (2 * START_SPREAD_DB**2)
        start = np.exp(start - start.max()) + 1e-9
        self._past = population.level_counts[window, window] + START_SAMPLES * start / start.sum()
        self._counts = np.zeros_like(self._past)
        self._weights = self._past / self._past.sum()
        self._likelihoods = (np.empty(0), np.empty(0))

    def second_moments(self) -> Real:
        """Return the prior mean of |h|² on each direction, and per coordinate of the rest, (D + 1,)."""
        return self._spectrum

    def estimate(self, seen: Cavities) -> Estimate:
        """Return the likelihood ratio and the posterior moments."""
        T, D = seen.noise, len(self._sizes) - 1
        snr = group_energies(seen.along, seen.rest) / T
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
            gain[:, :D] * seen.along,
            gain[:, D:] * seen.rest,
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
