"""The scores of all trials under one common threshold.

A million trials have too many scores to copy freely. So the scores come in blocks of whole trials, which are read again
for each sum over trials. Only one sorted copy is kept, of 8 bytes a score, and only once it is asked for.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmpgd.numerics.arrays import Indices, Mask, Real
from mmpgd.system import limits

FEW_SCORES = 2**22
"""So many are sorted without asking for the free memory."""


class Block(NamedTuple):
    """Some trials, by their places among all, and their scores on one side, trial after trial."""

    trials: Indices
    scores: Real


@dataclass(frozen=True, eq=False)
class Side:
    """The scores of the active devices, or of the inactive ones.

    Args:
        blocks: yields every trial once, in any order.
        counts: how many scores each trial has.
    """

    blocks: Callable[[], Iterable[Block]]
    counts: Indices

    @cached_property
    def size(self) -> int:
        """The number of scores."""
        return int(self.counts.sum())

    @cached_property
    def rising(self) -> Real:
        """All scores, sorted. Linux would grant more memory than it has, and then end the process, so this asks."""
        if self.size > FEW_SCORES and 8 * self.size > 0.9 * limits.free_memory_bytes():
            raise MemoryError(f"sorting {self.size:,} scores takes {8e-9 * self.size:.2g} GB, which is not free")
        scores, filled = np.empty(self.size), 0
        for block in self.blocks():
            scores[filled : (filled := filled + len(block.scores))] = block.scores
        scores.sort()
        return scores

    def highest(self, count: int) -> Real:
        """Return the highest scores in falling order. A small share of them is found without sorting the others."""
        if "rising" in vars(self) or count > self.size // 16:
            return self.rising[::-1][:count]
        kept = np.full(count, -np.inf)
        for block in self.blocks():
            kept = np.concatenate([kept, block.scores[block.scores > kept[0]]])
            kept = np.partition(kept, -count)[-count:]  # its first entry is its lowest
        return np.sort(kept)[::-1]

    def with_trials(self) -> Iterator[tuple[Block, Indices]]:
        """Yield each block, and for each of its scores an index into its ``trials``."""
        for block in self.blocks():
            yield block, np.repeat(np.arange(len(block.trials)), self.counts[block.trials])

    def by_trial(self, value: Callable[[Real], NDArray[Any]]) -> Real:
        """Add up a function of the scores in each trial."""
        sums = np.zeros(len(self.counts))
        for block, trial in self.with_trials():
            sums[block.trials] = np.bincount(trial, value(block.scores), len(block.trials))
        return sums

    def among_lowest(self, count: float) -> Real:
        """Return each trial's part of the ``count`` lowest scores. Tied scores share what is left equally."""
        edge = self.rising[min(int(count), self.size - 1)]
        below, through = self.below(edge)
        return self.by_trial(lambda scores: (scores < edge) + (scores == edge) * ((count - below) / (through - below)))

    def below(self, score: float) -> tuple[int, int]:
        """Return how many of these scores are lower than one, and how many are no higher."""
        return int(self.rising.searchsorted(score, "left")), int(self.rising.searchsorted(score, "right"))

    def halves_below(self, scores: Real) -> Indices:
        """For each given score, count 2 for each of these that is lower, and 1 for each that is equal."""
        halves = np.full(len(scores), sum(self.below(lowest := scores.min(initial=np.inf))))
        others = np.flatnonzero(scores > lowest)  # most detectors leave most devices at one lowest score
        keys = scores[order := others[np.argsort(scores[others])]]  # a search for sorted keys is far faster
        if self.size < len(keys):
            places = np.concatenate([keys.searchsorted(self.rising, "left"), keys.searchsorted(self.rising, "right")])
            halves[order] = np.bincount(places, minlength=len(keys) + 1)[:-1].cumsum()
        else:
            halves[order] = self.rising.searchsorted(keys, "left") + self.rising.searchsorted(keys, "right")
        return halves


class RocPoint(NamedTuple):
    """The rates of the rule ``score > threshold``. The threshold of minus infinity declares everybody."""

    threshold: float
    p_fa: float
    p_md: float


@dataclass(frozen=True, eq=False)
class Ranking:
    """Both sides."""

    active: Side
    inactive: Side

    @classmethod
    def of(cls, scores: Real, active: Mask, lengths: Indices) -> "Ranking":
        """Pool the trials' scores, which follow one another. ``lengths`` has each trial's N."""
        counts = np.diff(np.searchsorted(np.flatnonzero(active), np.cumsum(lengths)), prepend=0)
        on, off = (Block(np.arange(len(lengths)), scores[side]) for side in (active, ~active))
        return cls(Side(lambda: [on], counts), Side(lambda: [off], lengths - counts))

    @property
    def has_both_sides(self) -> bool:
        """Whether some device was active, and some device inactive."""
        return bool(self.active.size and self.inactive.size)

    def false_alarms_allowed(self, p_fa: float) -> int:
        """Return the most false alarms whose rate is at most this."""
        size = self.inactive.size
        nearest = round(p_fa * size)  # the product can fall just short of a whole number
        return nearest - (nearest / max(size, 1) > p_fa)

    def best(self, p_fa: float) -> RocPoint:
        """Return the highest of the thresholds that miss least, among those with at most this false-alarm rate."""
        on, off, allowed = self.active, self.inactive, self.false_alarms_allowed(p_fa)
        threshold = off.rising[-1 - allowed] if allowed < off.size else -math.inf
        misses = on.below(threshold)[1] if allowed < off.size else 0
        if on.size:  # raise it to just below the lowest active score that it declares
            ends = [side.below(on.rising[misses])[0] if misses < on.size else side.size for side in (on, off)]
            lower = [side.rising[end - 1] for side, end in zip((on, off), ends, strict=True) if end]
            threshold = max(lower, default=-math.inf)
        false_alarms = off.size - off.below(threshold)[1] if on.size == 0 or lower else off.size
        return RocPoint(float(threshold), false_alarms / max(off.size, 1), misses / on.size if on.size else math.nan)
