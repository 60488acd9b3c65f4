"""Which trials are missing, and in which order to compute them."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mmpgd.metrics import targets_in
from mmpgd.metrics.intervals import moments
from mmpgd.numerics.arrays import Mask
from mmpgd.results.stops import is_met
from mmpgd.results.writer import Writer
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run
from mmpgd.sweep.stopping import Until, assumed_active
from mmpgd.sweep.trial import Trial
from mmpgd.sweep.user_metric import UserMetric
from mmpgd.validation import InputError

LOOK_AHEAD = 256
"""The most trials that a stopping rule looks at in one step."""


@dataclass(frozen=True)
class Task:
    """One trial. The point and the detectors are indices into a ``Plan``'s lists."""

    point: int
    trial: int
    detectors: tuple[int, ...]


class _Goal:
    """What one sweep wants at one point. Its stopping rule sees the trials in index order, never in arrival order."""

    def __init__(self, detectors: list[int], trials: int, sweep: Sweep) -> None:
        self.detectors, self.trials, self.until = detectors, trials, sweep.until
        self.failures_to_give_up = sweep.failures_to_give_up
        self._seen, self._sums = 0, moments(np.zeros((len(detectors), 1)), 0)
        self.p_fa = next(iter(targets_in(sweep.metric, sweep.metrics)), None) if sweep.until else None
        self._looked = 0

    def look(self, progress: "_Progress", meets: Callable[[Until, float, int], bool]) -> bool:
        """Apply a rule on P_MD at a false-alarm rate where a look is due, and say whether it has stopped the point."""
        while self.until and self.p_fa and (due := self.until.next_look(self._looked)) < self.trials:
            while self._seen < due and all(progress.misses[detector][self._seen] for detector in self.detectors):
                self._seen += 1
            if self._seen < due:
                break
            self._looked = due
            if meets(self.until, self.p_fa, due):
                self.trials = due
                return True
        return False

    def advance(self, progress: "_Progress") -> bool:
        """Apply the rule to the trials that have become complete, and say whether it has stopped the point."""
        while self.until is not None and self.p_fa is None and self._seen < self.trials:
            if not all(progress.misses[detector][self._seen] for detector in self.detectors):
                break
            block = slice(self._seen, min(self._seen + LOOK_AHEAD, self.trials))
            misses = np.array([progress.misses[detector][block] for detector in self.detectors]) - 1
            count = int(np.append((misses >= 0).all(0), False).argmin())
            active = np.array([progress.active[detector][block][:count] for detector in self.detectors])
            sums = self._sums + moments(misses[:, :count], active).cumsum(-1)
            met = self.until.met_by(self._seen + 1 + np.arange(count), sums).all(0)
            if met.any():
                self._seen, asked = self._seen + int(met.argmax()) + 1, self.trials
                self.trials = self._seen
                return self.trials < asked
            self._seen, self._sums = self._seen + count, sums[..., -1:]
        return False


class _Progress:
    """What is known at one point.

    ``misses`` holds each trial's count plus 1, and 0 where it is missing. ``active`` holds its K, for stopping rules.
    With users' metrics, ``had`` says by detector which rows were stored before the run, and then which values of each
    metric. A trial that lacks a value is ``unmeasured``: its detector runs again, but its row is not stored again.
    """

    def __init__(self, point: Point, goals: list[_Goal]) -> None:
        size = max(goal.trials for goal in goals)
        self.assumed_active, self.goals = assumed_active(point.fields), goals
        self.stoppable = [goal for goal in goals if goal.until is not None]
        self.misses = {detector: np.zeros(size, np.int32) for goal in goals for detector in goal.detectors}
        self.active = {detector: np.zeros(size, np.int32) for goal in self.stoppable for detector in goal.detectors}
        self.checksums = np.zeros(size, np.int64)
        self.had: dict[int, Mask] = {}
        self.unmeasured: dict[int, Mask] = {}
        self._failures_to_give_up, self._failures = min(goal.failures_to_give_up for goal in goals), Counter[int]()
        self.given_up: set[int] = set()

    def note_failure(self, detector: int, trial: int) -> None:
        self._failures[detector] += trial < self._failures_to_give_up
        if self._failures[detector] == self._failures_to_give_up > 0:
            self.given_up.add(detector)

    def lacks(self, detector: int, trials: int | slice) -> Any:
        lacking = (self.misses[detector][trials] == 0) & (detector not in self.given_up)
        return lacking | self.unmeasured[detector][trials] if self.unmeasured else lacking

    def wanted(self, trial: int) -> tuple[int, ...]:
        detectors = {detector for goal in self.goals if trial < goal.trials for detector in goal.detectors}
        return tuple(sorted(detector for detector in detectors if self.lacks(detector, trial)))

    def missing(self) -> int:
        missing = np.zeros(max(goal.trials for goal in self.goals), dtype=bool)
        for goal in self.goals:
            for detector in goal.detectors:
                missing[: goal.trials] |= self.lacks(detector, slice(goal.trials))
        return int(missing.sum())


def _is_met(writer: Writer, point: Point, ids: list[str], until: Until, p_fa: float, trials: int) -> bool:
    return is_met(until, p_fa, writer.flushed(point), ids, trials)


class Plan:
    """The sweeps' points and detectors, each once, however many sweeps share it.

    A detector that is trained has an entry for each point, and so has each edition of a detector.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        points: dict[str, tuple[Point, list[_Goal]]] = {}
        entries: dict[tuple[str, str], tuple[int, Entry]] = {}
        metrics: dict[str, dict[str, UserMetric]] = {}
        for run in runs:
            for point, trials, wanted in run.wanted():
                metrics.setdefault(point.id, {}).update({one.identity.id_at(point.id): one for one in run.metrics})
                detectors = []
                for entry in wanted:
                    key = entry.identity.id_at(point.id), point.id if point.id in entry.trained else ""
                    detectors.append(entries.setdefault(key, (len(entries), entry.at(point.id)))[0])
                points.setdefault(point.id, (point, []))[1].append(_Goal(detectors, trials, run.sweep))
        self.entries, self.points = [entry for _, entry in entries.values()], [point for point, _ in points.values()]
        self.metrics = [tuple(at_point.values()) for at_point in metrics.values()]
        self._progress = [_Progress(point, goals) for point, goals in points.values()]

    def look(self, point: int, writer: Writer) -> bool:
        """Apply the stopping rules that read a point's stored scores, and say whether one has stopped it.

        Call it once the accepted trials have been given to the writer.
        """
        progress, stopped = self._progress[point], False
        for goal in (goal for goal in progress.stoppable if goal.p_fa):
            ids = [self.entries[detector].identity.id for detector in goal.detectors]
            stopped |= goal.look(progress, functools.partial(_is_met, writer, self.points[point], ids))
        return stopped

    def entries_at(self, point: int) -> list[Entry]:
        """Return the detectors that run at a point."""
        return [self.entries[detector] for detector in self._progress[point].misses]

    def unfinished_at(self, point: int) -> list[Entry]:
        """Return the detectors that lack a trial at a point."""
        progress = self._progress[point]
        lacking = {d for goal in progress.goals for d in goal.detectors if progress.lacks(d, slice(goal.trials)).any()}
        return [self.entries[detector] for detector in sorted(lacking)]

    def restore(self, point: int, writer: Writer) -> None:
        """Take note of a point's stored rows. Failed trials count as missing, so they are tried again."""
        progress, rows = self._progress[point], writer.open(self.points[point])
        rows = rows.filter(pc.and_(pc.less(rows["trial"], len(progress.checksums)), pc.is_valid(rows["misses"])))
        progress.checksums[rows["trial"].to_numpy()] = rows["checksum"].to_numpy()
        for detector, misses in progress.misses.items():
            own = rows.filter(pc.equal(rows["detector_id"], self.entries[detector].identity.id))
            misses[own["trial"].to_numpy()] = own["misses"].to_numpy() + 1
            if detector in progress.active:
                progress.active[detector][own["trial"].to_numpy()] = pc.list_value_length(own["active"]).to_numpy()
        for goal in progress.goals:
            goal.advance(progress)
        self.look(point, writer)
        ids = [metric.identity.id_at(self.points[point].id) for metric in self.metrics[point]]
        values = [writer.open(self.points[point], metric_id) for metric_id in ids]
        for detector, misses in progress.misses.items() if values else ():
            own_id, trials = self.entries[detector].identity.id, np.arange(len(misses))
            stored = [one.filter(pc.equal(one["detector_id"], own_id))["trial"].to_numpy() for one in values]
            progress.had[detector] = np.array([misses > 0, *(np.isin(trials, one) for one in stored)])
            progress.unmeasured[detector] = np.asarray(~progress.had[detector].all(0))

    def unmeasured(self) -> list[str]:
        """Name the users' metrics for which a detector has to run again on a stored trial."""
        names = [
            metric.identity.name
            for progress, metrics in zip(self._progress, self.metrics, strict=True)
            for goal in progress.goals
            for had in (progress.had[detector][:, : goal.trials] for detector in goal.detectors if metrics)
            for metric, values in zip(metrics, had[1:], strict=True)
            if (had[0] & ~values).any()
        ]
        return list(dict.fromkeys(names))

    def write(self, task: Task, trial: Trial, writer: Writer) -> None:
        """Store what was missing of a trial that has been accepted."""
        point, had = self.points[task.point], self._progress[task.point].had
        detectors = [self.entries[index].identity for index in task.detectors]
        if not had:
            writer.add(point, task.trial, detectors, trial)
            return
        for index, detector, outcome in zip(task.detectors, detectors, trial.outcomes, strict=True):
            has_row, *has_values = had[index][:, task.trial]
            if not has_row:
                writer.add(point, task.trial, [detector], replace(trial, outcomes=[outcome]))
            for metric, value, is_stored in zip(self.metrics[task.point], outcome.metrics, has_values, strict=False):
                if not is_stored:
                    writer.add_value(point, task.trial, detector, metric.identity, outcome.misses, value)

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
        """Take note of a finished trial, and say whether it has stopped its point, or a detector there, early."""
        progress = self._progress[task.point]
        if trial.checksum:
            if progress.checksums[task.trial] not in (0, trial.checksum):
                advice = "Use the release of mmpgd that stored them"
                if self.points[task.point].component.can_drift:
                    advice = "Its draws do not repeat, or its data have changed. Try mmpgd.check_scenario"
                raise InputError(
                    f"trial {task.trial} of point {self.points[task.point].id}, drawn on {trial.host}, is not the "
                    f"realization that the stored detectors saw, so it was refused. {advice}, or another --results."
                )
            progress.checksums[task.trial] = trial.checksum
        count, given_up = len(trial.active) if trial.checksum else progress.assumed_active, len(progress.given_up)
        for detector, outcome in zip(task.detectors, trial.outcomes, strict=True):
            if progress.had:
                progress.unmeasured[detector][task.trial] = False
                if progress.had[detector][0, task.trial]:
                    continue
            progress.misses[detector][task.trial] = 1 + (count if outcome.misses is None else outcome.misses)
            if outcome.misses is None:
                progress.note_failure(detector, task.trial)
            if detector in progress.active:
                progress.active[detector][task.trial] = count
        return sum(goal.advance(progress) for goal in progress.stoppable) > 0 or len(progress.given_up) > given_up
