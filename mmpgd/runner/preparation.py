"""What a run settles before its first trial: its detectors, the stored rows that it uses, and its training."""

import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mmpgd.results.records import Record, Records
from mmpgd.runner.fit_cache import FitCache
from mmpgd.runner.fits import Fits
from mmpgd.runner.metric_check import MetricCheck
from mmpgd.runner.plan import Plan
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Compute, Finding, Recomputer, Sample, Verdict, spread
from mmpgd.runner.row_check import History, RowCheck
from mmpgd.runner.users_code import say_what_is_edited
from mmpgd.sweep.agreement import same_outcome
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.editions import code_part, in_edition
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.training import is_trainable, trained
from mmpgd.sweep.trial import Trial
from mmpgd.sweep.unique_labels import with_own_labels
from mmpgd.validation import InputError, find_name, match_name

_TICK = 1e-4
"""Seconds between the times under which the sweeps of one run are recorded, so that they keep their order."""


@dataclass(frozen=True, kw_only=True)
class Trust:
    """How far a run trusts stored rows; see ``mmpgd.run``."""

    check: bool = True
    recompute: DetectorLike | Iterable[DetectorLike] = ()

    def labels(self, sweeps: Sequence[Sweep]) -> set[str]:
        """Name the detectors, and the users' scenarios and metrics, that are to be computed again."""
        given = self.recompute
        alone = isinstance(given, str | os.PathLike) or callable(given) or not isinstance(given, Iterable)
        if not (listed := [given] if alone else list(given)):  # type: ignore[arg-type]
            return set()
        entries = [entry for sweep in sweeps for entry in sweep.entries()]
        known = {own.name: {own.name} for own in map(Sweep.scenario_identity, sweeps) if not own.built_in}
        metrics = {name: function for sweep in sweeps for name, function in sweep.metrics.items()}
        known |= {name: {name} for name in metrics}
        for entry in entries:
            for name in (entry.identity.name, entry.identity.label):
                known.setdefault(name, set()).add(entry.identity.label)
        found = set[str]()
        for one in listed:
            if isinstance(one, str) and (find_name(one, known) or not (".m" in one.lower() or ":" in one)):
                found |= known[match_name("detector to compute again", one, known)]
                continue
            if named := {name for name, function in metrics.items() if id(function) == id(one)}:
                found |= named
                continue
            own = Entry.of(one).identity  # type: ignore[arg-type]
            labels = {entry.identity.label for entry in entries if entry.detector is one or entry.identity == own}
            if not labels:
                raise InputError(f"{own.label} is to be computed again, but is not one of the sweep's detectors")
            found |= labels
        return found


class Preparation:
    """Settles a run's sweeps in one results folder. Make it while the folder is locked."""

    def __init__(self, sweeps: Sequence[Sweep], results: Path, recomputer: Recomputer, trust: Trust) -> None:
        self._results, records = results, Records(results).every()
        latest = max((record.updated for record in records), default=0.0)
        self._now = max(time.time(), latest + _TICK)  # the clock of another machine may have been ahead
        self.rows = rows = RowCheck(results, records, recomputer, self._now, check=trust.check)
        stored = [one for record in records for one in record.detectors]
        sweeps = [_with_twins_apart(sweep, recomputer) for sweep in sweeps]
        sweeps = [sweep.with_entries(entry.as_stored(stored) for entry in sweep.entries()) for sweep in sweeps]
        measured = [one for record in records for one in record.metrics]
        sweeps = [sweep.with_metrics(one.as_stored(measured) for one in sweep.user_metrics()) for sweep in sweeps]
        again = trust.labels(sweeps)
        say_what_is_edited(sweeps, records)
        for label in sorted(again):
            say(f"{label} is computed again, as asked. Its earlier rows stay in the files, but are no longer shown.")
        self._sweeps = [
            sweep
            if sweep.points[0].built_in
            else rows.scenario(sweep, recompute=sweep.scenario_identity().name in again)
            for sweep in sweeps
        ]
        self._entries: dict[str, Entry] = {}
        self._fits: dict[str, Fits] = {}
        for entry in {entry.identity.id: entry for sweep in sweeps for entry in sweep.entries()}.values():
            own = entry.identity
            running = [sweep for sweep in self._sweeps if any(one.identity.id == own.id for one in sweep.entries())]
            points = list({point.id: point for sweep in running for point in sweep.points}.values())
            names = {sweep.name for sweep in running}
            if is_trainable(entry.detector):
                self._fits[own.id] = Fits(entry, points)
                self._fits[own.id].load(rows, names, recompute=own.label in again)
            else:
                self._entries[own.id] = rows.detector(entry, points, names, recompute=own.label in again)
        metrics = MetricCheck(results, records, recomputer, self._now, check=trust.check)
        self._sweeps = [
            sweep.with_metrics(
                metrics.settled(one, settled, recompute=one.identity.name in again) for one in sweep.user_metrics()
            )
            for sweep, settled in zip(self._sweeps, self.sweeps(), strict=True)
        ]

    def sweeps(self) -> list[Sweep]:
        """Return the sweeps with their editions, and with the detectors that are trained so far."""
        settled = self._entries | {key: fits.entry for key, fits in self._fits.items()}

        def with_editions(entry: Entry) -> Entry:
            found = settled[entry.identity.id]
            return replace(entry, trained=found.trained).with_editions(found.identity.editions)

        return [sweep.with_entries(map(with_editions, sweep.entries())) for sweep in self._sweeps]

    def save(self, records: Sequence[Record]) -> list[Record]:
        """Store the sweeps' records, with what has been settled."""
        saved, folder = [], Records(self._results)
        for index, (sweep, record) in enumerate(zip(self.sweeps(), records, strict=True)):
            saved.append(replace(Record.of(sweep, record.file_name), updated=self._now + index * _TICK))
            folder.save(saved[-1])
        return saved

    def untrained(self, plan: Plan) -> list[tuple[Fits, Point]]:
        """List where a detector has to be trained, since it lacks trials there, and its fit is not at hand."""
        found = []
        for key, fits in self._fits.items():
            for index, point in enumerate(plan.points):
                wanted = plan.entries_at(index) if fits.has_no_rows(point) else plan.unfinished_at(index)
                if fits.lacks(point) and any(code_part(one.identity.id) == code_part(key) for one in wanted):
                    found.append((fits, point))
        return found

    def tell_of_limits(self, plan: Plan) -> None:
        """Say so if rows are shown that could not be checked, or if stored trials run again for a metric."""
        if names := plan.unmeasured():
            say(
                f"Stored trials have no value of {', '.join(names)} as that metric is now, so their detectors run "
                "again. Their rows stay as they are."
            )
        for fits in self._fits.values():
            fits.tell_of_lost()


def as_in_last_run(entry: Entry, point: Point, sweep: Sweep, results: Path) -> Entry:
    """Return a detector as it ran at a point, for a replay. One whose fit is gone is trained, and nothing is kept."""
    if not is_trainable(entry.detector):
        return entry
    runs = ((record, one) for record in Records(results).every() for one in record.detectors)
    history = History.of((run for run in runs if run[1].id == entry.identity.id), [sweep.name])
    for edition in history.at(point)[:1]:
        if fit := FitCache(entry).load(point.id, in_edition(entry.identity.id, edition)):
            return entry.running(fit.detector)
    say(f"Training {entry.identity.label}, since the cache has no fit of this point.")
    return trained(entry, point)


def _with_twins_apart(sweep: Sweep, recomputer: Recomputer) -> Sweep:
    """Run both of two detectors that have one id, unless they give the same scores on a few trials."""
    if len(sweep.entries()) == len(sweep.detectors) and not sweep.options()[0][0]:
        return sweep
    every, kept = sweep.listed_entries(), dict[str, list[Entry]]()
    for entry in (entry for entry in every if not entry.component.id_is_complete):
        twins = kept.setdefault(entry.identity.id, [])
        if not any(_are_one(entry, twin, sweep, recomputer) for twin in twins):
            twins.append(entry)
    distinct = [entry for twins in kept.values() for entry in twins[1:]]
    for label in dict.fromkeys(entry.identity.label for entry in distinct):
        say(f"Different detectors are called {label}, so they are numbered. An attribute name gives each its own.")
    return sweep.with_entries(with_own_labels(every, [entry.detector for entry in distinct]))


def _are_one(one: Entry, other: Entry, sweep: Sweep, recomputer: Recomputer) -> bool:
    if one.detector is other.detector:
        return True
    if is_trainable(one.detector):
        return False

    def judge(samples: Sequence[Sample], compute: Compute) -> Verdict:
        found = Verdict(Finding.SAME)
        for first, second in zip(samples[::2], samples[1::2], strict=True):
            outcomes = [compute(sample) for sample in (first, second)]
            errors = [trial.outcomes[0].error is not None for trial in outcomes]
            if all(errors):
                found = Verdict(Finding.FAILED)
            elif any(errors) or not same_outcome(outcomes[0].outcomes[0], outcomes[1].outcomes[0]):
                return Verdict(Finding.DIFFERENT)
        return found

    points = enumerate(spread(sweep.points))
    samples = [Sample(point, trial, (entry,), Trial([])) for trial, point in points for entry in (one, other)]
    return recomputer.verdict(judge, samples).finding is not Finding.DIFFERENT
