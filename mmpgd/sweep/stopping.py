"""When a point has had enough trials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmpgd.metrics.intervals import Estimate, moments, rate_interval
from mmpgd.numerics.arrays import Mask, Real
from mmpgd.problem import CheckedFields
from mmpgd.validation import InputError, as_count, as_positive, set_fields


@dataclass(frozen=True, kw_only=True)
class Until(CheckedFields):
    """Stop a point at the first n for which, on trials 0 to n − 1, every detector meets one of these.

    Args:
        misses: it has missed this many devices.
        width: its 95% interval on P_MD is at most this wide, from end to end. That interval allows for bursts of
            misses that no trial has met yet, so a detector without a miss needs 3.7 / width trials.
        least_trials: n is at least this.

    P_MD is that of the K best-scored devices, unless the sweep's ``metric`` is P_MD at a false-alarm rate. Then the
    rule applies to that, once the trials can show the rate. It is tried whenever the trials have grown by a quarter.

    Examples:
        Give it to a sweep as ``until``. The sweep's ``trials`` is then the most that a point gets. Here the first of
        two detectors reaches five misses in its third trial:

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
        """Apply the rule at a fixed K, element-wise, to the sums of the trials' misses and of their squares."""
        n, x, xx = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (trials, total, squares)))
        return self.met_by(n, np.stack([n, x, n * n_active, xx, x * n_active, n * n_active**2]))

    def met_by(self, trials: ArrayLike, sums: Real) -> Mask:
        """Apply the rule, element-wise, to the sums of the ``moments`` of so many trials' misses and K."""
        enough = sums[1] >= (self.misses or np.inf)
        if self.width is not None:
            low, high = rate_interval(sums, stops_on_width=True)
            enough |= high - low <= self.width
        met: Mask = enough & (np.asarray(trials) >= self.least_trials)
        return met

    def first_stop(self, misses: ArrayLike, n_active: ArrayLike) -> int | None:
        """Return n from the misses (detectors, trials) and K, one or each trial's, or None if the rule is not met."""
        sums = moments(misses, n_active).cumsum(-1)
        met = self.met_by(np.arange(1, sums.shape[-1] + 1), sums).all(0)
        return int(met.argmax()) + 1 if met.any() else None

    def next_look(self, trials: int) -> int:
        """Return the next count of trials at which the rule is tried on P_MD at a false-alarm rate."""
        return max(self.least_trials, math.ceil(1.25 * trials))

    def met_at(self, estimate: Estimate, active: int) -> bool:
        """Apply the rule to an estimate of P_MD among so many active devices. An empty one does not meet it."""
        enough = estimate.value * active + 0.5 >= (self.misses or math.inf)
        return enough or estimate.high - estimate.low <= (self.width or -1)


def assumed_active(fields: Mapping[str, Any]) -> int:
    """Return the K of a trial that killed its worker, and so left none: ``n_active`` a slot, or else 1."""
    return _count(fields.get("n_active")) * assumed_slots(fields)


def assumed_slots(fields: Mapping[str, Any]) -> int:
    """Return the scored slots of a trial that has failed: the field ``n_slots``, or else 1."""
    return _count(fields.get("n_slots"))


def _count(value: object) -> int:
    return value if isinstance(value, int) and 0 < value < 2**30 else 1
