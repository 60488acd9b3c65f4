"""Ratios of sums over trials, with 95% intervals that are taken over trials."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mmpgd.numerics.arrays import Real


class Estimate(NamedTuple):
    """A value, its 95% interval, and its standard error over trials (NaN for one trial)."""

    value: float
    low: float
    high: float
    standard_error: float


EMPTY = Estimate(math.nan, math.nan, math.nan, math.nan)
_NORMAL = float(special.ndtri(0.975))


def student(trials: int) -> float:
    """Return how many standard errors a 95% interval reaches to each side."""
    return float(special.stdtrit(trials - 1, 0.975))


def standard_error(deviations: Real) -> float:
    """Return the standard error of an estimate whose error is, to first order, a sum of one term a trial.

    ``deviations`` are those terms as they are estimated, which add up to 0.
    """
    n = len(deviations)
    return math.sqrt(deviations @ deviations * n / (n - 1)) if n > 1 else math.nan


def moments(errors: ArrayLike, decisions: ArrayLike) -> Real:
    """Return, along a new first axis, the six terms of each trial whose sums ``rate_interval`` takes."""
    x, k = np.broadcast_arrays(np.asarray(errors, dtype=float), np.asarray(decisions, dtype=float))
    return np.stack([k > 0, x, k, x * x, x * k, k * k])


def rate(errors: ArrayLike, decisions: ArrayLike) -> Estimate:
    """Estimate Σ errors / Σ decisions. It is empty if there was no decision, or a count is NaN."""
    x, k = np.asarray(errors, dtype=float), np.asarray(decisions, dtype=float)
    k = k if k.ndim else np.full(len(x), k)
    wrong, total, trials = float(x.sum()), float(k.sum()), np.count_nonzero(k)
    if math.isnan(wrong + total) or total == 0:
        return EMPTY
    error = standard_error((x * total - wrong * k)[k > 0]) / total**2  # in whole numbers, so that no variation is 0
    low, high = bounded_interval(wrong / total, error**2, trials, total)
    return Estimate(wrong / total, float(low), float(high), error)


def rate_interval(sums: Real) -> tuple[Real, Real]:
    """Return a rate's interval, element-wise, from the sums of ``moments``. Trials without a decision do not count."""
    n, x, k, xx, xk, kk = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (xx * k * k - 2 * x * k * xk + x * x * kk) / k**4 * n / np.maximum(n - 1, 1)
        return bounded_interval(x / k, variance, n, k)


def bounded_interval(share: ArrayLike, variance: ArrayLike, trials: ArrayLike, most: ArrayLike) -> tuple[Real, Real]:
    """Return the interval of a share of errors among ``most`` decisions, from its variance over trials.

    Errors within a trial are correlated. So this is the Clopper–Pearson interval at the effective sample size
    p(1 − p) / Var(p) (Korn and Graubard, 1998). That size is kept between the number of trials and the number of
    decisions, and shrinks by (z/t)² because the variance is estimated. Without an error there is no variance to
    measure, and the size is the number of decisions, shrunk likewise.
    """
    p, n, k = np.asarray(share), np.asarray(trials), np.asarray(most)
    spread = p * (1 - p)
    size = k / np.fmax(1, np.asarray(variance) * k / np.maximum(spread, 1e-300) * (spread > 0))
    shrunk = size * (_NORMAL / special.stdtrit(np.maximum(n - 1, 1), 0.975)) ** 2
    size = np.where(n > 1, np.maximum(shrunk, n), 1)
    wrong, right = size * p, size * (1 - p)
    low = np.where(p > 0, special.betaincinv(wrong, right + 1, 0.025), 0.0)
    high = np.where(p < 1, special.betaincinv(wrong + 1, right, 0.975), 1.0)
    return low, high


def paired_difference(first: ArrayLike, second: ArrayLike, decisions: ArrayLike) -> Estimate:
    """Estimate one rate minus another from their errors on the same trials, with Student's interval.

    Where the difference never varies, Student's interval has no width. It is then widened by the upper bound on a
    rate of errors that were never observed.
    """
    terms = moments(np.asarray(first, dtype=float) - np.asarray(second, dtype=float), decisions)
    _, x, k, *_ = terms[:, terms[0] > 0]
    if len(x) == 0:
        return EMPTY
    total = float(k.sum())
    value = float(x.sum()) / total
    if len(x) == 1:
        return Estimate(value, -1.0, 1.0, math.nan)
    error = standard_error(x * total - x.sum() * k) / total**2  # in whole numbers, so that no variation is exactly 0
    half = student(len(x)) * error if error else rate(0 * k, k).high
    return Estimate(value, max(value - half, -1.0), min(value + half, 1.0), error)
