"""P_MD at a fixed P_FA, under one common threshold for all trials."""

import math
import re
from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import special

from mmpgd.metrics.base import Metric
from mmpgd.metrics.intervals import (
    Estimate,
    WithTerms,
    correlation,
    moments,
    rate_interval,
    standard_error,
    student,
)
from mmpgd.metrics.ranking import Ranking, Side
from mmpgd.numerics.arrays import Real
from mmpgd.validation import InputError, as_number

PREFIX = "p_md_at_"
LEAST_FALSE_ALARMS = 10
"""Trials show a false-alarm rate only if it allows them this many false alarms. Fewer do not place the threshold."""
_SHIFTS = np.linspace(-1, 1, 33)
"""The errors of the threshold that an interval tries, as shares of the largest."""
_MOST_TRIED = 4
"""No threshold is tried that has more than so many times the false alarms of the wider sample."""


def as_targets(p_fa: object) -> tuple[float, ...]:
    """Return false-alarm rates, or one, each once and with the six digits that its column shows.

    >>> as_targets([1e-2, 1 / 3, 0.01]), as_targets(1e-5)
    ((0.01, 0.333333), (1e-05,))
    """
    is_one = isinstance(p_fa, str) or getattr(p_fa, "ndim", None) == 0
    given = p_fa if isinstance(p_fa, Iterable) and not is_one else [p_fa]
    targets = tuple(dict.fromkeys(float(format(as_number("p_fa", one), "g")) for one in given))
    if wrong := [one for one in targets if not 0 < one < 1]:
        raise InputError(f"p_fa must be above 0 and below 1, such as 1e-3, not {wrong[0]:g}")
    return targets


def target_of(name: object) -> float | None:
    """Return the false-alarm rate that a metric's name states, or None for another name.

    >>> target_of("P_MD_at_1e-3"), target_of("p_md_at_the_edge")
    (0.001, None)
    """
    found = re.fullmatch(r"p[_-]md[_-]at[_-]((\d+\.?\d*|\.\d+)(e[+-]?\d+)?)", str(name).strip(), re.IGNORECASE)
    return p_fa if found and 0 < (p_fa := float(format(float(found[1]), "g"))) < 1 else None


def operating_point(p_fa: float) -> Metric:
    """Return the metric P_MD at this false-alarm rate."""
    mantissa, _, exponent = format(p_fa, "e").partition("e")
    factor = mantissa.rstrip("0").rstrip(".")
    power = rf"{factor} \times " * (factor != "1") + f"10^{{{int(exponent)}}}"
    return Metric.of_ranking(
        partial(p_md_at, p_fa=p_fa),
        name=f"{PREFIX}{p_fa:g}",
        heading=f"P_MD at P_FA={p_fa:g}",
        title=rf"$P_\mathrm{{MD}}$ at $P_\mathrm{{FA}} = {power if p_fa < 0.01 or factor == '1' else f'{p_fa:g}'}$",
        needs=f"enough trials for {LEAST_FALSE_ALARMS} false alarms and an active device, or after a failed trial",
        beside=("p_md",),
    )


def trials_needed(p_fa: float, trials: float, inactive: float) -> float:
    """Return how many trials show a false-alarm rate, where so many trials had so many inactive devices in all.

    A count above 100 is rounded up to two digits. It is infinite where no count would do.

    >>> trials_needed(1e-5, 100, 17_500), trials_needed(0.01, 5, 100), trials_needed(0, 5, 100)
    (5800, 50, inf)
    """
    if not (inactive > 0 and p_fa > 0):
        return math.inf
    margin = 1 if inactive % trials == 0 else 1.05  # K varies
    needed = margin * LEAST_FALSE_ALARMS * trials / inactive / p_fa * (1 - 1e-12)
    if math.isinf(needed):
        return needed
    step: int = 10 ** max(0, math.ceil(math.log10(needed)) - 2)
    return math.ceil(needed / step) * step


def is_shown(p_fa: float, inactive: float) -> bool:
    """Say whether trials with so many inactive devices in all show a false-alarm rate."""
    return inactive > 0 and LEAST_FALSE_ALARMS / inactive <= p_fa


def p_md_at(ranking: Ranking, *, p_fa: float, stops_on_width: bool = False) -> WithTerms:
    """Estimate the least P_MD of a rule ``score > threshold`` whose P_FA is at most this. Tied scores are not split.

    The estimate has two errors. The trials' false alarms misplace the threshold, and their misses at any one threshold
    vary. The count of false alarms at the true threshold has a known mean, so its spread says among which inactive
    scores that threshold lies (Woodruff, 1952). The interval holds every P_MD that a pair of the two errors explains,
    where the pair lies in their joint ellipse. So it needs no slope of the ROC, and reaches across a jump at a tie.
    """
    on, off, trials = ranking.active, ranking.inactive, len(ranking.active.counts)
    if not is_shown(p_fa, off.size):
        return WithTerms.empty(trials)
    allowed, mean = ranking.false_alarms_allowed(p_fa), p_fa * off.size
    wider = min(round(mean + 5 * math.sqrt(mean * (1 - p_fa))), (allowed + off.size) // 2)
    highest = off.highest(min(_MOST_TRIED * wider, off.size))
    threshold = highest[allowed]
    misses = on.by_trial(lambda scores: scores <= threshold)
    value = float(misses.sum()) / on.size
    of_misses = (misses - value * on.counts) / on.size
    if trials < 2:
        return WithTerms(Estimate(value, 0.0, 1.0, math.nan), of_misses)

    # A few false alarms say little of how they cluster in trials, so a wider sample of high scores is asked too.
    near, far = off.by_trial(lambda scores: scores > threshold), off.by_trial(lambda scores: scores >= highest[wider])
    cluster = max(_design_effect(near, off), _design_effect(far, off)) * (1 - p_fa)
    reach = _SHIFTS * student(max(2, round(min(trials, _effective_trials(far)))))
    counts = cluster * special.gammaincinv(mean / cluster, special.ndtr(np.clip(reach, -7, 7)))  # skewed, as counts are
    places = np.floor(counts + _SHIFTS / 2).astype(np.intp)
    places = np.where(_SHIFTS > 0, np.maximum(places, allowed), np.where(_SHIFTS < 0, places, allowed))
    sums = _miss_moments(on, highest[np.clip(places, 0, len(highest) - 1)])
    sums[:, places < 0] = moments(on.counts, on.counts).sum(1, keepdims=True)  # above every inactive score
    sums[:, places >= len(highest)] = moments(0, on.counts).sum(1, keepdims=True)
    p_md, (low, high) = sums[1] / sums[2], rate_interval(sums, stops_on_width=stops_on_width)

    of_false_alarms = near - near.sum() * off.counts / off.size
    rho = correlation(of_misses, of_false_alarms)
    surplus = rho * _SHIFTS + np.outer([-1, 1], np.sqrt((1 - rho**2) * (1 - _SHIFTS**2)))  # of the misses seen
    explained = np.append(p_md - surplus * np.where(surplus > 0, p_md - low, high - p_md), value)
    a, b = len(_SHIFTS) // 4, -1 - len(_SHIFTS) // 4
    slope = (p_md[a] - p_md[b]) / max(counts[b] - counts[a], 1)
    terms = of_misses + slope * of_false_alarms
    return WithTerms(Estimate(value, float(explained.min()), float(explained.max()), standard_error(terms)), terms)


def _design_effect(counts: Real, side: Side) -> float:
    """Return the variance of the sum of these counts of a side's scores, over that of independent ones. At least 1."""
    share = float(counts.sum()) / side.size
    independent = side.size * share * (1 - share)
    return max(1.0, standard_error(counts - share * side.counts) ** 2 / independent) if independent else 1.0


def _effective_trials(counts: Real) -> float:
    """Return Kish's effective number of the trials that make up a count."""
    return float(counts.sum() ** 2 / (counts @ counts))


def _miss_moments(active: Side, thresholds: Real) -> Real:
    """Return the sums of the ``moments`` of the trials' misses, at each of some falling thresholds."""
    sums = np.zeros((6, len(thresholds)))
    for block, trial in active.with_trials():
        counts = active.counts[block.trials]
        for column, threshold in enumerate(thresholds):
            misses = np.bincount(trial[block.scores <= threshold], minlength=len(counts))
            sums[:, column] += moments(misses, counts).sum(1)
    return sums
