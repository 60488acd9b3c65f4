"""Where a search probes next, and what its probes show. Both follow from the probes alone.

The interval runs from the last probe that is surely above the target to the first that is surely not, as it would on a
full grid. Both ends are found by bisection: first with few trials, and then with four times as many, up to the most.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from mmpgd.metrics.intervals import Estimate
from mmpgd.sweep.smallest import Smallest

FIRST_TRIALS, GROWTH = 20, 4
FIRST_PARTS = 6
"""The first probes divide the range into so many parts. They show a metric that does not fall steadily."""
EARLY_REACH = 1.5
"""A probe with less than the most trials is judged by an interval that reaches so many times as far, which is three
standard errors. The many early looks then add little to the chance of a wrong end."""
SLACK = 0.2
"""An end is found once it is known to within this share of the interval."""


class Probe(NamedTuple):
    """The metric at one value of the field."""

    value: float
    trials: int
    metric: Estimate
    failures: int = 0


class Answer(NamedTuple):
    """The smallest value and its interval. An end that the range does not show is infinite."""

    smallest: float
    low: float
    high: float


class Search:
    """One detector's probes at one point of a grid.

    Args:
        most_trials: of one probe.
    """

    def __init__(self, goal: Smallest, probes: Iterable[Probe], most_trials: int) -> None:
        self._goal, self._most = goal, most_trials
        self.probes = sorted(probes, key=lambda probe: probe.value)
        self.below = next((one for one in self.probes if self._reach(one)[1] <= goal.target), None)
        """The first probe that is surely at most the target."""
        before = itertools.takewhile(lambda one: not one.metric.value <= goal.target, self.probes)
        self.above = next(filter(self._is_above, reversed(list(before))), None)
        """The last that is surely above it, of those before the first that seems not to be."""
        start, end = self.above.value if self.above else -math.inf, self.below.value if self.below else math.inf
        self._inner = [one for one in self.probes if start < one.value < end]

    def next_probes(self) -> dict[float, int]:
        """Return the values to probe, each with all the trials that it is to have. A finished search has none."""
        goal = self._goal
        if not self.probes:
            inner = (goal.between(goal.low, goal.high, part / FIRST_PARTS) for part in range(1, FIRST_PARTS))
            return {value: self._more_than(0) for value in (goal.low, *inner, goal.high) if value is not None}
        trials = max(one.trials for one in self.probes)
        while not (wanted := self._doubted(trials) | dict.fromkeys(self._splits(trials), trials)):
            if trials >= self._most:
                break
            trials = self._more_than(trials)
        return wanted

    def answer(self) -> Answer:
        """Return where the metric crosses the target. The value is NaN if no probe seems to reach it."""
        low = self._goal.after(self.above.value) if self.above else -math.inf
        high = self.below.value if self.below else math.inf
        low, crossing = min(low, high), self._crossing()
        smallest = crossing if math.isnan(crossing) else min(max(self._goal.rounded_up(crossing), low), high)
        return Answer(smallest, low, high)

    def rise(self) -> tuple[Probe, Probe] | None:
        """Return the two probes between which the metric has most surely risen, if it has."""
        rises = {
            (first, second): gap
            for first, second in itertools.combinations(self.probes, 2)
            if (gap := self._reach(second)[0] - self._reach(first)[1]) > 0
        }
        return max(rises, key=rises.__getitem__, default=None)

    def deciding(self) -> list[Probe]:
        """Return the probes on which the answer rests."""
        known = [one for one in self._inner if not math.isnan(one.metric.value)]
        trials = max((one.trials for one in known), default=0)
        return [one for one in (self.above, *(one for one in known if one.trials == trials), self.below) if one]

    def _crossing(self) -> float:
        """Fit a falling curve to the probes, and interpolate it: on a logarithmic scale, if it is positive."""
        from scipy.optimize import isotonic_regression

        if not (probes := self.deciding()):
            return math.nan
        metrics, weights, target = [p.metric.value for p in probes], [p.trials for p in probes], self._goal.target
        fitted = isotonic_regression(metrics, weights=weights, increasing=False).x.tolist()
        index = next((index for index, value in enumerate(fitted) if value <= target), None)
        if not index:
            return math.nan if index is None else probes[0].value
        ends = fitted[index - 1], target, fitted[index]
        start, level, end = map(math.log, ends) if ends[2] > 0 else ends
        first, last = probes[index - 1].value, probes[index].value
        return float(first + (last - first) * (start - level) / (start - end))

    def _splits(self, trials: int) -> list[float]:
        """Return the values that bring either end nearer, at so many trials. An end of the range is tried last."""
        first = self.above.value if self.above else self._goal.low
        last = self.below.value if self.below else self._goal.high
        tried = [one.value for one in self._inner if one.trials >= trials or self._is_above(one)]
        found = []
        for gap in [(first, tried[0]), (tried[-1], last)] if tried else [(first, last)]:
            middle = self._middle(*gap) if gap[1] - gap[0] > SLACK * (last - first) else None
            untried = (one.value for one in self._inner if one.value in gap and one.value not in tried)
            found += list(untried) if middle is None else [middle]
        return found

    def _middle(self, first: float, last: float) -> float | None:
        """Prefer a probe near the middle, since it has a part of its trials already."""
        near = [one for one in self._inner if abs(one.value - (first + last) / 2) <= (last - first) / 5]
        return max(near, key=lambda one: one.trials).value if near else self._goal.between(first, last)

    def _doubted(self, trials: int) -> dict[float, int]:
        """Give more trials to the probes that a falling metric would not give, until they are sure or are gone."""
        target, last_above = self._goal.target, max((p.value for p in self._inner if self._is_above(p)), default=None)
        early = [p for p in self._inner if last_above is not None and p.value < last_above and p.metric.value <= target]
        late = [p for p in self.probes if self.below and p.value > self.below.value and p.metric.value > target]
        doubted = [*early[:1], *(one for one in late if not self._is_above(one))]
        return {one.value: self._more_than(one.trials) for one in doubted if one.trials < trials}

    def _more_than(self, trials: int) -> int:
        more = FIRST_TRIALS
        while more <= trials:
            more *= GROWTH
        return more if 2 * more <= self._most else self._most

    def _is_above(self, probe: Probe) -> bool:
        return self._reach(probe)[0] > self._goal.target

    def _reach(self, probe: Probe) -> tuple[float, float]:
        value, low, high, _ = probe.metric
        more = 0 if probe.trials >= self._most else EARLY_REACH - 1
        return (low - more * (value - low), high + more * (high - value)) if more and low < high else (low, high)
