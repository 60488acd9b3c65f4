"""The one step that gives runs the ids of a results folder, and that trains their detectors where it must."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mmpgd.results.alignment import aligned
from mmpgd.results.records import Record, Records
from mmpgd.results.stored_trials import StoredTrials
from mmpgd.runner.choosing import Chooser
from mmpgd.runner.fit_cache import FitCache
from mmpgd.runner.fits import Fits
from mmpgd.runner.history import History
from mmpgd.runner.plan import Plan
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.subjects import DetectorRows, MetricValues, ScenarioRows
from mmpgd.runner.trust import Trust
from mmpgd.runner.twins import with_twins_apart
from mmpgd.runner.users_code import say_what_is_edited
from mmpgd.sweep.editions import code_part, in_edition
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run
from mmpgd.sweep.training import is_trainable, trained

_TICK = 1e-4
"""Seconds between the times under which the sweeps of one run are recorded, so that they keep their order."""


class Resolver:
    """Keeps what has been chosen in one results folder. Make it while the folder is locked."""

    def __init__(self, results: Path, recomputer: Recomputer, trust: Trust) -> None:
        self._results, self._recomputer, self._trust = results, recomputer, trust
        self._records, self._stored = Records(results).every(), StoredTrials(results)
        latest = max((record.updated for record in self._records), default=0.0)
        self._now = max(time.time(), latest + _TICK)  # the clock of another machine may have been ahead
        self.chooser = Chooser(recomputer, self._now, check=trust.check)
        self._again: set[str] = set()
        self._scenarios: dict[object, ScenarioRows] = {}
        self._detectors: dict[str, DetectorRows] = {}
        self._metrics: dict[tuple[object, str], MetricValues] = {}

    def resolve(self, runs: Sequence[Run]) -> list[Run]:
        """Find the ids under which the folder knows the runs' code, and choose the rows to use."""
        runs = [aligned(with_twins_apart(run, self._recomputer), self._records) for run in runs]
        self._again = self._trust.labels(runs)
        say_what_is_edited(runs, self._records)
        for label in sorted(self._again):
            say(f"{label} is computed again, as asked. Its earlier rows stay in the files, but are no longer shown.")
        return self.extend(runs)

    def extend(self, runs: Sequence[Run]) -> list[Run]:
        """Choose the rows to use at the points that resolved runs have gained."""
        runs = list(map(self._with_scenario, runs))
        places: dict[str, list[Point]] = {}
        for run in runs:
            for index, point in enumerate(run.points):
                for entry in run.entries_at(index):
                    places.setdefault(entry.identity.id, []).append(point)
        for key, entry in {entry.identity.id: entry for run in runs for entry in run.entries}.items():
            if key not in self._detectors:
                names = {run.name for run in runs if any(one.identity.id == key for one in run.entries)}
                self._detectors[key] = self._subject(entry, History.of(entry.identity, self._records, names))
            subject, points = self._detectors[key], places.get(key, [])
            self.chooser.choose(subject, points, recompute=entry.identity.label in self._again)
            if isinstance(subject, Fits):
                subject.take(points)
        return [self._with_metrics(self.with_detectors(run)) for run in runs]

    def with_detectors(self, run: Run) -> Run:
        """Return a resolved run with the detectors that are trained so far."""
        return replace(run, entries=tuple(self._detectors[one.identity.id].applied(one) for one in run.entries))

    def save(self, runs: Sequence[Run]) -> list[Record]:
        """Store the records of resolved runs."""
        saved, folder = [], Records(self._results)
        for index, run in enumerate(runs):
            saved.append(replace(Record.of(self.with_detectors(run)), updated=self._now + index * _TICK))
            folder.save(saved[-1])
        return saved

    def fits_in(self, plan: Plan) -> list[tuple[Fits, Point]]:
        """List where a trained detector lacks trials, or has never been trained."""
        found, fits = [], {code_part(key): one for key, one in self._detectors.items() if isinstance(one, Fits)}
        for index, point in enumerate(plan.points if fits else ()):
            unfinished = plan.unfinished_at(index)
            for entry in plan.entries_at(index):
                own = fits.get(code_part(entry.identity.id))
                if own and (entry in unfinished or not own.editions.at(point.id)):
                    found.append((own, point))
        return found

    def tell_of_lost_fits(self) -> None:
        """Say so if rows are shown that could not be checked."""
        for subject in self._detectors.values():
            if isinstance(subject, Fits):
                subject.tell_of_lost()

    def _subject(self, entry: Entry, history: History) -> DetectorRows:
        if is_trainable(entry.detector):
            return Fits(entry, history, self._stored, self._recomputer)
        return DetectorRows(entry, history, self._stored)

    def _with_scenario(self, run: Run) -> Run:
        if not run.points[0].component.can_drift:
            return run
        if run.sweep not in self._scenarios:
            history = History.of(run.scenario, self._records, [run.name])
            self._scenarios[run.sweep] = ScenarioRows(run, history, self._stored)
        subject = self._scenarios[run.sweep]
        self.chooser.choose(subject, run.points, recompute=run.scenario.name in self._again)
        return subject.applied(run)

    def _with_metrics(self, run: Run) -> Run:
        metrics = []
        for metric in run.metrics:
            if (key := (run.sweep, metric.identity.id)) not in self._metrics:
                history = History.of(metric.identity, self._records, [run.name])
                self._metrics[key] = MetricValues(metric, history, self._results)
            subject = self._metrics[key]
            subject.entries = run.entries
            self.chooser.choose(subject, run.points, recompute=metric.identity.name in self._again)
            metrics.append(metric.with_editions(subject.editions))
        return replace(run, metrics=tuple(metrics))


def as_in_last_run(entry: Entry, point: Point, name: str, records: Sequence[Record]) -> Entry:
    """Return a detector as it ran at a point, for a replay. One whose fit is gone is trained, and nothing is kept."""
    if not is_trainable(entry.detector):
        return entry
    for edition in History.of(entry.identity, records, [name]).at(point)[:1]:
        if fit := FitCache(entry).load(point.id, in_edition(entry.identity.id, edition)):
            return entry.running(fit.detector)
    say(f"Training {entry.identity.label}, since the cache has no fit of this point.")
    return trained(entry, point)
