"""The sequences in which a pilot can arrive: with data, a delay and a frequency offset, or on several taps.

A device with the pilot s, a delay d and a frequency offset f sends, in symbol l of the L + D that are received,

    s[l − d] exp(2πj f (l − (L + D − 1) / 2) / L).

Its signatures are those for each of its pilots, each delay and each offset of a grid. Signature number
(data · (D + 1) + delay) · F + offset has the given ones, where F is the size of the grid.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.system.limits import memory_bytes
from mmpgd.validation import InputError

GRID_STEP = 0.25
"""The step between the grid's frequency offsets, in cycles over the pilot."""
COPIES = 4
"""The number of copies of the signatures that are held at once while a pool is made."""


@dataclass(frozen=True, kw_only=True)
class Signatures:
    """The fields of a scenario that give its devices more than one signature."""

    pilot_length: int
    max_delay: int
    max_frequency_offset: float
    data_bits: int
    n_taps: int

    def check(self, n_devices: int, subcarriers: int) -> None:
        """Refuse fields that make no sense together, or whose signatures this machine could not hold."""
        L, names = self.pilot_length, ("max_delay", "max_frequency_offset", "data_bits")
        used = " and ".join(f"{name}={getattr(self, name):g}" for name in (*names, "n_taps") if self._uses(name))
        if used and subcarriers > 1:
            raise InputError(
                f"{used} and n_subcarriers={subcarriers} do not combine: a pool has signatures or subcarriers"
            )
        if self.n_taps > 1 and self.sends_one:
            raise InputError(
                f"{used} do not combine: a device sends the signatures of all its taps, but only one of those for "
                "delays, frequency offsets and data"
            )
        if self.n_taps > L:
            raise InputError(
                f"n_taps is {self.n_taps}, but pilot_length is {L}: so few subcarriers cannot resolve them"
            )
        if self.max_frequency_offset > L / 2:
            raise InputError(
                f"max_frequency_offset is {self.max_frequency_offset:g} cycles, but can be at most half of "
                f"pilot_length, {L / 2:g}: larger offsets look the same as smaller ones"
            )
        if used:
            needed = math.inf if self.data_bits > 200 else 16.0 * COPIES * self.count * n_devices * (L + self.max_delay)
            if needed > (memory := memory_bytes()):
                raise InputError(
                    f"with {used}, the signatures of {n_devices} devices need about {needed / 1e9:.3g} GB of memory, "
                    f"but this machine has {memory / 1e9:.3g} GB"
                )

    def _uses(self, name: str) -> bool:
        return bool(getattr(self, name) > (name == "n_taps"))

    @property
    def sends_one(self) -> bool:
        """Whether a device sends one of its signatures, and that can be another than its pilot."""
        return bool(self.max_delay or self.max_frequency_offset or self.data_bits)

    @property
    def count(self) -> int:
        """Q, the number of each device's signatures."""
        return (1 << self.data_bits) * (self.max_delay + 1) * (2 * self._side + 1) * self.n_taps

    @property
    def _side(self) -> int:
        """How many grid values above zero are the nearest one to some offset."""
        return max(math.ceil(self.max_frequency_offset / GRID_STEP - 0.5), 0)

    def labels(self) -> Indices:
        """Return a label for each signature, (Q,), which is the same for those that differ only in frequency."""
        return np.arange(self.count) // (2 * self._side + 1)

    def pool_fields(self, pilots: Complex) -> dict[str, Any]:
        """Return the pool's pilots and signatures, from each device's pilots (L, N, 2^bits)."""
        L, N, _ = pilots.shape
        if self.n_taps > 1:
            taps = np.exp(-2j * np.pi * np.outer(np.arange(L), np.arange(self.n_taps)) / L) / math.sqrt(self.n_taps)
            return {"pilots": pilots[..., 0], "signatures": pilots * taps[:, None], "sends": "all"}
        if not self.sends_one:
            return {"pilots": pilots[..., 0]}
        D = self.max_delay
        delayed = np.zeros((L + D, *pilots.shape[1:], D + 1), dtype=np.complex128)
        for delay in range(D + 1):
            delayed[delay : delay + L, ..., delay] = pilots
        rotations = self._rotations(GRID_STEP * np.arange(-self._side, self._side + 1, dtype=float))
        signatures = delayed.reshape(L + D, N, -1, 1) * rotations[:, None, None]
        return {"pilots": delayed[..., 0, 0], "signatures": signatures.reshape(L + D, N, -1)}

    def draw_sent(self, draws: Draws, pilots: Complex) -> tuple[Complex, Indices]:
        """Draw what each device would send in one slot, (L + D, N), and the signature that is nearest to it."""
        L, N, choices = pilots.shape
        data, delay = draws.integers(Stream.DATA, choices, N), draws.integers(Stream.DELAY, self.max_delay + 1, N)
        sent = np.zeros((L + self.max_delay, N), dtype=np.complex128)
        sent[np.arange(L)[:, None] + delay, np.arange(N)] = pilots[:, np.arange(N), data]
        offsets, side = np.zeros(N), self._side
        if self.max_frequency_offset:
            offsets = self.max_frequency_offset * (2 * draws.uniform(Stream.FREQUENCY_OFFSET, N) - 1)
            sent *= self._rotations(offsets)
        nearest = np.clip(np.rint(offsets / GRID_STEP), -side, side).astype(np.intp) + side
        return sent, (data * (self.max_delay + 1) + delay) * (2 * side + 1) + nearest

    def _rotations(self, offsets: Real) -> Complex:
        """Return the phase rotation of each symbol under each offset, (L + D, offsets)."""
        rows = self.pilot_length + self.max_delay
        time = (np.arange(rows) - (rows - 1) / 2) / self.pilot_length
        rotations: Complex = np.exp(2j * np.pi * np.outer(time, offsets))
        return rotations
