"""The random draws of one trial."""

import enum
import hashlib

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.validation import as_count


class Stream(enum.IntEnum):
    """One independent stream per purpose, so that changing a field leaves the other draws as they were.

    Stored results depend on these numbers. Add new ones; never change one.
    """

    GEOMETRY = 0
    PARTITION = 1
    SCATTERERS = 2
    PILOTS = 3
    ACTIVITY = 4
    ISOTROPIC_FADING = 5
    PATH_FADING = 6
    NOISE = 7
    MISMATCH = 8
    POWER = 9
    SAMPLE_CHOICE = 10
    PHASE_ERROR = 11
    MOVED_SCATTERERS = 12
    COMMON_FADING = 13


class Draws:
    """The streams of (seed, trial). Each is drawn from once, and all that is drawn enters a checksum."""

    def __init__(self, seed: int, trial: int) -> None:
        self._seed, self._trial = as_count("seed", seed, 0), as_count("trial", trial, 0)
        self._digest = hashlib.sha256()

    def uniform(self, stream: Stream, *shape: int) -> Real:
        """Draw from [0, 1).

        The values are made from PCG64's raw output, which NumPy keeps the same across releases and machines.
        It makes no such promise for the methods of ``Generator``.
        """
        source = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=(self._trial, int(stream))))
        bits = np.asarray(source.random_raw(shape), dtype="<u8")
        self._digest.update(bits.data)
        values: Real = (bits >> np.uint64(11)) * 2.0**-53
        return values

    def gaussian(self, stream: Stream, *shape: int) -> Complex:
        """Draw from CN(0, 1), as an exponential power with a uniform phase."""
        power, turn = np.moveaxis(self.uniform(stream, *shape, 2), -1, 0)
        values: Complex = np.sqrt(-np.log1p(-power)) * np.exp(2j * np.pi * turn)
        return values

    def subset(self, stream: Stream, size: int, count: int) -> Indices:
        """Draw ``count`` of ``size`` indices. A larger count extends a smaller one's choice."""
        return np.argsort(self.uniform(stream, size), kind="stable")[:count]

    @property
    def checksum(self) -> int:
        """A positive 63-bit digest of the draws so far."""
        return int.from_bytes(self._digest.digest()[:8]) >> 1 or 1
