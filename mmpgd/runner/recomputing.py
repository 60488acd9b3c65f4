"""Computing a few trials again, and what their comparison with other rows shows."""

import contextlib
import enum
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from mmpgd.plugins.isolation import variables_kept
from mmpgd.runner.executor import Executor
from mmpgd.runner.plan import Plan, Task
from mmpgd.sweep.agreement import same_draw, same_outcome, same_ranking
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Outcome, Trial, run_trial
from mmpgd.sweep.user_metric import UserMetric
from mmpgd.system.signals import StopRequest
from mmpgd.validation import InputError

T = TypeVar("T")

TRIALS = 3
"""How many trials one comparison computes."""


class Finding(enum.Enum):
    """What a comparison has shown."""

    SAME = enum.auto()
    DIFFERENT = enum.auto()
    UNREPEATABLE = enum.auto()
    """Two computations in one process differ too, so a difference means nothing."""
    FAILED = enum.auto()
    """The detector raises on every trial that was tried."""
    UNKNOWN = enum.auto()
    """No trial could be compared."""


class Verdict(NamedTuple):
    """A finding, and the words for a message."""

    finding: Finding
    detail: str = ""


@dataclass(frozen=True)
class Sample:
    """A trial to compute, with the detectors as they run at its point, and what is expected of it."""

    point: Point
    trial: int
    entries: tuple[Entry, ...]
    expected: Trial
    metrics: tuple[UserMetric, ...] = ()


Compute = Callable[[Sample], Trial]


def spread(items: Sequence[T]) -> list[T]:
    """Pick ``TRIALS`` items from the first to the last. Of too few, some come twice.

    >>> spread(range(9)), spread("ab")
    ([0, 4, 8], ['a', 'a', 'b'])
    """
    return [items[index * (len(items) - 1) // (TRIALS - 1)] for index in range(TRIALS)]


def detector_verdict(samples: Sequence[Sample], compute: Compute) -> Verdict:
    """Compare one detector's outcomes. A trial that fails shows nothing, unless all do."""
    errors, agreed = [], False
    for sample in samples:
        first, expected = compute(sample), sample.expected.outcomes[0]
        if (found := first.outcomes[0]).error is not None:
            errors.append(found.error.strip().splitlines()[-1])
        elif first.checksum != sample.expected.checksum:
            continue
        elif same_outcome(expected, found):
            agreed = True
        else:
            rounds_otherwise = False
            for _ in range(TRIALS):  # a random detector whose scores are 0 and 1 often repeats itself by chance
                if not same_ranking(found, again := compute(sample).outcomes[0]):
                    return Verdict(Finding.UNREPEATABLE)
                rounds_otherwise |= _rounds_otherwise(found, again)
            if not (rounds_otherwise and same_ranking(expected, found)):
                return Verdict(Finding.DIFFERENT, f"trial {sample.trial} of point {sample.point.id}")
            agreed = True
    if agreed or not errors:
        return Verdict(Finding.SAME if agreed else Finding.UNKNOWN)
    slow = all("time limit" in error for error in errors)
    return Verdict(Finding.UNKNOWN if slow else Finding.FAILED, errors[0])


def _rounds_otherwise(one: Outcome, other: Outcome) -> bool:
    """Rounding that changes from call to call can change the misses too, where two scores nearly tie."""
    return one.scores is not None and other.scores is not None and not np.array_equal(one.scores, other.scores)


def scenario_verdict(samples: Sequence[Sample], compute: Compute) -> Verdict:
    """Compare the draws, and the scores of built-in detectors, which show a change of the stored statistics too."""

    def agree(one: Trial, other: Trial) -> bool:
        pairs = zip(one.outcomes, other.outcomes, strict=False)
        return same_draw(one, other) and all(b.error is not None or same_ranking(a, b) for a, b in pairs)

    for sample in samples:
        if not agree(sample.expected, first := compute(sample)):
            if not agree(first, compute(sample)):
                return Verdict(Finding.UNREPEATABLE)
            return Verdict(Finding.DIFFERENT, f"trial {sample.trial} of point {sample.point.id}")
    return Verdict(Finding.SAME if samples else Finding.UNKNOWN)


class Recomputer:
    """Computes samples in the driver, or on a worker if the driver lacks what they need.

    Args:
        prepare: gives a detector its time limit, and a process of its own if it needs one.
        workers: opens the run's workers for a plan. A serial run has none.
    """

    def __init__(
        self,
        stop: StopRequest,
        prepare: Callable[[Entry], Entry],
        workers: Callable[[Plan], AbstractContextManager[Executor]] | None,
    ) -> None:
        self._stop, self._prepare, self._workers = stop, prepare, workers

    def verdict(self, judge: Callable[[Sequence[Sample], Compute], Verdict], samples: Sequence[Sample]) -> Verdict:
        """Compute as many of the samples as a judge asks for, and return its verdict."""
        samples = [replace(one, entries=tuple(map(self._prepare, one.entries))) for one in samples]
        if self._workers is None or not samples:
            return judge(samples, self._here)
        with contextlib.suppress(InputError):
            if (found := self.verdict_here(judge, samples)).finding is not Finding.FAILED:
                return found
        with self._on_workers(samples) as compute:
            return judge(samples, compute)

    def verdict_here(self, judge: Callable[[Sequence[Sample], Compute], Verdict], samples: Sequence[Sample]) -> Verdict:
        """Judge in the driver, and leave the variables of the user's code as the workers are to get them."""
        users = [entry.detector for one in samples for entry in one.entries if not entry.identity.built_in]
        users += [one.point.scenario for one in samples if one.point.built_in is None]
        users += [metric.function for one in samples for metric in one.metrics]
        with variables_kept(list({id(one): one for one in users}.values())):
            return judge(samples, self._here)

    def _here(self, sample: Sample) -> Trial:
        with self._stop.at_once():
            trial = run_trial(sample.point, sample.trial, sample.entries, sample.metrics)
        self._stop.check()
        return trial

    @contextlib.contextmanager
    def _on_workers(self, samples: Sequence[Sample]) -> Iterator[Compute]:
        plan = Plan([])
        plan.points += [one.point for one in samples]
        plan.metrics += [one.metrics for one in samples]
        plan.entries += [entry for one in samples for entry in one.entries]

        def compute(sample: Sample) -> Trial:
            point = next(index for index, one in enumerate(samples) if one is sample)
            start = sum(len(one.entries) for one in samples[:point])
            while not executor.has_room():
                self._stop.check()
                executor.collect(wait=True)
            executor.submit(Task(point, sample.trial, tuple(range(start, start + len(sample.entries)))))
            while not (finished := executor.collect(wait=True)):
                self._stop.check()
            return finished[0][1]

        assert self._workers is not None
        with self._workers(plan) as executor:
            yield compute
