"""Miss rate with its interval, ROC and AUC."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mmpgd.numerics.arrays import Real
from mmpgd.validation import as_number


@dataclass(frozen=True)
class Estimate:
    """A value, its 95% interval, and its standard error over trials (NaN for one trial)."""

    value: float
    low: float
    high: float
    standard_error: float


def miss_rate(misses: ArrayLike, n_active: int) -> Estimate:
    """Estimate P_MD from each trial's number of misses."""
    counts = np.asarray(misses, dtype=float)
    trials, total = len(counts), counts.sum()
    low, high = miss_rate_interval(trials, total, counts @ counts, n_active)
    error = counts.std(ddof=1) / math.sqrt(trials) / n_active if trials > 1 else math.nan
    return Estimate(float(total / (trials * n_active)), float(low), float(high), float(error))


def miss_rate_interval(trials: ArrayLike, total: ArrayLike, squares: ArrayLike, n_active: int) -> tuple[Real, Real]:
    """Return P_MD's 95% interval, element-wise, from the sums of the trials' misses and of their squares.

    Misses within a trial are correlated. So this is the Clopper–Pearson interval at the effective sample size
    p(1 − p) / Var(p), with the variance taken over trials (Korn and Graubard, 1998). That size is kept between the
    number of trials n and the number of decisions nK, and shrinks by (z/t)² because the variance is estimated.
    Without a miss there is no variance to measure, and the size is nK, shrunk likewise.
    """
    n, x, xx = (np.asarray(value, dtype=float) for value in (trials, total, squares))
    rate, freedom = x / (n * n_active), np.maximum(n - 1, 1)
    variance = (xx - x * x / n) / (freedom * n * n_active**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where(variance > 0, np.minimum(rate * (1 - rate) / variance, n * n_active), n * n_active)
    size = np.where(n > 1, np.maximum(size * (special.ndtri(0.975) / special.stdtrit(freedom, 0.975)) ** 2, n), 1)
    missed, found = size * rate, size * (1 - rate)
    low = np.where(rate > 0, special.betaincinv(missed, found + 1, 0.025), 0.0)
    high = np.where(rate < 1, special.betaincinv(missed + 1, found, 0.975), 1.0)
    return low, high


def paired_difference(first: ArrayLike, second: ArrayLike, n_active: int) -> Estimate:
    """Estimate P_MD(first) − P_MD(second) from misses on the same trials, with Student's interval.

    Where the difference never varies, Student's interval has no width. It is then widened by the upper bound on a
    miss rate that was never observed.
    """
    difference = (np.asarray(first, dtype=float) - np.asarray(second, dtype=float)) / n_active
    trials, value = len(difference), float(difference.mean())
    if trials < 2:
        return Estimate(value, -1.0, 1.0, math.nan)
    error = float(difference.std(ddof=1) / math.sqrt(trials))
    if np.ptp(difference) > 0:
        half = float(special.stdtrit(trials - 1, 0.975)) * error
    else:
        half = miss_rate(np.zeros(trials), n_active).high
    return Estimate(value, max(value - half, -1.0), min(value + half, 1.0), error)


def auc(active: Real, idle: Real) -> Estimate:
    """Estimate P(an active device outscores an idle one) under one common threshold, with half credit for ties.

    Args:
        active: the active devices' scores, (trials, K).
        idle: the others' scores, (trials, N − K).

    The standard error is DeLong's, with each trial as one cluster.
    """
    if active.size == 0 or idle.size == 0:
        return Estimate(math.nan, math.nan, math.nan, math.nan)
    wins, losses = _share_below(active, idle).mean(1), _share_below(idle, active).mean(1)
    value, trials = float(wins.mean()), len(wins)
    if trials < 2:
        return Estimate(value, 0.0, 1.0, math.nan)
    error = float((wins - losses).std(ddof=1) / math.sqrt(trials))
    half = float(special.stdtrit(trials - 1, 0.975)) * error
    return Estimate(value, max(value - half, 0.0), min(value + half, 1.0), error)


def _share_below(scores: Real, others: Real) -> Real:
    ordered = np.sort(others, axis=None)
    return (np.searchsorted(ordered, scores, "left") + np.searchsorted(ordered, scores, "right")) / (2 * ordered.size)


@dataclass(frozen=True, eq=False)
class Roc:
    """The pairs (P_FA, P_MD) of the rule ``score > threshold``, from declaring nobody to declaring everybody."""

    threshold: Real
    p_fa: Real
    p_md: Real

    @classmethod
    def from_scores(cls, active: Real, idle: Real) -> "Roc":
        """Pool the scores of all trials."""
        on, off = np.sort(active, axis=None), np.sort(idle, axis=None)
        threshold = np.append(np.union1d(on, off)[::-1], -np.inf)
        false_alarms = off.size - np.searchsorted(off, threshold, "right")
        return cls(threshold, false_alarms / max(off.size, 1), np.searchsorted(on, threshold, "right") / on.size)

    def best(self, p_fa: float) -> int:
        """Return the index of the threshold that misses least, among those with at most this false-alarm rate."""
        allowed = np.flatnonzero(self.p_fa <= as_number("p_fa", p_fa, 0, 1))
        return int(allowed[np.argmin(self.p_md[allowed])])
