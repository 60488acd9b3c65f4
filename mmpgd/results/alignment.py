"""A sweep as it is to run in one results folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mmpgd.plugins.identity import changes
from mmpgd.results.format import log
from mmpgd.results.records import Record, Records
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.fields import column_of, from_stored, settable
from mmpgd.sweep.point import Point
from mmpgd.sweep.rounding import meant, same


def aligned(sweep: Sweep, results: Path) -> Sweep:
    """Identify a user's scenario as its code is now, and use stored points that differ from its own by rounding alone.

    Those are the first release's, which kept rounding errors, and those without a short decimal, such as 1/3 in single
    and in double precision.
    """
    sweep = sweep.with_points(_as_edited(sweep))
    records = Records(results).every()
    sweep = _with_wider_ids(_with_counted_fields(sweep, records), records)
    scenario, stored = sweep.scenario_identity(), dict[str, tuple[dict[str, Any], dict[str, Any]]]()
    _say_if_edited(sweep, records)
    records = [one for one in records if (one.seed, one.scenario.id) == (sweep.seed, scenario.id)]
    for record in sorted(records, key=lambda one: one.name != sweep.name):
        exact = [record.keys(point_id) for point_id in record.points]
        short = {name: meant([fields[name] for fields in exact]) for name in exact[0]}
        for index, point_id in enumerate(record.points):
            stored.setdefault(
                code_part(point_id), (exact[index], {name: values[index] for name, values in short.items()})
            )
    points = {code_part(point.id): point for point in sweep.points}
    unused = {point_id: forms for point_id, forms in stored.items() if point_id not in points}
    return sweep.with_points(point if key in stored else _twin(point, unused) for key, point in points.items())


def _as_edited(sweep: Sweep) -> list[Point]:
    """Return the points with the ids that their code has now."""
    scenarios = sweep.points[0].component.as_edited([point.scenario for point in sweep.points])
    return [Point(scenario, sweep.seed) for scenario in scenarios]


def _with_counted_fields(sweep: Sweep, records: list[Record]) -> Sweep:
    """Take the ids under which an earlier release stored this very subclass of a built-in scenario."""
    own, first = sweep.scenario_identity(), sweep.points[0].component
    stored = {code_part(point_id) for record in records for point_id in record.points}
    for one in {record.scenario.id: record.scenario for record in records if record.scenario.counted}.values():
        if one.name == own.name and (code := first.class_code(one.counted)) and code.digest == one.id:
            points = [replace(point, counted=one.counted) for point in sweep.points]
            if one.id != own.id or any(code_part(point.id) in stored for point in points):
                found = sweep.with_points(points).scenario_identity()
                return sweep.with_points(points, replace(found, revision=one.revision, id=one.id, counted=one.counted))
    return sweep


def _with_wider_ids(sweep: Sweep, records: list[Record]) -> Sweep:
    """Take the ids of a stored scenario that is this one, but whose ids cover more files; see ``Entry.as_stored``."""
    own = sweep.scenario_identity()
    for record in reversed(records):
        if not own.built_in and record.scenario.name == own.name and set(own.files) < set(record.scenario.files):
            codes = [point.code and point.code.widened(record.scenario.files) for point in sweep.points]
            points = [point.stored_as(code=code) for point, code in zip(sweep.points, codes, strict=True)]
            if all(codes) and {code_part(point.id) for point in points} & set(map(code_part, record.points)):
                return sweep.with_points(points, record.scenario)
    return sweep


def _say_if_edited(sweep: Sweep, records: list[Record]) -> None:
    if sweep.points[0].code is None:
        return
    now = Record.of(sweep)
    earlier = [one for one in records if one.name == now.name and one.scenario.name == now.scenario.name]
    if earlier and earlier[-1].has_older_scenario_than(now):
        changed = ", ".join(changes(earlier[-1].scenario.files, now.scenario.files)[:5]) or "its own code or data"
        log.warning(
            "%s has new ids, since %s changed. Rows of its earlier form are no longer used.", now.scenario.name, changed
        )


def _twin(point: Point, unused: dict[str, tuple[dict[str, Any], dict[str, Any]]]) -> Point:
    """Take the stored point that is this one but for rounding out of ``unused``, or else return this one."""
    own = from_stored(point.fields, None)
    for point_id, (exact, short) in unused.items():
        if all(same(value, exact.get(name)) or same(value, short.get(name)) for name, value in own.items()):
            columns = {name: column_of(name) for name in settable(point.scenario)}
            nearby = {name: exact[column] for name, column in columns.items() if exact[column] != own[column]}
            if (
                nearby
                and code_part((twin := replace(point, scenario=replace(point.scenario, **nearby))).id) == point_id
            ):
                del unused[point_id]
                return twin
    return point
