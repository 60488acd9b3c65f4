"""The loop that hands out missing trials, and stores what comes back."""

import contextlib
from dataclasses import dataclass, field

from mmpgd.results.records import Record
from mmpgd.results.writer import Writer
from mmpgd.runner.executor import Executor
from mmpgd.runner.plan import Plan, Task
from mmpgd.runner.progress import Progress, say
from mmpgd.runner.worker_check import WorkerCheck
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Trial
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.validation import InputError


@dataclass(frozen=True)
class Failure:
    """A detector's first failure in a run."""

    point: Point
    trial: int
    detector: str
    traceback: str


@dataclass
class Tally:
    """How many trials a run computed, how many rows failed, and each detector's first failure.

    Args:
        records: the sweeps as they were run, each with the editions that it used.
        said: the notices that have been given.
        failing: the point's id and the trial of each failed row, by the detector's label.
    """

    computed: int = 0
    failed: int = 0
    failures: dict[str, Failure] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    said: set[str] = field(default_factory=set)
    failing: dict[str, set[tuple[str, int]]] = field(default_factory=dict)

    def count(self, point: Point, trial: int, label: str, error: str | None) -> None:
        """Take note of a row. Each round of a search tries the failed ones again, and only the last attempt counts."""
        if error is None and label not in self.failing:
            return
        own = self.failing.setdefault(label, set())
        before = len(own)
        (own.discard if error is None else own.add)((point.id, trial))
        self.failed += len(own) - before
        if not own:
            del self.failing[label], self.failures[label]
        elif error is not None and label not in self.failures:
            self.failures[label] = Failure(point, trial, label, error)
            say(f"{label} failed on trial {trial}: {error.strip().splitlines()[-1]}")


def drive(
    plan: Plan,
    executor: Executor,
    writer: Writer,
    stop: StopRequest,
    tally: Tally,
    check: WorkerCheck,
    unrepeatable: set[str],
) -> None:
    """Compute a plan. ``unrepeatable`` has the labels of the code of which that has been said already."""
    progress, tasks, said = Progress(plan.missing()), plan.tasks(), tally.said

    def store(finished: list[tuple[Task, Trial]]) -> None:
        # A stopping rule waits for its next trial, so in reverse it sees a whole batch in one step.
        stopped_early = [plan.accept(task, trial) for task, trial in reversed(finished)]
        for task, trial in finished:
            point, detectors = plan.points[task.point], [plan.entries[index].identity for index in task.detectors]
            plan.write(task, trial, writer)
            for detector, outcome in zip(detectors, trial.outcomes, strict=True):
                for notice in (notice for notice in outcome.notices if notice not in said):
                    said.add(notice)
                    if not (detector.label in unrepeatable and "gave two answers" in notice):  # the check has said it
                        say(notice)
                tally.count(point, task.trial, detector.label, outcome.error)
            tally.computed += 1
            progress.advance()
        stopped_early += [plan.look(point, writer) for point in {task.point for task, _ in finished}]
        if any(stopped_early):
            progress.expect(plan.missing())

    try:
        task = next(tasks, None)
        while task is not None or executor.pending:
            stop.check()
            while task is not None and executor.has_room():
                executor.submit(task)
                task = next(tasks, None)
            finished = executor.collect(wait=True)
            for done, trial in finished:
                check.compare(done, trial)
            store(finished)
            writer.keep_up()
    except Stopped:
        store(check.without_due(executor.collect(wait=False)))
        raise
    except InputError:
        with contextlib.suppress(InputError):
            store(check.without_due(executor.collect(wait=False)))
        stop.check()  # a signal to a whole job reaches its workers too
        raise
    finally:
        progress.close()
        writer.flush()
