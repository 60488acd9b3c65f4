"""What a folder's records say of one detector, scenario or metric."""

import collections
import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from mmpgd import scenarios
from mmpgd.results.records import Record
from mmpgd.runner.judging import spread
from mmpgd.sweep.editions import Editions, code_part, edition_of
from mmpgd.sweep.fields import column_of, from_stored, settable
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point


@dataclass(frozen=True)
class History:
    """The records that have one id: those of the sweeps at hand first, and each kind newest first.

    Args:
        own: how many of them belong to the sweeps at hand.
    """

    runs: list[tuple[Record, Identity]]
    own: int

    @classmethod
    def of(cls, identity: Identity, records: Iterable[Record], names: Collection[str]) -> "History":
        """Find the records that have an id, given the names of the sweeps at hand."""
        runs = ((r, one) for r in records for one in (r.scenario, *r.detectors, *r.metrics) if one.id == identity.id)
        ordered = sorted(runs, key=lambda run: (run[0].name not in names, -(run[1].updated or run[0].updated)))
        return cls(ordered, sum(record.name in names for record, _ in ordered))

    def editions(self, runs: slice = slice(None)) -> list[str]:
        """List the editions that these runs use."""
        used = (one.editions.at(point) for record, one in self.runs[runs] for point in record.points_of(one))
        return list(dict.fromkeys(used))

    def at(self, point: Point) -> list[str]:
        """List the editions that were used at a point."""
        return self._by_point.get(code_part(point.id), [])

    @functools.cached_property
    def _by_point(self) -> dict[str, list[str]]:
        found = collections.defaultdict(list)
        for record, one in self.runs:
            for point_id in record.points_of(one):
                found[code_part(point_id)].append(one.editions.at(point_id))
        return found

    def carried(self) -> Editions:
        """Return what a new record takes over."""
        dismissed = sorted({edition for _, one in self.runs for edition in one.editions.dismissed})
        renewed = max((one.editions.renewed for _, one in self.runs[: self.own]), default=0.0)
        return Editions(dismissed=tuple(dismissed), renewed=renewed)

    def other_points(self, model: Point) -> list[Point]:
        """Make a few points of the sweep's last run again from their stored fields, where those say enough."""
        if not self.own:
            return []
        record, found = self.runs[0][0], []
        own = from_stored(model.fields, scenarios.built_in_name(model.scenario))
        for point_id in dict.fromkeys(spread(list(record.points))):
            stored: dict[str, Any] = record.keys(point_id)
            columns = {name: column_of(name) for name in settable(model.scenario)}
            try:
                changed = {name: stored[column] for name, column in columns.items() if stored[column] != own[column]}
                point = Point(replace(model.scenario, **changed), record.seed, model.counted)
            except Exception:
                continue
            point = point.stored_as(edition=edition_of(point_id, point.id) or "")
            if point.id == point_id and point.edition == model.edition:
                found.append(point)
        return found
