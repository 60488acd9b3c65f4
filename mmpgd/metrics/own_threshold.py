"""The errors of a detector's own decision, which does not use the trial's K."""

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.numerics.arrays import Real

_NEEDS = "a detector that returns a threshold"


def _misses(trials: Trials) -> Real:
    """If every trial failed, nothing says that the detector has a threshold."""
    return np.where(trials.failed & ~trials.failed.all(), trials.active, trials.threshold_misses)


def _false_alarms(trials: Trials) -> Real:
    return np.where(trials.failed & ~trials.failed.all(), 0, trials.threshold_false_alarms)


THRESHOLD_P_MD = Metric.of_counts(
    lambda trials: (_misses(trials), trials.active),
    name="threshold_p_md",
    heading="threshold P_MD",
    title=r"$P_\mathrm{MD}$ at the detector's threshold",
    needs=f"{_NEEDS}, and an active device",
    beside=("threshold_p_fa",),
)
THRESHOLD_P_FA = Metric.of_counts(
    lambda trials: (_false_alarms(trials), trials.inactive),
    name="threshold_p_fa",
    heading="threshold P_FA",
    title=r"$P_\mathrm{FA}$ at the detector's threshold",
    needs=f"{_NEEDS}, and an inactive device",
    beside=("threshold_p_md",),
)
P_ERROR = Metric.of_counts(
    lambda trials: (_misses(trials) + _false_alarms(trials), trials.active + trials.inactive),
    name="p_error",
    heading="P_error",
    title="Error rate at the detector's threshold",
    needs=_NEEDS,
    beside=("threshold_p_md", "threshold_p_fa"),
)
