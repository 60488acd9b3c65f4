"""Computing single trials for a comparison: in the driver, or else on a worker."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from mmpgd.plugins.isolation import variables_kept
from mmpgd.runner.executor import Executor
from mmpgd.runner.judging import Compute, Finding, Sample, Verdict
from mmpgd.runner.plan import Plan, Task
from mmpgd.sweep.components.base import users_values
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.trial import Trial, run_trial
from mmpgd.system.signals import StopRequest
from mmpgd.validation import InputError

Judge = Callable[[Sequence[Sample], Compute], Verdict]


class Recomputer:
    """Computes samples in the driver, or on a worker if the driver lacks what they need.

    Args:
        prepare: gives a detector its time limit, and a process of its own if it needs one.
        workers: gives the run's workers a plan. A serial run has none.
    """

    def __init__(
        self,
        stop: StopRequest,
        prepare: Callable[[Entry], Entry],
        workers: Callable[[Plan], AbstractContextManager[Executor]] | None,
    ) -> None:
        self._stop, self._prepare, self._workers = stop, prepare, workers
        self._last: tuple[Entry, ...] = ()

    def verdict(self, judge: Judge, samples: Sequence[Sample]) -> Verdict:
        """Compute as many of the samples as a judge asks for, and return its verdict."""
        samples = [replace(one, entries=tuple(map(self._prepare, one.entries))) for one in samples]
        if self._workers is None or not samples:
            return judge(samples, self._here)
        with contextlib.suppress(InputError):
            if (found := self.verdict_here(judge, samples)).finding is not Finding.FAILED:
                return found
        with self._on_workers(samples) as compute:
            return judge(samples, compute)

    def verdict_here(self, judge: Judge, samples: Sequence[Sample]) -> Verdict:
        """Judge in the driver, and leave the variables of the user's code as the workers are to get them."""
        with _variables_kept(samples):
            return judge(samples, self._here)

    def trial(self, sample: Sample) -> Trial:
        """Compute one sample in the driver."""
        with _variables_kept([sample]):
            return self._here(replace(sample, entries=tuple(map(self._prepare, sample.entries))))

    def _here(self, sample: Sample) -> Trial:
        for entry in self._last:  # each trained copy has a process of its own, and there may be hundreds
            if entry.remote is not None and entry not in sample.entries:
                entry.remote.close()
        self._last = sample.entries
        with self._stop.at_once():
            trial = run_trial(sample.point, sample.trial, sample.entries, sample.metrics)
        self._stop.check()
        return trial

    @contextlib.contextmanager
    def _on_workers(self, samples: Sequence[Sample]) -> Iterator[Compute]:
        plan, tasks, places = Plan([]), dict[int, Task](), dict[Entry, int]()
        for index, sample in enumerate(samples):
            plan.points.append(sample.point)
            plan.metrics.append(sample.metrics)
            detectors = tuple(places.setdefault(entry, len(places)) for entry in sample.entries)
            tasks[id(sample)] = Task(index, sample.trial, detectors)
        plan.entries += places

        def compute(sample: Sample) -> Trial:
            while not executor.has_room():
                self._stop.check()
                executor.collect(wait=True)
            executor.submit(tasks[id(sample)])
            parts: list[tuple[Task, Trial]] = []
            while executor.pending:  # after the death of a worker, the detectors come back one by one
                self._stop.check()
                parts += executor.collect(wait=True)
            found = dict(pair for task, trial in parts for pair in zip(task.detectors, trial.outcomes, strict=True))
            return replace(parts[0][1], outcomes=[found[one] for one in tasks[id(sample)].detectors])

        assert self._workers is not None
        with self._workers(plan) as executor:
            yield compute


def _variables_kept(samples: Sequence[Sample]) -> AbstractContextManager[None]:
    every = [sample.point.component for sample in samples]
    every += [entry.component for sample in samples for entry in sample.entries]
    every += [metric.component for sample in samples for metric in sample.metrics]
    return variables_kept(users_values(every))
