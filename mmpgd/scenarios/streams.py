"""The random draws of one slot, or of one deployment."""

import enum
import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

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
    DELAY = 14
    FREQUENCY_OFFSET = 15
    DATA = 16
    DATA_PILOTS = 17
    TAP_FADING = 18
    IMPULSES = 19
    MOVES = 20
    ACCESS_POINTS = 21
    SLOT_SAMPLE = 22
    SUBCARRIER_PILOTS = 23
    SUBCARRIER_FADING = 24
    PATH_DELAYS = 25
    PARITY = 26


def as_gaussian(pairs: Real) -> Complex:
    """Turn pairs of uniform variables (..., 2) into CN(0, 1): an exponential power with a uniform phase."""
    values: Complex = np.sqrt(-np.log1p(-pairs[..., 0])) * np.exp(2j * np.pi * pairs[..., 1])
    return values


class Draws:
    """The streams of one slot of a trial. Each is drawn from once, and all that is drawn enters a checksum.

    Those of slot 0 also make the trial's cell. With ``trial=None``, ``seed`` is a deployment, and the streams are ones
    that no trial uses.
    """

    def __init__(self, seed: int, trial: int | None, slot: int = 0) -> None:
        self._seed = as_count("seed", seed, 0)
        self._trial, self._slot = () if trial is None else (as_count("trial", trial, 0),), (slot,) if slot else ()
        self._drawn: dict[Stream, NDArray[np.uint64]] = {}

    def uniform(self, stream: Stream, *shape: int) -> Real:
        """Draw from [0, 1).

        The values are made from PCG64's raw output, which NumPy keeps the same across releases and machines.
        It makes no such promise for the methods of ``Generator``.
        """
        key = (*self._trial, int(stream), *self._slot)
        source = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=key))
        bits = self._drawn[stream] = np.asarray(source.random_raw(shape), dtype="<u8")
        values: Real = (bits >> np.uint64(11)) * 2.0**-53
        return values

    def gaussian(self, stream: Stream, *shape: int) -> Complex:
        """Draw from CN(0, 1)."""
        return as_gaussian(self.uniform(stream, *shape, 2))

    def integers(self, stream: Stream, bound: int, size: int) -> Indices:
        """Draw ``size`` whole numbers from 0 to ``bound`` − 1. With only one possible value, nothing is drawn."""
        return (self.uniform(stream, size) * bound).astype(np.intp) if bound > 1 else np.zeros(size, np.intp)

    def subset(self, stream: Stream, size: int, count: int) -> Indices:
        """Draw ``count`` of ``size`` indices. A larger count extends a smaller one's choice."""
        return np.argsort(self.uniform(stream, size), kind="stable")[:count]

    def checksum(self, order: Sequence[Stream] = (), prefix: bytes = b"") -> int:
        """Return a positive 63-bit digest of the draws so far: the streams of ``order`` first, then the others."""
        digest = hashlib.sha256(prefix)
        for stream in dict.fromkeys([*order, *sorted(self._drawn)]):
            if stream in self._drawn:
                digest.update(self._drawn[stream].data)
        return int.from_bytes(digest.digest()[:8]) >> 1 or 1
