"""Where trials run."""

from typing import Protocol

from mmpgd.runner.plan import Plan, Task
from mmpgd.sweep.trial import Trial, run_trial
from mmpgd.system.signals import StopRequest


class Executor(Protocol):
    """A bounded window of tasks. Every submitted task comes back exactly once, whole or detector by detector."""

    @property
    def pending(self) -> int:
        """How many tasks are in the window."""

    def is_starting(self) -> bool:
        """Say whether its workers have yet to be heard of."""

    def has_room(self) -> bool:
        """Say whether the window takes another task."""

    def submit(self, task: Task) -> None:
        """Add a task to the window."""

    def collect(self, *, wait: bool) -> list[tuple[Task, Trial]]:
        """Return finished tasks, after waiting a moment for one if asked to."""


class Serial:
    """Runs one trial at a time in this process, where a debugger reaches it."""

    def __init__(self, plan: Plan, stop: StopRequest) -> None:
        self._plan, self._stop = plan, stop
        self._tasks: list[Task] = []

    @property
    def pending(self) -> int:
        return len(self._tasks)

    def is_starting(self) -> bool:
        return False

    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, *, wait: bool) -> list[tuple[Task, Trial]]:
        if not (wait and self._tasks):
            return []
        task = self._tasks.pop()
        entries = [self._plan.entries[detector] for detector in task.detectors]
        with self._stop.at_once():
            trial = run_trial(self._plan.points[task.point], task.trial, entries, self._plan.metrics[task.point])
        self._stop.check()  # a detector may have caught the signal's exception, and returned an unfinished answer
        return [(task, trial)]
