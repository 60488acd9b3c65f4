"""The scores of all trials under one common threshold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmpgd.numerics.arrays import Indices, Mask, Real
from mmpgd.validation import as_number


@dataclass(frozen=True, eq=False)
class Side:
    """The scores of the active devices, or of the inactive ones, in rising order, and the trial of each."""

    scores: Real
    trial: Indices
    counts: Indices
    """How many scores each trial has."""

    @classmethod
    def of(cls, scores: Real, counts: Indices) -> "Side":
        """Sort scores that are in the order of their trials."""
        trial, lowest = np.repeat(np.arange(len(counts)), counts), scores == scores.min(initial=np.inf)
        others = np.flatnonzero(~lowest)  # most detectors leave most devices at one lowest score
        order = np.concatenate([np.flatnonzero(lowest), others[np.argsort(scores[others])]])
        return cls(scores[order], trial[order], counts)

    def by_trial(self, values: Real) -> Real:
        """Add up a value per score."""
        return np.bincount(self.trial, values, len(self.counts)).astype(float)

    def among_lowest(self, count: float) -> Real:
        """Return each trial's part of the ``count`` lowest scores. Tied scores share what is left equally."""
        edge = self.scores[min(int(count), len(self.scores) - 1)]
        below, through = np.searchsorted(self.scores, edge, "left"), np.searchsorted(self.scores, edge, "right")
        whole, tied = (np.bincount(t, minlength=len(self.counts)) for t in np.split(self.trial[:through], [below]))
        part: Real = whole + tied * (count - below) / (through - below)
        return part


@dataclass(frozen=True, eq=False)
class Ranking:
    """Both sides."""

    active: Side
    inactive: Side

    @classmethod
    def of(cls, scores: Real, active: Mask, lengths: Indices) -> "Ranking":
        """Pool the trials' scores, which follow one another. ``lengths`` has each trial's N."""
        counts = np.diff(np.searchsorted(np.flatnonzero(active), np.cumsum(lengths)), prepend=0)
        return cls(Side.of(scores[active], counts), Side.of(scores[~active], lengths - counts))

    @property
    def has_both_sides(self) -> bool:
        """Whether some device was active, and some device inactive."""
        return bool(self.active.scores.size and self.inactive.scores.size)

    @cached_property
    def inactive_below(self) -> tuple[Indices, Indices]:
        """For each active device, how many inactive ones score less, and how many score no more."""
        on, off = self.active.scores, self.inactive.scores
        return np.searchsorted(off, on, "left"), np.searchsorted(off, on, "right")

    def roc(self) -> "Roc":
        """Return the curve. A rate of which there is no case is NaN."""
        on, off = self.active.scores, self.inactive.scores
        threshold = np.append(np.union1d(on, off)[::-1], -np.inf)
        false_alarms, misses = (
            off.size - np.searchsorted(off, threshold, "right"),
            np.searchsorted(on, threshold, "right"),
        )
        false_alarms[-1], misses[-1] = off.size, 0  # the last point declares a score of minus infinity too
        return Roc(threshold, false_alarms / max(off.size, 1), misses / (on.size or np.nan))


@dataclass(frozen=True, eq=False)
class Roc:
    """The pairs (P_FA, P_MD) of the rule ``score > threshold``, from declaring nobody to declaring everybody."""

    threshold: Real
    p_fa: Real
    p_md: Real

    def best(self, p_fa: float) -> int:
        """Return the index of the threshold that misses least, among those with at most this false-alarm rate."""
        allowed = np.flatnonzero(self.p_fa <= as_number("p_fa", p_fa, 0, 1))
        return int(allowed[-1] if np.isnan(self.p_md[0]) else allowed[np.argmin(self.p_md[allowed])])
