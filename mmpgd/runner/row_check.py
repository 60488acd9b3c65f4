"""Which stored rows a run may use.

An id cannot see a retrained network, a rewritten file or code that is loaded by name. So a few stored rows of a user's
detector or scenario are computed again. If they differ, the run starts a new edition, and leaves the old rows alone.
"""

import collections
import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mmpgd import scenarios
from mmpgd.results.records import Record
from mmpgd.results.stored_trials import StoredTrials
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import (
    TRIALS,
    Finding,
    Recomputer,
    Sample,
    Verdict,
    detector_verdict,
    scenario_verdict,
    spread,
)
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.editions import Editions, code_part, edition_of, in_edition, new_edition
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.fields import column_of, from_stored, settable
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point

MOST_EDITIONS = 4
"""Of one code, at most so many are checked. Rows of older ones are not used."""


@dataclass(frozen=True)
class History:
    """The records that have one detector or scenario: those of the sweeps at hand first, and each kind newest first.

    Args:
        own: how many of them belong to the sweeps at hand.
    """

    runs: list[tuple[Record, Identity]]
    own: int

    @classmethod
    def of(cls, runs: Iterable[tuple[Record, Identity]], names: Collection[str]) -> "History":
        """Sort the runs, given the names of the sweeps at hand."""
        ordered = sorted(runs, key=lambda run: (run[0].name not in names, -(run[1].updated or run[0].updated)))
        return cls(ordered, sum(record.name in names for record, _ in ordered))

    def editions(self, runs: slice = slice(None)) -> list[str]:
        """List the editions that these runs use."""
        return list(dict.fromkeys(one.editions.at(point) for record, one in self.runs[runs] for point in record.points))

    def at(self, point: Point) -> list[str]:
        """List the editions that were used at a point."""
        return self._by_point.get(code_part(point.id), [])

    @functools.cached_property
    def _by_point(self) -> dict[str, list[str]]:
        found = collections.defaultdict(list)
        for record, one in self.runs:
            for point_id in record.points:
                found[code_part(point_id)].append(one.editions.at(point_id))
        return found

    def carried(self) -> Editions:
        """Return what a new record takes over."""
        dismissed = sorted({edition for _, one in self.runs for edition in one.editions.dismissed})
        renewed = max((one.editions.renewed for _, one in self.runs[: self.own]), default=0.0)
        return Editions(dismissed=tuple(dismissed), renewed=renewed)


@dataclass(frozen=True)
class _Subject:
    """A detector or a scenario, as the choice of editions sees it.

    Args:
        held: counts the rows of each edition at a point.
        verdict: compares an edition's rows at some points. None if they are used without a check.
        has_rows: says whether an edition has rows at a stored point.
    """

    label: str
    history: History
    held: Callable[[Point], dict[str, int]]
    verdict: Callable[[str, Sequence[Point]], Verdict] | None
    has_rows: Callable[[str, str], bool]
    recompute: bool
    built_in: bool = False


class RowCheck:
    """Chooses the editions of a run's detectors and scenarios.

    Args:
        records: the folder's, oldest first.
        now: the time under which the run is recorded.
        check: whether to compute stored rows again.
    """

    def __init__(
        self, results: Path, records: Sequence[Record], recomputer: Recomputer, now: float, *, check: bool
    ) -> None:
        self.stored, self._records, self._recomputer = StoredTrials(results), records, recomputer
        self.now, self.check = now, check
        self.unrepeatable: set[str] = set()
        """The labels of the code that was found not to repeat itself."""

    def history(self, identity: Identity, names: Collection[str]) -> History:
        """Return a detector's history."""
        return History.of(((r, one) for r in self._records for one in r.detectors if one.id == identity.id), names)

    def scenario(self, sweep: Sweep, *, recompute: bool) -> Sweep:
        """Return a sweep with the editions of its user's scenario."""
        own, folders = sweep.scenario_identity(), collections.defaultdict[str, list[str]](list)
        for point_id in self.stored.points():
            folders[code_part(point_id)].append(point_id)
        history = History.of(((r, r.scenario) for r in self._records if r.scenario.id == own.id), [sweep.name])
        built_in = [entry for entry in sweep.entries() if entry.identity.built_in]

        def held(point: Point) -> dict[str, int]:
            first = point.stored_as().id
            counts = {str(edition_of(one, first)): self.stored.counts(one) for one in folders[code_part(first)]}
            return {edition: sum(rows.values()) for edition, rows in counts.items() if rows}

        def verdict(edition: str, points: Sequence[Point]) -> Verdict:
            samples: list[Sample] = []
            for point in (point.stored_as(edition=edition) for point in spread(points)):
                counts = self.stored.counts(point.id)
                entries = tuple(entry for entry in built_in if entry.identity.id in counts)
                ids = [entry.identity.id for entry in entries] or [max(counts, key=counts.__getitem__)]
                samples += self._next_sample(point, entries, ids, samples)
            return self._recomputer.verdict(scenario_verdict, samples)

        def has_rows(edition: str, point_id: str) -> bool:
            return bool(self.stored.counts(point_id))

        subject = _Subject(own.name, history, held, verdict if self.check else None, has_rows, recompute)
        editions = self._choose(subject, sweep.points)
        points = [point.stored_as(edition=editions.at(point.id)) for point in sweep.points]
        return sweep.with_points(points, replace(own, editions=editions))

    def detector(self, entry: Entry, points: Sequence[Point], names: Collection[str], *, recompute: bool) -> Entry:
        """Return a detector with its editions at the points of the named sweeps."""
        own = entry.identity
        checked = self.check and not (own.built_in and all(point.built_in for point in points))

        def verdict(edition: str, places: Sequence[Point]) -> Verdict:
            used = {code_part(point.id): edition for point in places}
            return self.verdict(entry.with_editions(Editions(used)), places)

        def has_rows(edition: str, point_id: str) -> bool:
            return in_edition(own.id, edition) in self.stored.counts(point_id)

        history, held = self.history(own, names), functools.partial(self.held, own)
        if own.built_in and not (checked or recompute or any(history.editions())):
            return entry
        subject = _Subject(own.label, history, held, verdict if checked else None, has_rows, recompute, own.built_in)
        return entry.with_editions(self._choose(subject, points))

    def held(self, identity: Identity, point: Point) -> dict[str, int]:
        """Count the rows of each of a detector's editions at a point."""
        counts = self.stored.counts(point.id).items()
        return {edition: count for one, count in counts if (edition := edition_of(one, identity.id)) is not None}

    def verdict(self, entry: Entry, points: Sequence[Point]) -> Verdict:
        """Compare a few of a detector's rows at points where it has some."""
        if any(type(point.scenario).__name__ in self.unrepeatable for point in points):
            return Verdict(Finding.UNKNOWN)
        samples: list[Sample] = []
        for point in spread(points):
            samples += self._next_sample(point, (entry.at(point.id),), [entry.identity.id_at(point.id)], samples)
        found = self._recomputer.verdict(detector_verdict, samples)
        mixed = (point for point in points if self.stored.contradicts_itself(point.id, entry.identity.id_at(point.id)))
        if found.finding is Finding.SAME and (point_with_both := next(mixed, None)):
            return Verdict(Finding.DIFFERENT, f"point {point_with_both.id}, which has two different rows of one trial")
        return found

    def tell(self, label: str, verdict: Verdict) -> None:
        """Say what a verdict means for the rows."""
        again = "Its trials are computed again. The earlier rows stay in the files, but are no longer shown."
        if verdict.finding is Finding.DIFFERENT:
            say(
                f"{label} has changed: its results differ from its stored rows, on {verdict.detail}. A file that it "
                f"reads, a library or mmpgd may be new. {again}"
            )
        elif verdict.finding is Finding.FAILED:
            say(f"{label} has changed: it now fails on trials that are stored ({verdict.detail}). {again}")
        elif verdict.finding is Finding.UNREPEATABLE and label not in self.unrepeatable:
            self.unrepeatable.add(label)
            say(
                f"{label} does not repeat itself, so its stored rows cannot be checked. They are kept. "
                "After a change, --recompute (recompute= in Python) computes them again."
            )
        elif verdict.finding is Finding.UNKNOWN and verdict.detail:
            say(f"The stored rows of {label} cannot be checked ({verdict.detail}). They are kept.")

    def _next_sample(
        self, point: Point, entries: tuple[Entry, ...], ids: Sequence[str], taken: Sequence[Sample]
    ) -> list[Sample]:
        """Return the hardest stored trial of a point that is not taken yet, if there is one."""
        used = {sample.trial for sample in taken if sample.point.id == point.id}
        for trial in [trial for trial in self.stored.hardest(point.id, ids)[:TRIALS] if trial not in used][:1]:
            return [Sample(point, trial, entries, self.stored.trial(point.id, trial, ids))]
        return []

    def _choose(self, subject: _Subject, points: Sequence[Point]) -> Editions:
        """Use each point's fullest edition that has passed the check. New rows never join rows that have not."""
        carried, history = subject.history.carried(), subject.history
        held = {point.id: subject.held(point) for point in points}
        present = sorted({edition for counts in held.values() for edition in counts})
        if subject.recompute:  # a built-in detector has not changed, so its rows at other points stay in use
            dismissed = () if subject.built_in else sorted({*carried.dismissed, *history.editions(), *present})
            return _using(replace(carried, dismissed=tuple(dismissed)), dict.fromkeys(held, new_edition()))
        order = [one for one in dict.fromkeys([*history.editions(), *present, ""]) if one not in carried.dismissed]
        checked = self._passed(subject, points, held, order)
        if checked is None:
            usual = "" if subject.built_in else order[0] if order else new_edition()
            return _using(carried, {p.id: next((one for one in history.at(p) if one in order), usual) for p in points})
        passed, has_changed = checked
        stored = [(one.editions.at(point), point) for record, one in history.runs for point in record.points]

        def is_empty(edition: str) -> bool:
            elsewhere = (subject.has_rows(edition, point) for one, point in stored if one == edition)
            return edition not in present and (subject.built_in or not any(elsewhere))

        usual = passed[0] if passed else next(filter(is_empty, order), new_edition())
        used = {key: max([usual, *passed], key=lambda one: counts.get(one, 0)) for key, counts in held.items()}
        return _using(replace(carried, renewed=self.now) if has_changed else carried, used)

    def _passed(
        self, subject: _Subject, points: Sequence[Point], held: dict[str, dict[str, int]], order: list[str]
    ) -> tuple[list[str], bool] | None:
        """Return the editions that pass, and whether the code has changed. None if its rows cannot be checked."""
        if subject.verdict is None:
            return None
        latest = subject.history.editions(slice(min(subject.history.own, 1)))
        passed, tried, refusals = list[str](), 0, list[Verdict]()
        for edition in order:
            places = [point for point in points if edition in held[point.id]]
            if passed and all(max(held[p.id].get(one, 0) for one in passed) >= held[p.id][edition] for p in places):
                continue
            if not places and edition in latest and not subject.built_in:
                places = [one for one in _other_points(subject.history, points) if edition in subject.held(one)]
            if not places or tried == MOST_EDITIONS:
                continue
            verdict, tried = subject.verdict(edition, places), tried + 1
            if verdict.finding is Finding.SAME:
                passed.append(edition)
            elif verdict.finding in (Finding.DIFFERENT, Finding.FAILED):
                is_own_point = places[0].id in held
                if (edition in latest or not passed) and (is_own_point or verdict.finding is Finding.DIFFERENT):
                    refusals.append(verdict)
            elif tried == 1:
                self.tell(subject.label, verdict)
                return None
        if refusals and passed:
            say(f"{subject.label} has changed, and now gives the rows that an earlier run stored. Those are used.")
        elif refusals:
            self.tell(subject.label, refusals[0])
        return passed, bool(refusals)


def _using(editions: Editions, by_point: Mapping[str, str]) -> Editions:
    return replace(editions, used={code_part(point_id): edition for point_id, edition in by_point.items() if edition})


def _other_points(history: History, points: Sequence[Point]) -> list[Point]:
    """Make a few points of the sweep's last run again from their stored fields, where those say enough."""
    if not history.own:
        return []
    record, model, found = history.runs[0][0], points[0], []
    own = from_stored(model.fields, scenarios.built_in_name(model.scenario))
    for point_id in dict.fromkeys(spread(list(record.points))):
        stored: dict[str, Any] = record.keys(point_id)
        columns = {name: column_of(name) for name in settable(model.scenario)}
        try:
            changed = {name: stored[column] for name, column in columns.items() if stored[column] != own[column]}
            point = Point(replace(model.scenario, **changed), record.seed)
        except Exception:
            continue
        point = point if point.built_in else point.stored_as(edition=edition_of(point_id, point.id) or "")
        if point.id == point_id and point.edition == model.edition:
            found.append(point)
    return found
