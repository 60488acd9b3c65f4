"""The directions that many devices of a cell share, and the mean power on them.

They are the eigenvectors of the received rows that stand out. The D directions have the shape (M, D), and the spectrum
has D + 1 entries, of which the last is for the rest.
"""

import math

import numpy as np

from mmpgd.detectors.message_passing.cavities import MOST_DIRECTIONS
from mmpgd.detectors.message_passing.population import Population
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.online.paths import principal_rows
from mmpgd.numerics.arrays import Complex, energy

MEMORY_SLOTS = 200
SUMMARY_ROWS = 3 * MOST_DIRECTIONS
LEAST_POWER_RATIO = 2.0
"""A shared direction has at least this many times the mean power of the weaker ones."""
STORED_SLOTS = 10


class SharedDirections:
    """The population's directions and spectrum, from about the last ``MEMORY_SLOTS`` slots.

    Args:
        first: the first slot's Y, whose noise has unit variance. Only its energy is used.
        channels: how many channels it is expected to hold.
        stored: profiles whose shape, but not whose size, counts as ``STORED_SLOTS`` slots.

    Attributes:
        population: the present estimate.
    """

    def __init__(self, first: Complex, channels: float, stored: Profiles) -> None:
        M, signal = first.shape[1], max(float(energy(first.ravel())) - first.size, 0)
        self._summary = np.zeros((0, M), dtype=np.complex128)
        self._slots, self._channels, self._signal = 0.0, channels, signal
        self._on_candidates = np.zeros(min(MOST_DIRECTIONS, M - 1))
        if (rows := stored.columns.reshape(-1, M)).any() and signal > 0:
            values, vectors = np.linalg.eigh(rows.T @ rows.conj())
            values = np.maximum(values[::-1], 0) + stored.floor.mean(1).sum()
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
        spectrum = np.maximum(np.append(values[:D], (total - values[:D].sum()) / (M - D)), least)
        self.population = Population(np.ascontiguousarray(self._candidates[:, :D]), spectrum)
