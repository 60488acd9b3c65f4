"""The misses when a device counts as found only with its right delay and data."""

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.metrics.intervals import EMPTY, Estimate
from mmpgd.numerics.arrays import Real

_NEEDS = "a scenario in which a device sends one of several signatures, and a detector that names them"


def _rate(trials: Trials, misses: Real) -> Estimate:
    """A failed trial has missed every device, unless nothing says that the detector names signatures."""
    if trials.failed.all() or np.isnan(misses[~trials.failed & (trials.active > 0)]).all():
        return EMPTY
    return trials.rate(np.where(trials.failed | (trials.active == 0), trials.active, misses), trials.active)


P_SIGNATURE = Metric(
    name="p_signature",
    heading="P_signature",
    title="Rate of misses or wrong signatures",
    estimate=lambda trials: _rate(trials, trials.signature_misses),
    needs=_NEEDS,
    beside=("p_md",),
)
THRESHOLD_P_SIGNATURE = Metric(
    name="threshold_p_signature",
    heading="threshold P_signature",
    title="Misses or wrong signatures at the threshold",
    estimate=lambda trials: _rate(trials, trials.threshold_signature_misses),
    needs=f"{_NEEDS} and returns a threshold",
    beside=("threshold_p_md", "threshold_p_fa"),
)
