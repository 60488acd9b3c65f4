"""Ranks of detectors, with ties where sampling error could explain a difference.

Detector a is clearly better than b if the 95% interval of P_MD(a) − P_MD(b) lies below 0. That interval is taken over
the trials that both ran, so the random variation that they share cancels. A detector's rank is 1 plus the number of
those that are clearly better. Two detectors are tied if neither is clearly better.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from mmpgd.metrics.intervals import EMPTY, Estimate, paired_difference
from mmpgd.numerics.arrays import Indices, Mask, Real


@dataclass(frozen=True, eq=False)
class MissCounts:
    """One detector's trials at one point. Each array has an entry per trial.

    Args:
        trial: the trial's index.
        misses: among the K best-scored devices. A failed trial has missed all K.
        active: K.
        checksum: of the realization, or 0 where that is unknown.
    """

    trial: Indices
    misses: Real
    active: Real
    checksum: NDArray[np.int64]

    def on(self, trials: Indices) -> "MissCounts":
        """Keep those of its trials that are among these. They stay in order."""
        kept = np.isin(self.trial, trials)
        return MissCounts(self.trial[kept], self.misses[kept], self.active[kept], self.checksum[kept])


def difference(first: MissCounts, second: MissCounts) -> Estimate:
    """Estimate P_MD(first) − P_MD(second) on the trials that both ran. It is empty if there are none."""
    first, second = first.on(second.trial), second.on(first.trial)
    if not len(first.trial):
        return EMPTY
    return paired_difference(first.misses, second.misses, np.maximum(first.active, second.active))


def clearly_better(detectors: Sequence[MissCounts]) -> Mask:
    """Return the (n, n) matrix whose entry (a, b) says that a is clearly better than b.

    >>> trial, active = np.arange(4), np.full(4, 25.0)
    >>> misses = [[1, 0, 2, 1], [0, 1, 1, 1], [9, 7, 9, 8]]
    >>> better = clearly_better([MissCounts(trial, np.array(own, float), active, trial) for own in misses])
    >>> (1 + better.sum(0)).tolist()
    [1, 1, 3]
    """
    better = np.zeros((len(detectors), len(detectors)), dtype=bool)
    for a, b in combinations(range(len(detectors)), 2):
        found = difference(detectors[a], detectors[b])
        better[a, b], better[b, a] = found.high < 0, found.low > 0
    return better
