"""Which points and detectors were run under a sweep's name."""

import dataclasses
import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mmpgd import scenarios
from mmpgd.results.documents import read_document, write_document
from mmpgd.results.format import DamagedError, log, require
from mmpgd.sweep.definition import Sweep, check_sweep_name, variant_id
from mmpgd.sweep.entry import RESERVED, Entry, Identity
from mmpgd.sweep.fields import column_of, from_stored
from mmpgd.sweep.point import built_in_id
from mmpgd.sweep.stopping import Until

Times = dict[Identity, float]
"""When each detector last ran."""


@dataclass(frozen=True)
class Record:
    """One variant of a sweep, as plain data: enough to show it without the user's code or channel files.

    Args:
        stem: the name of its figure and table files.
        axis: its column, like each of the ``panels``.
        points: each point's id and fields.
        trials: the largest budget so far.
        updated: when it last ran, in seconds since 1970.
        metric: what its table and figure show, unless another is asked for.
    """

    name: str
    variant: str
    stem: str
    title: str
    seed: int
    axis: str | None
    panels: list[str]
    points: dict[str, dict[str, Any]]
    detectors: list[Identity]
    trials: int
    until: Until | None
    updated: float
    scenario: Identity
    metric: str = "p_md"

    @classmethod
    def of(cls, sweep: Sweep, stem: str | None = None) -> "Record":
        """Describe a sweep."""
        return cls(
            name=sweep.name,
            variant=sweep.variant(),
            stem=stem or sweep.name,
            title=sweep.title,
            seed=sweep.seed,
            axis=next(map(column_of, sweep.axis), None),
            panels=list(map(column_of, sweep.panels)),
            points={point.id: point.fields for point in sweep.points},
            detectors=[entry.identity for entry in sweep.entries()],
            trials=sweep.trials,
            until=sweep.until,
            updated=time.time(),
            scenario=sweep.scenario_identity(),
            metric=sweep.metric,
        )

    def keys(self, point_id: str) -> dict[str, Any]:
        """Return a point's fields and seed, as results show them."""
        built_in = self.scenario.name if self.scenario.built_in else None
        return from_stored(self.points[point_id], built_in) | {"seed": self.seed}

    def has_older_scenario_than(self, later: "Record") -> bool:
        """Say whether a later run shows that its scenario is a user's, and has been edited since."""
        own, other = self.scenario, later.scenario
        if own.built_in or other.built_in or own.name != other.name:
            return False
        if own.is_older_form_of(other):
            return True
        if self.name != later.name:
            return False
        # What a field holds, such as a function of the script's, can change under the same name.
        ids = {repr(later.keys(point_id)): point_id for point_id in later.points}
        if any(ids.get(repr(self.keys(point_id)), point_id) != point_id for point_id in self.points):
            return True
        return any(name in dict(other.files) and (name, digest) not in other.files for name, digest in own.files)


class Records:
    """The files ``sweeps/<name>/<variant>.json``. Each is read once."""

    def __init__(self, results: Path) -> None:
        self._folder = results / "sweeps"
        self._read: dict[Path, tuple[Record, Times] | DamagedError] = {}

    def names(self) -> list[str]:
        """List the sweeps that have been run."""
        return sorted({path.parent.name for path in self._folder.glob("*/[!.]*.json")})

    def every(self) -> list[Record]:
        """Return every record that is whole, as it was saved, oldest first."""
        return sorted((record for record, _ in self._all()), key=lambda record: record.updated)

    def load(self, name: str) -> list[Record]:
        """Return a sweep's variants, oldest first, without the code that has since been run in a newer form.

        If only variants of an edited scenario are left, they come without detectors, and so show no row.
        """
        check_sweep_name(name)
        runs = sorted((run for _, times in self._all() for run in times.items()), key=lambda run: run[1])
        latest, records = {(found.name, found.built_in): found for found, _ in runs}, self.every()
        for path, found in self._read.items():
            if isinstance(found, DamagedError) and path.parent.name == name:
                log.warning("%s is damaged (%s). Its trials are safe: run that sweep again to restore it.", path, found)
        own = [record for record in records if record.name == name]
        newest = {record.scenario.name: record for record in own}
        newest_anywhere = {record.scenario.name: record for record in records}
        current = []
        for record in own:
            later = (newest[record.scenario.name], newest_anywhere[record.scenario.name])
            if not any(record is not other and record.has_older_scenario_than(other) for other in later):
                kept = [one for one in record.detectors if not one.is_older_form_of(latest[one.name, one.built_in])]
                current.append(replace(record, detectors=kept))
        return current or [replace(record, detectors=[]) for record in own[-1:]]

    def save(self, record: Record) -> None:
        """Add a run. Earlier detectors and budgets stay, unless the run has a new one of that label, or new points."""
        times: Times = {}
        for earlier, earlier_times in self._all():
            if (earlier.name, earlier.variant, set(earlier.points)) == (
                record.name,
                record.variant,
                set(record.points),
            ):
                times, record = earlier_times, replace(record, trials=max(record.trials, earlier.trials))
        times = times | dict.fromkeys(record.detectors, record.updated)
        by_label = {found.label: found for found in [*times, *record.detectors]}
        detectors = [dataclasses.asdict(found) | {"updated": times[found]} for found in by_label.values()]
        path = self._folder / record.name / f"{record.variant}.json"
        write_document(path, dataclasses.asdict(record) | {"detectors": detectors}, indent=1)
        self._read.pop(path, None)

    def _all(self) -> list[tuple[Record, Times]]:
        for path in sorted(self._folder.glob("*/[!.]*.json")):
            if path not in self._read:
                try:
                    self._read[path] = read_document(path, _parse)
                except DamagedError as error:
                    self._read[path] = error
        return [found for found in self._read.values() if not isinstance(found, DamagedError)]


def _parse(data: dict[str, Any], vouched: bool) -> tuple[Record, Times]:
    times = {Identity.from_json(found): float(found["updated"]) for found in data["detectors"]}
    name = scenarios.implied_by(next(iter(data["points"].values()), ()))
    scenario = Identity.from_json(data["scenario"]) if "scenario" in data else Identity(name, name, "1", name)
    until = Until(**data["until"]) if data["until"] else None
    data.update(detectors=list(times), until=until, scenario=scenario)
    record = Record(**data)
    if not vouched:
        _check_consistency(record)
    return record, times


def _check_consistency(record: Record) -> None:
    """Check a record of the first release, which has no checksum, against the ids that its own values give."""
    for point_id, fields in record.points.items():
        require(built_in_id(record.scenario.name, fields, record.seed) == point_id, f"point {point_id} is wrong")
        require({record.axis, *record.panels} - {None} <= set(fields), "it names an unknown field")
    if record.until is None:  # the other variants depend on who ran first
        require(variant_id([record.axis] if record.axis else [], record.points) == record.variant, "its grid is wrong")
    require(record.stem in (record.name, f"{record.name}-{record.variant}"), "its name is wrong")
    require(isinstance(record.trials, int) and record.trials > 0 and record.updated > 0, "a number is wrong")
    for found in record.detectors:
        wrong = f"the entry of {found.label} is wrong"
        require(found.label == found.name or found.label.startswith(f"{found.name}:"), wrong)
        require(re.fullmatch("[0-9a-f]{16}", found.id) and found.built_in == (found.name in RESERVED), wrong)
        if found.built_in:
            now = Entry.of(found.label).identity
            require((now.id == found.id) == (now.revision == found.revision), wrong)
