"""The estimate of a user's own metric, which gives each trial a count and a total."""

import math

from scipy import special

from mmpgd.metrics.intervals import (
    EMPTY,
    Estimate,
    WithTerms,
    difference_of,
    rate,
    rate_difference,
    ratio_terms,
    standard_error,
    student,
)
from mmpgd.numerics.arrays import Real

NONE_SEEN = -math.log(0.025)
"""The upper end of the 95% interval of a Poisson mean, after a count of 0."""


def summary_columns(name: str) -> tuple[str, str, str, str]:
    """Return a metric's columns in a summary: its value, the ends of its interval, and its standard error."""
    return name, f"{name}_low", f"{name}_high", f"{name}_se"


def trial_columns(name: str) -> tuple[str, str, str]:
    """Return a user's metric's columns in the table of trials: count / total, the count, and the total."""
    return name, f"{name}_count", f"{name}_total"


def ratio(counts: Real, totals: Real, *, stops_on_width: bool = False) -> Estimate:
    """Estimate Σ count / Σ total, with a 95% interval over trials. It is empty if a trial has no value.

    Whole counts between 0 and their totals are a rate, and get the interval of the built-in rates. Anything else gets
    Student's interval, from each trial's term d_t = (count_t − value · total_t) / Σ total. Where rare trials lie far to
    one side, too few of them lower both the estimate and its variance. So each end allows for one more trial like
    the farthest on its side, as Fay and Feuer's (1997) interval does. As there, the upper end of values that are never
    negative comes from a gamma distribution, which follows their skew.

    >>> import numpy as np
    >>> [round(end, 2) for end in ratio(np.array([1.5, 2.5] * 50), np.ones(100))]
    [2.0, 1.89, 2.11, 0.05]
    """
    total = float(totals.sum())
    if math.isnan(total + counts.sum()) or total == 0:
        return EMPTY
    if _is_rate(counts, totals):
        return rate(counts, totals, stops_on_width=stops_on_width)
    value = float(counts.sum()) / total
    terms = (counts - value * totals)[totals > 0] / total
    if len(terms) == 1:
        return Estimate(value, math.nan, math.nan, math.nan)
    if not counts.any():
        return Estimate(0.0, 0.0, NONE_SEEN / total, 0.0)
    error, reach = standard_error(terms), student(len(terms))
    below, above = (
        size + reach * math.hypot(error, size) for size in (abs(float(terms.min())), abs(float(terms.max())))
    )
    if counts.min() < 0:
        return Estimate(value, value - below, value + above, error)
    mean, spread = value + abs(float(terms.max())), math.hypot(error, terms.max())
    if spread > 1e-4 * mean:  # otherwise the gamma distribution is the normal one
        above = float(special.gammainccinv((mean / spread) ** 2, special.ndtr(-reach))) * spread**2 / mean - value
    return Estimate(
        value, max(value - below, 0.0) if _is_whole(counts, totals) else value - below, value + above, error
    )


def ratio_difference(first: tuple[Real, Real], second: tuple[Real, Real]) -> Estimate:
    """Estimate one ``ratio`` minus another, from each one's counts and totals on the same trials."""
    if _is_rate(*first) and _is_rate(*second):
        return rate_difference(first, second)
    return difference_of(*(WithTerms(ratio(*own), ratio_terms(*own)) for own in (first, second)))


def _is_whole(counts: Real, totals: Real) -> bool:
    return bool((counts % 1 == 0).all() and (totals % 1 == 0).all())


def _is_rate(counts: Real, totals: Real) -> bool:
    return _is_whole(counts, totals) and bool((counts >= 0).all() and (counts <= totals).all())
