"""What has stored rows that must be checked: a detector, a scenario or a metric. ``fits.py`` has the fourth kind."""

import abc
import collections
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from mmpgd.results.point_files import PointFiles
from mmpgd.results.stored_trials import StoredTrials
from mmpgd.runner.history import History
from mmpgd.runner.judging import DRAWS, OUTCOMES, TRIALS, VALUES, Comparison, Sample
from mmpgd.sweep.editions import Editions, code_part, edition_of, in_edition, new_edition
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run
from mmpgd.sweep.training import is_trainable
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.sweep.user_metric import UserMetric

Places = Sequence[tuple[Point, str]]
"""Points, each with an edition that has rows there."""
Held = Mapping[str, Mapping[str, int]]
"""By point id, the number of rows of each edition."""


class Candidate(NamedTuple):
    """Rows that are used or refused together, and the edition that points without rows join if they are used."""

    places: Places
    edition: str


class Subject(abc.ABC):
    """Code with stored rows, as ``choosing.Chooser`` sees it.

    Attributes:
        editions: what has been chosen so far.
        decided: the ``code_part`` of the ids of the points for which that has been done.
        current: the edition that the latest choice gave to points without rows.
    """

    comparison: ClassVar[Comparison] = OUTCOMES
    first_editions: ClassVar[tuple[str, ...]] = ("",)
    """The edition of code that has never changed, if there is one."""
    can_return: ClassVar[bool] = True
    """Whether rows that were refused are used again once the code gives them again."""
    can_drift = True
    """Whether its own code can change while its id stays. Only such code has editions of its own."""

    def __init__(self, label: str, history: History) -> None:
        self.label, self.history, self.editions = label, history, history.carried()
        self.decided: set[str] = set()
        self.current: str | None = None

    @abc.abstractmethod
    def held(self, point: Point) -> dict[str, int]:
        """Count the rows of each edition at a point."""

    @abc.abstractmethod
    def samples(self, places: Places) -> list[Sample]:
        """Return stored trials to compute again: one at each point, and more if there are few points."""

    def can_change(self, points: Sequence[Point]) -> bool:
        """Say whether its rows at these points can change while its id stays."""
        return True

    def candidates(self, order: Sequence[str], points: Sequence[Point], held: Held) -> list[Candidate]:
        """List the sets of rows that it may use, in this order of editions."""
        return [Candidate([(point, one) for point in points if one in held[point.id]], one) for one in order]

    def elsewhere(self, edition: str, model: Point) -> Places:
        """Return a few other points at which an edition has rows, to check one that has none at the run's points."""
        others = self.history.other_points(model) if self.can_drift else []
        return [(point, edition) for point in others if edition in self.held(point)]

    def contradiction(self, places: Places) -> Point | None:
        """Return a point that has two different rows of one trial."""
        return None

    def unchecked(self, order: Sequence[str], points: Sequence[Point], held: Held) -> tuple[Places, str]:
        """Return the editions that it used last, and the one for points at which it has not run."""
        used = [(point, one) for point in points for one in [e for e in self.history.at(point) if e in order][:1]]
        return used, "" if not self.can_drift else order[0] if order else new_edition()

    def fresh(self, order: Iterable[str]) -> str:
        """Return an edition that has no rows at all: the first of these, or else a new one."""
        return new_edition()

    def _first_unused(self, order: Iterable[str], has_rows: Callable[[str, str], bool]) -> str:
        stored = [(one.editions.at(point), point) for record, one in self.history.runs for point in record.points]
        unused = (one for one in order if not any(has_rows(one, point) for used, point in stored if used == one))
        return next(unused, new_edition())


def per_point(places: Places) -> int:
    """Return how many trials to check at each point."""
    return math.ceil(TRIALS / max(len(places), 1))


def stored_samples(
    stored: StoredTrials, point: Point, entries: Sequence[Entry], ids: Sequence[str], count: int
) -> list[Sample]:
    """Return the hardest trials that some detectors have at a point."""
    trials = stored.hardest(point.id, ids)[:count]
    return [Sample(point, trial, tuple(entries), stored.trial(point.id, trial, ids)) for trial in trials]


class DetectorRows(Subject):
    """A detector's rows. Those of a built-in one are checked only in a user's scenario."""

    def __init__(self, entry: Entry, history: History, stored: StoredTrials) -> None:
        super().__init__(entry.identity.label, history)
        self._entry, self._stored, self.can_drift = entry, stored, entry.component.can_drift

    def applied(self, entry: Entry) -> Entry:
        """Return a sweep's entry of this detector, with what has been chosen."""
        return entry.with_editions(self.editions)

    def held(self, point: Point) -> dict[str, int]:
        counts, own = self._stored.counts(point.id).items(), self._entry.identity.id
        return {edition: count for one, count in counts if (edition := edition_of(one, own)) is not None}

    def can_change(self, points: Sequence[Point]) -> bool:
        return self.can_drift or any(point.component.can_drift for point in points)

    def samples(self, places: Places) -> list[Sample]:
        entries = ((point, self._in_edition(self._entry, edition)) for point, edition in places)
        count = per_point(places)
        return [one for p, e in entries for one in stored_samples(self._stored, p, [e], [e.identity.id], count)]

    def contradiction(self, places: Places) -> Point | None:
        ids = ((point, in_edition(self._entry.identity.id, edition)) for point, edition in places)
        return next((point for point, own in ids if self._stored.contradicts_itself(point.id, own)), None)

    def fresh(self, order: Iterable[str]) -> str:
        own = self._entry.identity.id
        return self._first_unused(
            order,
            lambda edition, point_id: self.can_drift and in_edition(own, edition) in self._stored.counts(point_id),
        )

    @staticmethod
    def _in_edition(entry: Entry, edition: str) -> Entry:
        return replace(entry, identity=replace(entry.identity, id=in_edition(entry.identity.id, edition)))


class ScenarioRows(Subject):
    """All rows at the points of a user's scenario."""

    comparison = DRAWS

    def __init__(self, run: Run, history: History, stored: StoredTrials) -> None:
        super().__init__(run.scenario.name, history)
        self._steady = [entry for entry in run.entries if not entry.component.can_drift]
        self._stored, self._folders = stored, collections.defaultdict[str, list[str]](list)
        for point_id in stored.points():
            self._folders[code_part(point_id)].append(point_id)

    def applied(self, run: Run) -> Run:
        """Return a run with the editions that have been chosen for its points."""
        points = tuple(point.stored_as(edition=self.editions.at(point.id)) for point in run.points)
        return replace(run, points=points, scenario=replace(run.scenario, editions=self.editions))

    def held(self, point: Point) -> dict[str, int]:
        first = point.stored_as().id
        counts = {str(edition_of(one, first)): self._stored.counts(one) for one in self._folders[code_part(first)]}
        return {edition: sum(rows.values()) for edition, rows in counts.items() if rows}

    def samples(self, places: Places) -> list[Sample]:
        found = []
        for point in (point.stored_as(edition=edition) for point, edition in places):
            counts = self._stored.counts(point.id)
            entries = [entry for entry in self._steady if entry.identity.id in counts]
            ids = [entry.identity.id for entry in entries] or [max(counts, key=counts.__getitem__)]
            found += stored_samples(self._stored, point, entries, ids, per_point(places))
        return found

    def fresh(self, order: Iterable[str]) -> str:
        return self._first_unused(order, lambda _, point_id: bool(self._stored.counts(point_id)))


class MetricValues(Subject):
    """The values of a user's metric for the detectors of one run. Set ``entries`` once their editions are chosen."""

    comparison, first_editions = VALUES, ()

    def __init__(self, metric: UserMetric, history: History, results: Path) -> None:
        super().__init__(f"The metric {metric.identity.name}", history)
        self._metric, self._results = metric.with_editions(Editions()), results
        folders = (edition_of(path.name, metric.identity.id) for path in sorted(results.glob("metrics/*")))
        self._editions = list(filter(None, folders))
        self.entries: Sequence[Entry] = ()

    def held(self, point: Point) -> dict[str, int]:
        ids = {entry.identity.id_at(point.id) for entry in self.entries}
        stored = {one: self._files(point, one).read([])["detector_id"].to_pylist() for one in self._editions}
        return {edition: count for edition, rows in stored.items() if (count := sum(one in ids for one in rows))}

    def elsewhere(self, edition: str, model: Point) -> Places:
        return []

    def samples(self, places: Places) -> list[Sample]:
        """The detectors take turns, and each has at least one. Where a count is 0, many different metrics agree."""
        found = list[Sample]()
        for turn, (point, edition) in enumerate(places):
            at_hand = [one for one in self.entries if point.id in one.trained or not is_trainable(one.detector)]
            files = self._files(point, edition)
            lists = [self._samples(files, point, entry.at(point.id)) for entry in at_hand]
            lists = [own for own in lists if own and own[0].expected.outcomes[0].metrics[0][0]] or list(
                filter(None, lists)
            )
            shift = turn % max(len(lists), 1)
            ranked = [one for row in itertools.zip_longest(*lists[shift:], *lists[:shift]) for one in row if one]
            found += ranked[: max(per_point(places), math.ceil(len(lists) / len(places)))]
        return found

    def _samples(self, files: PointFiles, point: Point, entry: Entry) -> list[Sample]:
        rows = files.read(["count", "total"], entry.identity.id)
        order = np.lexsort((-rows["misses"].to_numpy(), -np.abs(rows["count"].to_numpy())))[:TRIALS]
        values = ((row["trial"], (row["count"], row["total"])) for row in rows.take(order).to_pylist())
        return [
            Sample(point, trial, (entry,), Trial([Outcome(metrics=(one,))]), (self._metric,)) for trial, one in values
        ]

    def _files(self, point: Point, edition: str) -> PointFiles:
        return PointFiles(self._results, point.id, in_edition(self._metric.identity.id, edition))
