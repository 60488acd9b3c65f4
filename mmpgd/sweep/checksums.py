"""The checksum of a draw whose random numbers are unknown."""

import hashlib

import numpy as np

from mmpgd.scenarios.realization import Realization


def checksum_of(drawn: Realization) -> int:
    """Digest who is active, and the signs of a few entries of Y: what another machine's rounding leaves as it is."""
    received = drawn.problem.received
    some = np.ascontiguousarray(received.ravel()[:: max(1, received.size // 24)]).view(np.float64)
    signs = some > 1e-4 * np.abs(some).mean()
    digest = hashlib.sha256(repr(received.shape).encode() + drawn.active.tobytes() + signs.tobytes())
    return int.from_bytes(digest.digest()[:8]) >> 1 or 1
