"""The error rate of messages in unsourced access: the share that is missed, plus the share of the list that is false.

Each frame has a value from 0 to 2, and the metric is their mean. Half of it is a rate of errors among about 2 K
decisions, so its interval is twice that of such a rate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.metrics.intervals import Estimate, rate_difference
from mmpgd.numerics.arrays import Real

_NEEDS = "the scenario unsourced"


def _metric(errors: Callable[[Trials], Real], **shown: Any) -> Metric:
    def counts(trials: Trials) -> tuple[Real, Real]:
        """A failed frame has missed every message, unless nothing says that there are messages."""
        shares, done = errors(trials), ~trials.failed
        if np.isnan(shares[done]).all():
            return shares, np.ones(len(shares))
        K = np.ceil(np.mean(trials.active[done] / trials.slots[done]))  # a few less, where two devices send one column
        return K * np.where(done, shares, 1), np.full(len(shares), 2 * K)

    def doubled(half: Estimate) -> Estimate:
        return Estimate(*(2 * part for part in half))

    return Metric(
        estimate=lambda trials: doubled(trials.rate(*counts(trials))),
        difference=lambda first, second: doubled(rate_difference(counts(first), counts(second))),
        **shown,
    )


P_MESSAGE = _metric(
    lambda trials: trials.message_p_md + trials.message_p_fa,
    name="p_message",
    heading="P_message",
    title="Error rate of messages",
    needs=_NEEDS,
    beside=("threshold_p_message",),
)
THRESHOLD_P_MESSAGE = _metric(
    lambda trials: trials.threshold_message_p_md + trials.threshold_message_p_fa,
    name="threshold_p_message",
    heading="threshold P_message",
    title="Error rate of messages at the threshold",
    needs=f"{_NEEDS}, and a detector that returns a threshold",
    beside=("p_message",),
)
