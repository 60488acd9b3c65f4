"""When a point has had enough trials."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmpgd.metrics import miss_rate_interval
from mmpgd.numerics.arrays import Mask
from mmpgd.problem import CheckedFields
from mmpgd.validation import InputError, as_count, as_positive, set_fields


@dataclass(frozen=True, kw_only=True)
class Until(CheckedFields):
    """Stop a point at the first n for which, on trials 0 to n − 1, every detector meets one of these.

    Args:
        misses: it has missed this many devices.
        width: its 95% interval on P_MD is at most this wide, from end to end.
        least_trials: n is at least this.

    >>> Until(misses=5, least_trials=2).first_stop([[1, 0, 4, 0, 2], [3, 3, 3, 3, 3]], n_active=10)
    3
    """

    misses: int | None = None
    width: float | None = None
    least_trials: int = 20

    def __post_init__(self) -> None:
        if self.misses is None and self.width is None:
            raise InputError("Until needs misses or width")
        set_fields(
            self,
            misses=None if self.misses is None else as_count("misses", self.misses),
            width=None if self.width is None else as_positive("width", self.width),
            least_trials=as_count("least_trials", self.least_trials),
        )

    def met(self, trials: ArrayLike, total: ArrayLike, squares: ArrayLike, n_active: int) -> Mask:
        """Apply the rule, element-wise, to the sums of the trials' misses and of their squares."""
        enough = np.asarray(total) >= (self.misses or np.inf)
        if self.width is not None:
            low, high = miss_rate_interval(trials, total, squares, n_active)
            enough |= high - low <= self.width
        met: Mask = enough & (np.asarray(trials) >= self.least_trials)
        return met

    def first_stop(self, misses: ArrayLike, n_active: int) -> int | None:
        """Return n from the misses (detectors, trials), or None if the rule is not met yet."""
        counts = np.asarray(misses, dtype=float)
        met = self.met(np.arange(1, counts.shape[1] + 1), counts.cumsum(1), (counts**2).cumsum(1), n_active).all(0)
        return int(met.argmax()) + 1 if met.any() else None
