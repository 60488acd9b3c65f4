"""The misses when a device counts as found only with its right delay and data."""

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.numerics.arrays import Real

_NEEDS = "a scenario in which a device sends one of several signatures, and a detector that names them"


def _counts(trials: Trials, misses: Real) -> tuple[Real, Real]:
    """A failed trial has missed every device, unless nothing says that the detector names signatures."""
    if trials.failed.all() or np.isnan(misses[~trials.failed & (trials.active > 0)]).all():
        return np.full(len(misses), np.nan), trials.active
    return np.where(trials.failed | (trials.active == 0), trials.active, misses), trials.active


P_SIGNATURE = Metric.of_counts(
    lambda trials: _counts(trials, trials.signature_misses),
    name="p_signature",
    heading="P_signature",
    title="Rate of misses or wrong signatures",
    needs=_NEEDS,
    beside=("p_md",),
)
THRESHOLD_P_SIGNATURE = Metric.of_counts(
    lambda trials: _counts(trials, trials.threshold_signature_misses),
    name="threshold_p_signature",
    heading="threshold P_signature",
    title="Misses or wrong signatures at the threshold",
    needs=f"{_NEEDS} and returns a threshold",
    beside=("threshold_p_md", "threshold_p_fa"),
)
