"""The ids under which a results folder already knows a run's points and code."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mmpgd.plugins.identity import changes
from mmpgd.results.format import log
from mmpgd.results.records import Record
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.fields import column_of, from_stored, settable
from mmpgd.sweep.point import Point
from mmpgd.sweep.rounding import meant, same
from mmpgd.sweep.run import Run
from mmpgd.sweep.scenario_choice import scenario_identity


def aligned(run: Run, records: Sequence[Record]) -> Run:
    """Take the ids that earlier releases gave this very code, and the stored points that differ by rounding alone.

    Args:
        records: the folder's, oldest first.
    """
    detectors, metrics = [one for r in records for one in r.detectors], [one for r in records for one in r.metrics]
    run = replace(
        _with_wider_ids(_with_counted_fields(run, records), records),
        entries=tuple(entry.as_stored(detectors) for entry in run.entries),
        metrics=tuple(metric.as_stored(metrics) for metric in run.metrics),
    )
    _say_if_edited(run, records)
    return _with_stored_points(
        run, [r for r in records if (r.seed, r.scenario.id) == (run.sweep.seed, run.scenario.id)]
    )


def _with_stored_points(run: Run, records: Sequence[Record]) -> Run:
    """The first release kept rounding errors, and a value such as 1/3 differs in single and in double precision."""
    stored: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
    for record in sorted(records, key=lambda one: one.name != run.name):
        exact = [record.keys(point_id) for point_id in record.points]
        short = {name: meant([fields[name] for fields in exact]) for name in exact[0]}
        for index, point_id in enumerate(record.points):
            stored.setdefault(
                code_part(point_id), (exact[index], {name: values[index] for name, values in short.items()})
            )
    points = {code_part(point.id): point for point in run.points}
    unused = {point_id: forms for point_id, forms in stored.items() if point_id not in points}
    return replace(run, points=tuple(point if key in stored else _twin(point, unused) for key, point in points.items()))


def _with_counted_fields(run: Run, records: Sequence[Record]) -> Run:
    """Take the ids under which an earlier release stored this very subclass of a built-in scenario."""
    own, first = run.scenario, run.points[0].component
    stored = {code_part(point_id) for record in records for point_id in record.points}
    for one in {record.scenario.id: record.scenario for record in records if record.scenario.counted}.values():
        if one.name == own.name and (code := first.class_code(one.counted)) and code.digest == one.id:
            points = tuple(replace(point, counted=one.counted) for point in run.points)
            if one.id != own.id or any(code_part(point.id) in stored for point in points):
                return replace(run, points=points, scenario=scenario_identity(points))
    return run


def _with_wider_ids(run: Run, records: Sequence[Record]) -> Run:
    """Take the ids of a stored scenario that is this one. Earlier releases counted every file that it might load."""
    own = run.scenario
    for record in reversed(records):
        if record.scenario.name == own.name and set(own.files) < set(record.scenario.files):
            codes = [point.code and point.code.widened(record.scenario.files) for point in run.points]
            points = tuple(point.stored_as(code=code) for point, code in zip(run.points, codes, strict=True))
            if all(codes) and {code_part(point.id) for point in points} & set(map(code_part, record.points)):
                return replace(run, points=points, scenario=record.scenario)
    return run


def _say_if_edited(run: Run, records: Sequence[Record]) -> None:
    earlier = [one for one in records if one.name == run.name and one.scenario.name == run.scenario.name]
    if earlier and earlier[-1].has_older_scenario_than(Record.of(run)):
        changed = ", ".join(changes(earlier[-1].scenario.files, run.scenario.files)[:5]) or "its own code or data"
        log.warning(
            "%s has new ids, since %s changed. Rows of its earlier form are no longer used.", run.scenario.name, changed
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
