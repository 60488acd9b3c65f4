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
FEW_TRIALS = 100
_NORMAL = float(special.ndtri(0.975))


class WithTerms(NamedTuple):
    """An estimate, and each trial's term of its error, to first order. The terms add up to 0."""

    estimate: Estimate
    terms: Real

    @classmethod
    def empty(cls, trials: int) -> "WithTerms":
        """Return no estimate."""
        return cls(EMPTY, np.zeros(trials))


def student(trials: int) -> float:
    """Return how many standard errors a 95% interval reaches to each side."""
    return float(special.stdtrit(trials - 1, 0.975))


def standard_error(deviations: Real) -> float:
    """Return the standard error of an estimate whose error is, to first order, a sum of one term a trial.

    ``deviations`` are those terms as they are estimated, which add up to 0.
    """
    n = len(deviations)
    return math.sqrt(deviations @ deviations * n / (n - 1)) if n > 1 else math.nan


def correlation(first: Real, second: Real) -> float:
    """Return the correlation of two estimates' errors from their terms. It is 0 where one does not vary."""
    scale = math.sqrt(first @ first) * math.sqrt(second @ second)
    return float(np.clip(first @ second / scale, -1, 1)) if scale > 0 else 0.0


def moments(errors: ArrayLike, decisions: ArrayLike) -> Real:
    """Return, along a new first axis, the six terms of each trial whose sums ``rate_interval`` takes."""
    x, k = np.broadcast_arrays(np.asarray(errors, dtype=float), np.asarray(decisions, dtype=float))
    return np.stack([k > 0, x, k, x * x, x * k, k * k])


def rate(errors: ArrayLike, decisions: ArrayLike, *, stops_on_width: bool = False) -> Estimate:
    """Estimate Σ errors / Σ decisions. It is empty if there was no decision, or a count is NaN."""
    x, k = np.asarray(errors, dtype=float), np.asarray(decisions, dtype=float)
    k = k if k.ndim else np.full(len(x), k)
    wrong, total, trials = float(x.sum()), float(k.sum()), np.count_nonzero(k)
    if math.isnan(wrong + total) or total == 0:
        return EMPTY
    error = standard_error((x * total - wrong * k)[k > 0]) / total**2  # in whole numbers, so that no variation is 0
    low, high = bounded_interval(wrong / total, error**2, trials, total, stops_on_width=stops_on_width)
    return Estimate(wrong / total, float(low), float(high), error)


def rate_interval(sums: Real, *, stops_on_width: bool = False) -> tuple[Real, Real]:
    """Return a rate's interval, element-wise, from the sums of ``moments``. Trials without a decision do not count."""
    n, x, k, xx, xk, kk = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (xx * k * k - 2 * x * k * xk + x * x * kk) / k**4 * n / np.maximum(n - 1, 1)
        return bounded_interval(x / k, variance, n, k, stops_on_width=stops_on_width)


def bounded_interval(
    share: ArrayLike,
    variance: ArrayLike,
    trials: ArrayLike,
    most: ArrayLike,
    *,
    devices: ArrayLike | None = None,
    stops_on_width: bool = False,
) -> tuple[Real, Real]:
    """Return the interval of a share of errors among ``most`` decisions, from its variance over trials.

    Errors within a trial are correlated. So this is the Clopper–Pearson interval at the effective sample size
    p(1 − p) / Var(p) (Korn and Graubard, 1998). That size is kept between the number of trials and the number of
    decisions, and shrinks by (z/t)² because the variance is estimated.

    The variance says nothing of a burst of errors that no trial has met yet. So the end away from no errors adds one
    such burst to the count and its square to the variance, as Fay and Feuer (1997) add the largest weight. Clopper and
    Pearson's interval is the case of a burst of one error.

    Args:
        devices: how many devices the decisions belong to, if that is not ``most``.
        stops_on_width: whether the trials end once the interval is narrow.
    """
    p, n, k, variance = map(np.asarray, (share, trials, most, variance))
    spread, rarer = p * (1 - p), np.minimum(p, 1 - p)
    size = k / np.fmax(1, variance * k / np.maximum(spread, 1e-300) * (spread > 0))
    shrunk = size * (_NORMAL / special.stdtrit(np.maximum(n - 1, 1), 0.975)) ** 2
    size = np.where(n > 1, np.maximum(shrunk, n), 1)
    with_errors = n * rarer**2 / np.fmax(variance * (n - 1) + rarer**2, 1e-300)
    burst = _unseen_burst(size, n, k if devices is None else np.asarray(devices), with_errors, stops_on_width)

    def shapes(count: Real, rest: Real, added: Real) -> tuple[Real, Real]:
        unit = (count + added**2) / (count + added)
        return (count + added) / unit, rest / unit

    wrong, right = size * p, size * (1 - p)
    low = special.betaincinv(*shapes(right, wrong, np.where(p > 0.5, burst, 1))[::-1], 0.025)
    high = special.betaincinv(*shapes(wrong, right, np.where(p > 0.5, 1, burst)), 0.975)
    return np.where(p > 0, low, 0.0), np.where(p < 1, high, 1.0)


def _unseen_burst(size: Real, trials: Real, devices: Real, with_errors: Real, stops_on_width: bool) -> Real:
    """Return the burst to allow for, in errors of an effective sample of this size. It is at least 1.

    Before any error is seen it is a whole trial. It shrinks as more trials show how errors come: ``with_errors`` is
    Kish's effective number of those, (Σx)² / Σx². The two exponents were chosen by simulating the coverage.

    From ``FEW_TRIALS`` to twice as many, one device takes the place of the whole trial, since 200 trials meet a burst
    that comes in one of 50 with a probability of 98%. That does not hold under a rule that stops on the width, which
    prefers the runs that have met none. The burst is never less than one device that scores at chance.
    """
    many = 0 if stops_on_width else np.clip(trials / FEW_TRIALS - 1, 0, 1)
    largest = np.fmax(size / (trials ** (1.0 - many) * devices**many), 1)
    burst: Real = np.fmax(largest ** ((1 + with_errors) ** (-0.1 if stops_on_width else -0.5)), size / devices / 2)
    return burst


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


def difference_of(first: WithTerms, second: WithTerms) -> Estimate:
    """Estimate one metric minus another on the same trials, from their own intervals and their errors' correlation.

    Each reach of the interval is recovered from those of the two intervals (Zou and Donner, 2008), and so keeps their
    skew. The part of the errors that is correlated moves both estimates to the same side, where their skews cancel.
    """
    a, b = first.estimate, second.estimate
    if math.isnan(value := a.value - b.value):
        return EMPTY
    rho = min(correlation(first.terms, second.terms), 1 - 1 / len(first.terms))

    def reach(one: Estimate, other: Estimate) -> float:
        """Return how far below its estimate the first minus the second may be."""
        down, up = one.value - one.low, other.high - other.value
        shared = max(down - (other.value - other.low), up - (one.high - one.value), 0) if rho > 0 else down + up
        return math.sqrt(abs(rho) * shared**2 + (1 - abs(rho)) * (down**2 + up**2))

    return Estimate(value, value - reach(a, b), value + reach(b, a), standard_error(first.terms - second.terms))


def ratio_terms(counts: Real, totals: Real) -> Real:
    """Return each trial's term of the error of Σ counts / Σ totals."""
    total = float(totals.sum()) or math.nan
    return (counts - float(counts.sum()) / total * totals) / total


def rate_difference(first: tuple[Real, Real], second: tuple[Real, Real]) -> Estimate:
    """Estimate one rate minus another, from each one's errors and decisions on the same trials."""
    if math.isnan(sum(float(counts.sum()) for counts in (*first, *second))):
        return EMPTY
    if np.array_equal(first[1], second[1]):
        return paired_difference(first[0], second[0], first[1])
    return difference_of(*(WithTerms(rate(*own), ratio_terms(*own)) for own in (first, second)))
