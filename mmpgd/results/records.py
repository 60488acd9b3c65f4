"""Which points and detectors were run under a sweep's name."""

import contextlib
import dataclasses
import glob
import re
import time
import uuid
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mmpgd import scenarios
from mmpgd.results.documents import read_document, write_document
from mmpgd.results.format import DamagedError, log, require
from mmpgd.sweep.definition import check_sweep_name, variant_id
from mmpgd.sweep.detector_text import parse_detector
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.entry import RESERVED, Entry
from mmpgd.sweep.fields import from_stored
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import built_in_id
from mmpgd.sweep.run import Run
from mmpgd.sweep.smallest import Smallest
from mmpgd.sweep.stopping import Until


@dataclass(frozen=True)
class Probes:
    """One detector's part of a search: the most trials that a probe may get, and its trials at each point."""

    most_trials: int
    trials: dict[str, int]


@dataclass(frozen=True)
class Record:
    """One variant of a sweep, as plain data: enough to show it without the user's code or channel files.

    Args:
        file_name: the name of its figure and table files.
        axis: its column, like each of the ``panels``.
        points: each point's id and fields.
        trials: the largest budget so far.
        updated: when it last ran, in seconds since 1970.
        metric: what its table and figure show, unless another is asked for.
        with_axis: the columns that move together with the axis.
        options: by point, the settings of the detectors' options there. It is empty if the grid has no option.
        metrics: the user's own metrics.
        p_fa: the false-alarm rates at which its summary has P_MD.
        smallest: what it searches for. Its ``points`` are then the probes, and its grid lacks the searched field.
        probes: those of each detector, by its label.
        dropped: when the user took each of these detectors off the sweep, by its label.
    """

    name: str
    variant: str
    file_name: str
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
    with_axis: list[str] = field(default_factory=list)
    options: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    metrics: list[Identity] = field(default_factory=list)
    p_fa: list[float] = field(default_factory=list)
    smallest: Smallest | None = None
    probes: dict[str, Probes] = field(default_factory=dict)
    dropped: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> "Record":
        """Describe a run."""
        sweep, variant = run.sweep, run.variant()
        probes = {one.identity.label: Probes(sweep.trials, {}) for one in run.entries if sweep.smallest}
        for point, trials, entries in run.wanted() if run.probes else ():
            for entry in entries:
                probes[entry.identity.label].trials[point.id] = trials
        return cls(
            name=sweep.name,
            variant=variant,
            file_name=f"{sweep.name}-{variant}" if run.is_variant else sweep.name,
            title=sweep.title,
            seed=sweep.seed,
            axis=next(iter(sweep.columns(sweep.axis)), None),
            panels=sweep.columns(sweep.panels),
            points={point.id: point.fields for point in run.points},
            detectors=[entry.identity for entry in run.entries],
            trials=sweep.trials,
            until=sweep.until,
            updated=time.time(),
            scenario=run.scenario,
            metric=sweep.metric,
            with_axis=sweep.columns(sweep.axis)[1:],
            options={point.id: own for point, own in zip(run.points, run.options, strict=True) if own[0]},
            metrics=[metric.identity for metric in run.metrics],
            p_fa=list(sweep.p_fa),
            smallest=sweep.smallest,
            probes=probes,
        )

    def settings(self, point_id: str) -> list[dict[str, Any]]:
        """Return the settings of the detectors' options at a point. Without options it has one, which is empty."""
        return self.options.get(point_id, [{}])

    def detectors_at(self, point_id: str) -> list[Identity]:
        """Return the detectors that run at a point."""
        listed = (one for one in self.detectors if point_id in self.points_of(one))
        return [one for one in listed if any(map(one.labels_at, self.settings(point_id)))]

    def points_of(self, code: Identity) -> Collection[str]:
        """Return its points, or in a search those at which a detector was probed."""
        return self.probes[code.label].trials if self.smallest and code in self.detectors else self.points

    def is_dropped(self, detector: Identity) -> bool:
        """Say whether a detector was taken off the sweep after its last run."""
        return self.dropped.get(detector.label, -1.0) >= detector.updated

    def keys(self, point_id: str, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return a point's fields, any options of detectors, and the seed, as results show them."""
        built_in = self.scenario.name if self.scenario.built_in else None
        return from_stored(self.points[point_id], built_in) | from_stored(options or {}, None) | {"seed": self.seed}

    def has_older_scenario_than(self, later: "Record") -> bool:
        """Say whether a later run shows that its scenario is a user's, and has been edited since."""
        own, other = self.scenario, later.scenario
        if own.built_in or other.built_in or own.name != other.name:
            return False
        if own.is_older_form_of(other) or self.updated < other.editions.renewed:
            return True
        if self.name != later.name:
            return False
        # What a field holds, such as a function of the script's, can change under the same name.
        ids = {repr(later.keys(point_id)): code_part(point_id) for point_id in later.points}
        if any(ids.get(repr(self.keys(one)), code_part(one)) != code_part(one) for one in self.points):
            return True
        return any(name in dict(other.files) and (name, digest) not in other.files for name, digest in own.files)


class Records:
    """The files ``sweeps/<name>/<variant>.json``. Each is read once.

    Where one results folder is copied into another, such a file replaces the other's. So each has a copy under a name
    of its own in ``sweep-copies/<name>/``, and the copies of one variant are read together.

    Release 0.2.0 takes a record with a later key for damaged. When it runs that sweep, it replaces the record and
    deletes the copies ``<variant>-*.json``. So a copy is now called ``<variant>.*.json``, which it leaves alone.
    """

    def __init__(self, results: Path) -> None:
        self._folder, self._copies = results / "sweeps", results / "sweep-copies"
        self._read: dict[Path, Record | DamagedError] = {}

    def names(self) -> list[str]:
        """List the sweeps that have been run."""
        return sorted({path.parent.name for path in self._folder.glob("*/[!.]*.json")})

    def every(self) -> list[Record]:
        """Return every record that is whole, as it was saved, oldest first."""
        for path in sorted(self._folder.glob("*/[!.]*.json")):
            if path not in self._read:
                self._read[path] = self._with_copies(path)
        return sorted((one for one in self._read.values() if isinstance(one, Record)), key=lambda one: one.updated)

    def load(self, name: str) -> list[Record]:
        """Return a sweep's variants, oldest first, without the code that this sweep has since run in a newer form.

        What another sweep has run changes nothing here: its detector of the same name may be another.
        """
        check_sweep_name(name)
        own = [record for record in self.every() if record.name == name]
        for path, found in self._read.items():
            if isinstance(found, DamagedError) and path.parent.name == name:
                log.warning("%s is damaged (%s). Its trials are safe: run that sweep again to restore it.", path, found)
        newest, ran = {record.scenario.name: record for record in own}, [d for one in own for d in one.detectors]
        measured = [metric for record in own for metric in record.metrics]
        current = [
            replace(
                record,
                detectors=[one for one in record.detectors if not (is_outdated(one, ran) or record.is_dropped(one))],
                metrics=[one for one in record.metrics if not is_outdated(one, measured)],
            )
            for record in own
            if record is newest[record.scenario.name]
            or not record.has_older_scenario_than(newest[record.scenario.name])
        ]
        return [record for record in current if record.detectors or not record.dropped] or current[-1:]

    def save(self, record: Record) -> None:
        """Add a run. Earlier detectors and budgets stay, unless the run has a new one of that label, or new points."""
        detectors, metrics = (
            [replace(one, updated=record.updated) for one in own] for own in (record.detectors, record.metrics)
        )
        record = replace(record, detectors=detectors, metrics=metrics)
        earlier = [one for one in self.every() if (one.name, one.variant) == (record.name, record.variant)]
        self._write(_joined([*earlier, record]))

    def drop(self, name: str, labels: Collection[str]) -> None:
        """Take detectors off every variant of a sweep, until they are run again. Call it while the folder is locked."""
        for record in (record for record in self.every() if record.name == name):
            if dropped := {one.label: one.updated for one in record.detectors if one.label in labels}:
                self._write(replace(record, dropped=record.dropped | dropped))

    def _write(self, record: Record) -> None:
        data, path = _to_json(record), self._folder / record.name / f"{record.variant}.json"
        copies = self._copies_of(path)
        write_document(path, data, indent=1)
        write_document(self._copies / record.name / f"{record.variant}.{uuid.uuid4().hex[:8]}.json", data)
        for copy in copies:
            copy.unlink(missing_ok=True)
        self._read.pop(path, None)

    def _copies_of(self, path: Path) -> list[Path]:
        return sorted((self._copies / path.parent.name).glob(f"{glob.escape(path.stem)}[-.]*.json"))

    def _with_copies(self, path: Path) -> Record | DamagedError:
        try:
            found = [read_document(path, _parse)]
        except DamagedError as error:
            return error
        for copy in self._copies_of(path):
            with contextlib.suppress(DamagedError, FileNotFoundError):
                found.append(read_document(copy, _parse))
        return _joined(sorted([*found[1:], found[0]], key=lambda one: one.updated))


def is_outdated(one: Identity, others: Iterable[Identity]) -> bool:
    """Say whether a detector's name has run later in a newer form."""
    later = [o for o in others if (o.name, o.built_in) == (one.name, one.built_in) and o.updated > one.updated]
    by_label = {other.label: other for other in sorted(later, key=lambda other: other.updated)}
    if not by_label:
        return False
    latest = max(by_label.values(), key=lambda other: other.updated)
    renewed = any(other.editions.renewed > one.updated for other in later)
    return renewed or one.is_older_form_of(latest) or by_label.get(one.label, one).id != one.id


def _joined(runs: list[Record]) -> Record:
    """Return the last run of one variant, with the detectors and the budgets of earlier runs at the same points."""
    last = runs[-1]
    if last.smallest:
        same = [run for run in runs if _judges(run) == _judges(last) and not run.has_older_scenario_than(last)]
    else:
        same = [run for run in runs if set(run.points) == set(last.points)]
    detectors, metrics = _latest(run.detectors for run in same), _latest(run.metrics for run in same)
    dropped = dict(sorted(pair for run in same for pair in run.dropped.items()))
    joined = replace(last, detectors=detectors, metrics=metrics, dropped=dropped)
    return _with_probes(joined, same) if last.smallest else replace(joined, trials=max(run.trials for run in same))


def _judges(search: Record) -> list[Identity]:
    """Return the code, besides the detectors, on which a search's answers rest."""
    return [search.scenario, *(one for one in search.metrics if one.name == search.metric)]


def _with_probes(record: Record, runs: list[Record]) -> Record:
    """Give each detector the probes of its last search. Their points keep the editions that they had then.

    A change of the scenario or the metric may show only in a late round, and then outdates the earlier searches.
    """
    renewed = max(one.editions.renewed for one in _judges(record))
    record = replace(record, detectors=[one for one in record.detectors if one.updated >= renewed])
    ran = {(one.label, one.updated): run.probes[one.label] for run in runs for one in run.detectors}
    probes = {one.label: ran[one.label, one.updated] for one in record.detectors}
    kept = {*record.points, *(point for own in probes.values() for point in own.trials)}

    def with_editions(code: Identity) -> Identity:
        earlier = (one for run in runs for one in (run.scenario, *run.metrics) if one == code)
        used = {key: edition for one in earlier for key, edition in one.editions.used.items()}
        return replace(code, editions=replace(code.editions, used=used))

    return replace(
        record,
        probes=probes,
        points={point: fields for run in runs for point, fields in run.points.items() if point in kept},
        options={point: own for run in runs for point, own in run.options.items() if point in kept},
        scenario=with_editions(record.scenario),
        metrics=list(map(with_editions, record.metrics)),
    )


def _latest(runs: Iterable[list[Identity]]) -> list[Identity]:
    latest: dict[str, Identity] = {}
    for one in (one for run in runs for one in run):
        if one.updated >= latest.get(one.label, one).updated:
            latest[one.label] = one
    return list(latest.values())


def _to_json(record: Record) -> dict[str, Any]:
    """Format 1 calls the file name ``stem``. Empty keys that release 0.2.0 would refuse are left out."""
    data = {"stem" if key == "file_name" else key: value for key, value in dataclasses.asdict(record).items()}
    return {key: value for key, value in data.items() if value or key not in ("p_fa", "smallest", "probes", "dropped")}


def _parse(data: dict[str, Any], vouched: bool) -> Record:
    fields = next(iter(data["points"].values()), ())
    detectors = [Identity.from_json(found | {"updated": found["updated"]}, fields) for found in data["detectors"]]
    implied = Identity.of_built_in_scenario(scenarios.implied_by(fields))
    scenario = Identity.from_json(data["scenario"], fields) if "scenario" in data else implied
    until = Until(**data["until"]) if data["until"] else None
    data.update(
        file_name=data.pop("stem"),
        detectors=detectors,
        metrics=[Identity.from_json(found, fields) for found in data.get("metrics", ())],
        until=until,
        scenario=scenario,
        smallest=Smallest(**data["smallest"]) if data.get("smallest") else None,
        probes={label: Probes(**own) for label, own in data.get("probes", {}).items()},
    )
    record = Record(**data)
    if not vouched:
        _check_consistency(record)
    return record


def _check_consistency(record: Record) -> None:
    """Check a record of the first release, which has no checksum, against the ids that its own values give."""
    for point_id, fields in record.points.items():
        require(built_in_id(record.scenario.name, fields, record.seed) == point_id, f"point {point_id} is wrong")
        require({record.axis, *record.panels} - {None} <= set(fields), "it names an unknown field")
    if record.until is None:  # the other variants depend on who ran first
        require(variant_id([record.axis] if record.axis else [], record.points) == record.variant, "its grid is wrong")
    require(record.file_name in (record.name, f"{record.name}-{record.variant}"), "its name is wrong")
    require(isinstance(record.trials, int) and record.trials > 0 and record.updated > 0, "a number is wrong")
    for found in record.detectors:
        wrong = f"the entry of {found.label} is wrong"
        require(found.label == found.name or found.label.startswith(f"{found.name}:"), wrong)
        require(re.fullmatch("[0-9a-f]{16}", found.id) and found.built_in == (found.name in RESERVED), wrong)
        if found.built_in:
            now = Entry.of(parse_detector(found.label)).identity
            require((now.id == found.id) == (now.revision == found.revision), wrong)
