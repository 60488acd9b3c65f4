"""Two figures of the ROC that all trials give under one common threshold."""

import bisect
import math

import numpy as np

from mmpgd.metrics.base import Metric
from mmpgd.metrics.intervals import Estimate, WithTerms, bounded_interval, standard_error
from mmpgd.metrics.ranking import Ranking

NEEDS = "an active and an inactive device, or after a failed trial"


def auc(ranking: Ranking, *, stops_on_width: bool = False) -> WithTerms:
    """Estimate P(an active device outscores an inactive one), with half credit for ties.

    The standard error is DeLong's, with each trial as one cluster. Near 1 the estimate is far from normal, so the
    interval is that of a rate: the share of pairs of an active and an inactive device that are in the wrong order.
    """
    on, off = ranking.active, ranking.inactive
    halves = 2.0 * on.size * off.size
    wins, losses = on.by_trial(off.halves_below), off.by_trial(on.halves_below)
    value = float(wins.sum() / halves)
    terms = (wins - losses) / halves - value * on.counts / on.size + (1 - value) * off.counts / off.size
    if len(terms) < 2:
        return WithTerms(Estimate(value, 0.0, 1.0, math.nan), terms)
    error = standard_error(terms) if 0 < value < 1 else 0.0
    low, high = bounded_interval(
        value, error**2, len(terms), halves / 2, devices=min(on.size, off.size), stops_on_width=stops_on_width
    )
    return WithTerms(Estimate(value, float(low), float(high), error), terms)


def equal_error_rate(ranking: Ranking, *, stops_on_width: bool = False) -> WithTerms:
    """Estimate where the ROC crosses P_MD = P_FA. Across tied scores the ROC is a straight line.

    To first order, the error of that point is w of P_MD's error at a fixed threshold plus 1 − w of P_FA's, where
    1 − w is P_MD's share of the ROC's movement nearby. That gives its variance over trials.
    """
    on, off = ranking.active, ranking.inactive
    value, terms = _p_md_above_p_fa_by(ranking, 0), np.zeros(len(on.counts))
    if reach := min(value, 1 - value) / 2:
        share = (_p_md_above_p_fa_by(ranking, reach) - _p_md_above_p_fa_by(ranking, -reach)) / (2 * reach)
        misses = (on.among_lowest(value * on.size) - value * on.counts) / on.size
        false_alarms = ((1 - value) * off.counts - off.among_lowest((1 - value) * off.size)) / off.size
        terms = (1 - share) * misses + share * false_alarms
    error, most = standard_error(terms), on.size + off.size if reach else min(on.size, off.size)
    low, high = bounded_interval(value, error**2, len(terms), most, stops_on_width=stops_on_width)
    return WithTerms(Estimate(value, float(low), float(high), error), terms)


def _p_md_above_p_fa_by(ranking: Ranking, gap: float) -> float:
    """Return P_MD at the point of the ROC where P_MD − P_FA is this. That difference grows with the threshold."""
    on, off = ranking.active, ranking.inactive

    def corners(score: float) -> list[tuple[float, float]]:
        """Return (P_MD − P_FA, P_MD) as the threshold rises to a score, and as it passes it."""
        pairs = zip(on.below(score), off.below(score), strict=True)
        return [(missed / on.size - (1 - silent / off.size), missed / on.size) for missed, silent in pairs]

    first = bisect.bisect_left(on.rising, gap, key=lambda score: corners(score)[1][0])
    near = [corner for score in on.rising[max(first - 1, 0) : first + 1] for corner in corners(score)]
    gaps, p_md = zip((-1.0, 0.0), *near, (1.0, 1.0), strict=True)
    return float(np.interp(gap, gaps, p_md))


AUC = Metric.of_ranking(auc, name="auc", heading="AUC", title="AUC", needs=NEEDS, decimals=5)
P_EQUAL = Metric.of_ranking(
    equal_error_rate, name="p_equal", heading="P_equal", title=r"$P_\mathrm{MD} = P_\mathrm{FA}$", needs=NEEDS
)
