"""Two figures of the ROC that all trials give under one common threshold."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.metrics.intervals import EMPTY, Estimate, bounded_interval, standard_error
from mmpgd.metrics.ranking import Ranking

_NEEDS = "an active and an inactive device, or after a failed trial"


def auc(ranking: Ranking, *, stops_on_width: bool = False) -> Estimate:
    """Estimate P(an active device outscores an inactive one), with half credit for ties.

    The standard error is DeLong's, with each trial as one cluster. Near 1 the estimate is far from normal, so the
    interval is that of a rate: the share of pairs of an active and an inactive device that are in the wrong order.
    """
    on, off, (below, through) = ranking.active, ranking.inactive, ranking.inactive_below
    n_on, n_off = len(on.scores), len(off.scores)
    # The j-th inactive score is above an active one if through ≤ j, and no lower than it if below ≤ j.
    beaten = np.bincount(np.concatenate([below, through]), minlength=n_off + 1)[:-1].cumsum()
    wins, losses = on.by_trial((below + through) / (2 * n_off)), off.by_trial(beaten / (2 * n_on))
    value = float((below + through).sum() / (2 * n_on * n_off))
    if len(wins) < 2:
        return Estimate(value, 0.0, 1.0, math.nan)
    error = standard_error((wins - value * on.counts) / n_on - (losses - (1 - value) * off.counts) / n_off)
    low, high = bounded_interval(
        value, error**2, len(wins), float(n_on) * n_off, devices=min(n_on, n_off), stops_on_width=stops_on_width
    )
    return Estimate(value, float(low), float(high), error)


def equal_error_rate(ranking: Ranking, *, stops_on_width: bool = False) -> Estimate:
    """Estimate where the ROC crosses P_MD = P_FA. Across tied scores the ROC is a straight line.

    To first order, the error of that point is w of P_MD's error at a fixed threshold plus 1 − w of P_FA's, where
    1 − w is P_MD's share of the ROC's movement nearby. That gives its variance over trials.
    """
    on, off, (below, through) = ranking.active, ranking.inactive, ranking.inactive_below
    n_on, n_off, trials = len(on.scores), len(off.scores), len(on.counts)
    # The corners of the ROC, as the threshold rises to each distinct active score and then passes it.
    first = np.flatnonzero(np.append(True, on.scores[1:] != on.scores[:-1]))
    p_md = np.concatenate([[0], np.column_stack([first, np.append(first[1:], n_on)]).ravel() / n_on, [1]])
    p_fa = np.concatenate([[1], 1 - np.column_stack([below[first], through[first]]).ravel() / n_off, [0]])
    gap = p_md - p_fa
    value, error = float(np.interp(0, gap, p_md)), 0.0 if trials > 1 else math.nan
    if reach := min(value, 1 - value) / 2:
        share = float(np.ptp(np.interp([-reach, reach], gap, p_md))) / (2 * reach)
        misses = (on.among_lowest(value * n_on) - value * on.counts) / n_on
        false_alarms = ((1 - value) * off.counts - off.among_lowest((1 - value) * n_off)) / n_off
        error = standard_error((1 - share) * misses + share * false_alarms)
    most = n_on + n_off if reach else min(n_on, n_off)
    low, high = bounded_interval(value, error**2, trials, most, stops_on_width=stops_on_width)
    return Estimate(value, float(low), float(high), error)


def _pooled(estimate: Callable[..., Estimate], trials: Trials) -> Estimate:
    if trials.ranking is None or not trials.ranking.has_both_sides:
        return EMPTY
    return estimate(trials.ranking, stops_on_width=trials.stops_on_width)


AUC = Metric(
    name="auc",
    heading="AUC",
    title="AUC",
    estimate=partial(_pooled, auc),
    needs=_NEEDS,
    decimals=5,
)
P_EQUAL = Metric(
    name="p_equal",
    heading="P_equal",
    title=r"$P_\mathrm{MD} = P_\mathrm{FA}$",
    estimate=partial(_pooled, equal_error_rate),
    needs=_NEEDS,
)
