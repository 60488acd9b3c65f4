"""Which trials are missing, and in which order to compute them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.stopping import Until
from mmpgd.sweep.trial import Trial
from mmpgd.validation import InputError


@dataclass(frozen=True)
class Task:
    """One trial. The point and the detectors are indices into a ``Plan``'s lists."""

    point: int
    trial: int
    detectors: tuple[int, ...]


class _Goal:
    """What one sweep wants at one point. Its stopping rule sees the trials in index order, never in arrival order."""

    def __init__(self, detectors: list[int], trials: int, until: Until | None) -> None:
        self.detectors, self.trials, self._until = detectors, trials, until
        self._seen, self._total, self._squares = 0, np.zeros(len(detectors)), np.zeros(len(detectors))

    def advance(self, progress: "_Progress") -> None:
        while self._until is not None and self._seen < self.trials:
            misses = np.array([progress.misses[detector][self._seen] for detector in self.detectors]) - 1.0
            if misses.min() < 0:
                return
            self._seen, self._total, self._squares = self._seen + 1, self._total + misses, self._squares + misses**2
            if self._until.met(self._seen, self._total, self._squares, progress.n_active).all():
                self.trials = self._seen


class _Progress:
    """What is known at one point. ``misses`` holds each trial's count plus 1, and 0 where it is missing."""

    def __init__(self, n_active: int, goals: list[_Goal]) -> None:
        size = max(goal.trials for goal in goals)
        self.n_active, self.goals = n_active, goals
        self.misses = {detector: np.zeros(size, np.int32) for goal in goals for detector in goal.detectors}
        self.checksums = np.zeros(size, np.int64)

    def wanted(self, trial: int) -> tuple[int, ...]:
        detectors = {detector for goal in self.goals if trial < goal.trials for detector in goal.detectors}
        return tuple(sorted(detector for detector in detectors if not self.misses[detector][trial]))

    def missing(self) -> int:
        missing = np.zeros(max(goal.trials for goal in self.goals), dtype=bool)
        for goal in self.goals:
            for detector in goal.detectors:
                missing[: goal.trials] |= self.misses[detector][: goal.trials] == 0
        return int(missing.sum())


class Plan:
    """The sweeps' points and detectors, each once, however many sweeps share it."""

    def __init__(self, sweeps: Sequence[Sweep]) -> None:
        points: dict[str, tuple[Point, list[_Goal]]] = {}
        entries: dict[str, Entry] = {}
        for sweep in sweeps:
            own = {entry.identity.id: entry for entry in sweep.entries()}
            entries |= own
            detectors = [list(entries).index(detector_id) for detector_id in own]
            for point in sweep.points:
                points.setdefault(point.id, (point, []))[1].append(_Goal(detectors, sweep.trials, sweep.until))
        self.entries, self.points = list(entries.values()), [point for point, _ in points.values()]
        self._progress = [_Progress(point.scenario.n_active, goals) for point, goals in points.values()]

    def entries_at(self, point: int) -> list[Entry]:
        """Return the detectors that run at a point."""
        return [self.entries[detector] for detector in self._progress[point].misses]

    def restore(self, point: int, rows: pa.Table) -> None:
        """Take note of a point's stored rows. Failed trials count as missing, so they are tried again."""
        progress = self._progress[point]
        rows = rows.filter(pc.and_(pc.less(rows["trial"], len(progress.checksums)), pc.is_valid(rows["misses"])))
        progress.checksums[rows["trial"].to_numpy()] = rows["checksum"].to_numpy()
        for detector, misses in progress.misses.items():
            own = rows.filter(pc.equal(rows["detector_id"], self.entries[detector].identity.id))
            misses[own["trial"].to_numpy()] = own["misses"].to_numpy() + 1
        for goal in progress.goals:
            goal.advance(progress)

    def missing(self) -> int:
        """Count the trials that are still to be computed, if no further point stops early."""
        return sum(progress.missing() for progress in self._progress)

    def tasks(self) -> Iterator[Task]:
        """Yield trial 0 of every point, then trial 1, and so on, so that the points fill evenly."""
        trial = 0
        while any(trial < goal.trials for progress in self._progress for goal in progress.goals):
            for point, progress in enumerate(self._progress):
                if detectors := progress.wanted(trial):
                    yield Task(point, trial, detectors)
            trial += 1

    def accept(self, task: Task, trial: Trial) -> bool:
        """Take note of a finished trial, and say whether it has stopped its point early."""
        progress = self._progress[task.point]
        if trial.checksum:
            if progress.checksums[task.trial] not in (0, trial.checksum):
                raise InputError(
                    f"trial {task.trial} of point {self.points[task.point].id}, drawn on {trial.host}, is not the "
                    "realization that the stored detectors saw, so it was refused. Use the release of mmpgd that "
                    "stored them, or another --results."
                )
            progress.checksums[task.trial] = trial.checksum
        for detector, outcome in zip(task.detectors, trial.outcomes, strict=True):
            progress.misses[detector][task.trial] = 1 + (
                progress.n_active if outcome.misses is None else outcome.misses
            )
        before = [goal.trials for goal in progress.goals]
        for goal in progress.goals:
            goal.advance(progress)
        return before != [goal.trials for goal in progress.goals]
