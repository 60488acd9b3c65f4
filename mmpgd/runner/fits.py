"""The trained detectors of a run. Each fit has an edition of its own, so the rows of two fits never mix."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.runner import fit_cache
from mmpgd.runner.fit_cache import FitCache
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Finding
from mmpgd.runner.row_check import RowCheck
from mmpgd.sweep.editions import code_part, in_edition, new_edition
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.training import Fit, fit_at, has_lasting_cell
from mmpgd.system.atomic import StorageError


class Fits:
    """One detector's fits at a run's points. ``entry`` has those that are at hand."""

    def __init__(self, entry: Entry, points: Sequence[Point]) -> None:
        self.entry, self._points, self._cache = entry, points, FitCache(entry)
        self._said: set[str] = set()
        self._lost: set[str] = set()

    def load(self, rows: RowCheck, names: Collection[str], *, recompute: bool) -> None:
        """Take the fits of earlier runs from the cache, and check a few of their rows."""
        own, label = self.entry.identity, self.entry.identity.label
        if not all(has_lasting_cell(point) for point in self._points if point.built_in or point is self._points[0]):
            say(
                f"{label} is trained, but this sweep has no deployment: every trial draws a new cell, so what it "
                "learns of the pilots or the devices is of no use. Set the scenario's field deployment, such as to 0."
            )
        history = rows.history(own, names)
        carried = history.carried()
        known = {point.id: [*history.at(point), *rows.held(own, point)] for point in self._points}
        seconds = {
            (key, one.editions.at(key)): t for _, one in history.runs for key, t in one.editions.fit_seconds.items()
        }
        if not recompute:
            self.entry = self.entry.with_editions(carried)
            for point in self._points:
                for edition in [one for one in known[point.id] if one and one not in carried.dismissed][:1]:
                    fit = self._cache.load(point.id, in_edition(own.id, edition))
                    self._use(point, edition, fit or Fit(None, seconds.get((code_part(point.id), edition))))
                    if fit is None and edition in rows.held(own, point):
                        self._lost.add(point.id)
            places = [p for p in self._points if p.id in self.entry.trained and self._edition(p) in rows.held(own, p)]
            if not (rows.check and places):
                return
            rows.tell(label, verdict := rows.verdict(self.entry, places))
            if verdict.finding not in (Finding.DIFFERENT, Finding.FAILED):
                return
            carried = replace(carried, renewed=rows.now)
        dismissed = {*carried.dismissed, *(edition for editions in known.values() for edition in editions)}
        self.entry = replace(self.entry, trained={}).with_editions(replace(carried, dismissed=tuple(sorted(dismissed))))
        self._lost.clear()

    def lacks(self, point: Point) -> bool:
        """Say whether there is no trained detector for a point."""
        return point.id not in self.entry.trained

    def has_no_rows(self, point: Point) -> bool:
        """Say whether no fit has an edition at a point. Rows of the first edition are of the untrained detector."""
        return not self._edition(point)

    def train(self, point: Point, count: str) -> None:
        """Train at a point, and keep the result in the cache. ``count`` says which of how many points it is."""
        label, edition = self.entry.identity.label, new_edition()
        if point.id in self._lost:
            self._lost.remove(point.id)
            self._say_once(
                f"A trained {label} is gone from {fit_cache.folder()}, so it is trained again. Its trials at that "
                "point are computed again, since the rows of two fits are never mixed."
            )
        say(f"Training {label} at point {count}.")
        fit = fit_at(self.entry, point)
        self._use(point, edition, fit)
        for notice in fit.notices:
            self._say_once(notice)
        try:
            if fit.seconds is not None:
                self._cache.save(point.id, self.entry.identity.id_at(point.id), fit)
        except Exception as error:
            if not isinstance(error, StorageError):
                raise_if_machine_fault(error, f"saving the trained {label}")
            self._say_once(f"The trained {label} cannot be kept, so a later run trains it again: {error}")

    def tell_of_lost(self) -> None:
        """Say so if rows are shown whose fit is gone."""
        if self._lost:
            say(
                f"A trained {self.entry.identity.label} is gone from {fit_cache.folder()}, so its stored rows cannot "
                "be checked. They are kept, and it is trained again when more trials are asked for."
            )

    def _edition(self, point: Point) -> str:
        return self.entry.identity.editions.at(point.id)

    def _use(self, point: Point, edition: str, fit: Fit) -> None:
        old, key = self.entry.identity.editions, code_part(point.id)
        seconds = {k: t for k, t in {**old.fit_seconds, key: fit.seconds}.items() if t is not None}
        self.entry = self.entry.with_editions(replace(old, used={**old.used, key: edition}, fit_seconds=seconds))
        if fit.detector is not None:
            self.entry = replace(self.entry, trained={**self.entry.trained, point.id: fit.detector})

    def _say_once(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            say(notice)
