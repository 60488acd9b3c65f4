"""Whether two computations of one trial agree but for rounding."""

import math

import numpy as np

from mmpgd.plugins.answers import same_scores
from mmpgd.sweep.trial import Outcome, Trial

ENERGY_TOLERANCE = 1e-3
"""An estimate's error is a difference of nearly equal numbers, so it rounds worse than a score."""


def same_draw(one: Trial, other: Trial) -> bool:
    """Compare the realizations, as far as rows record them."""
    return one.checksum == other.checksum and _close(one.channel_energy, other.channel_energy, 1e-5)


def same_ranking(one: Outcome, other: Outcome) -> bool:
    """Compare the scores, and how many of them tie. Probabilities near 1 are close, but tie in single precision."""
    if one.scores is None or other.scores is None or not same_scores(one.scores, other.scores):
        return False
    distinct = sorted(len(np.unique(scores)) for scores in (one.scores, other.scores))
    return distinct[1] - distinct[0] <= 1 + len(one.scores) // 20


def same_outcome(one: Outcome, other: Outcome) -> bool:
    """Compare all that a summary is made from, but for times and iterations."""
    thresholds = [(outcome.threshold_misses, outcome.threshold_false_alarms) for outcome in (one, other)]
    return (
        same_ranking(one, other)
        and thresholds[0] == thresholds[1]
        and _close(one.misses, other.misses, 0)
        and _close(one.signature_misses, other.signature_misses, 0)
        and _close(one.error_energy, other.error_energy, ENERGY_TOLERANCE)
    )


def _close(one: float | None, other: float | None, tolerance: float) -> bool:
    """A value that a row lacks contradicts none."""
    return one is None or other is None or math.isclose(one, other, rel_tol=tolerance)
