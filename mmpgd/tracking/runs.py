"""What goes to MLflow, as plain data: one run per detector and panel, with the axis as the step."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from mmpgd.detectors import DETECTORS
from mmpgd.metrics import METRICS
from mmpgd.metrics.users import summary_columns
from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.view import View
from mmpgd.results.records import Record
from mmpgd.scenarios import implied_by
from mmpgd.sweep.fields import from_stored
from mmpgd.sweep.identity import Curve, Identity, stable_id

SWEEP_METRICS = (
    *(column for metric in METRICS.values() for column in metric.columns[:3]),
    "seconds",
    "cpu_seconds",
    "trials",
    "failures",
)
PARTS = "parts"
"""The parameter that lists a run's parts, if each has metrics of its own, such as ``p_md/paper``."""


@dataclass(frozen=True)
class Run:
    """Its name is unique within a variant. A metric is (name, value, step).

    Args:
        ranking: the metrics that rank the runs. If there are any, the link opens on a table of them, and not on charts.
    """

    name: str
    params: dict[str, str]
    metrics: list[tuple[str, float, int]]
    description: str
    colour: str = ""
    ranking: tuple[str, ...] = ()


def sweep_runs(view: View, record: Record) -> list[Run]:
    """Return a sweep's runs."""
    runs, more = [], [*view.operating_points, *view.own_metrics]
    own_columns = [column for name in more for column in summary_columns(name)[:3]]
    (steps, meaning), colours = steps_of(view.summary, view.axis), colours_of(view)
    for panel, rows in labels.by_panel(view.summary, view.panels):
        for label, own in rows.groupby("detector", sort=False):
            label, members = str(label), _members(record, str(label), panel)
            found = max(members, key=lambda one: one.editions.renewed)
            params = {
                "detector": label,
                "detector_name": found.name,
                "detector_id": ",".join(x.id for x in members)[:6000],
            }
            params |= {"detector_revision": _revision(found), "axis": view.axis or "none"} | option_params(members)
            if not record.scenario.built_in:
                params |= {"scenario_name": record.scenario.name, "scenario_revision": _revision(record.scenario)}
            elif record.scenario.name != implied_by(list(own.columns)):
                params["scenario_name"] = record.scenario.name
            name = ", ".join(filter(None, [label, labels.plain_setting(panel)]))
            name += f" [{record.variant}]" * (record.file_name != record.name)
            note = meaning + f" This detector {labels.COARSE_NOTE}." * (found.name in labels.GREEDY)
            columns = [one for one in (*SWEEP_METRICS, "fit_seconds", *own_columns, *view.with_axis) if one in own]
            run = run_of(name, own, params, view.axis, steps, columns, note)
            runs.append(replace(run, colour=colours[label]))
    return runs


def colours_of(view: View) -> dict[str, str]:
    """Return each detector's colour in the figure, which depends on the others that are drawn."""
    titled = {label: view.titled(label) for label in view.summary["detector"]}
    chosen = looks(list(titled.values()))
    return {label: chosen[title]["color"] for label, title in titled.items()}


def option_params(members: Sequence[Identity]) -> dict[str, str]:
    """Return the options of the detectors on one curve as parameters. One that is swept lists its values."""
    values: dict[str, dict[str, None]] = {}
    for name, text in (pair for one in members for pair in _options(one).items()):
        values.setdefault(logged_name(f"option_{name}"), {})[text] = None
    return {name: ",".join(texts)[:6000] for name, texts in values.items()}


def _options(found: Identity) -> dict[str, str]:
    """Return the options that a label names, and the others at their defaults."""
    kind = DETECTORS.get(found.name.removesuffix(labels.BUILT_IN_SUFFIX)) if found.built_in else None
    defaults = {one.name: getattr(kind(), one.name) for one in fields(kind) if one.init} if kind else {}
    named = re.findall(r":(\w+)=(.*?)(?=:\w+=|\Z)", found.label.removeprefix(found.name))
    texts = {name: labels.value_text(value) for name, value in defaults.items()} | dict(named)
    return {name: text.lower() if text in ("True", "False", "None") else text for name, text in texts.items()}


def _members(record: Record, label: str, panel: Mapping[str, Any]) -> list[Identity]:
    """Return the detectors on one curve of one panel. They are several where the axis is their option."""

    def is_in_panel(curve: Curve) -> bool:
        options = from_stored(curve.options, None)
        return curve.label == label and all(panel.get(name, value) == value for name, value in options.items())

    return [one for one in record.detectors if any(map(is_in_panel, one.curves or [Curve(one.label, {})]))]


def logged_name(column: str) -> str:
    """Return the name under which MLflow has a column. One that it would refuse is changed, and gets a hash.

    >>> logged_name("far misses"), logged_name("misses (%)")
    ('far misses', 'misses _ d1fba8')
    """
    allowed = re.sub(r"[^\w. -]+|^\.", "_", column)
    return column if allowed == column else f"{allowed} {stable_id(column)[:6]}"


def _revision(found: Identity) -> str:
    """Return what changes with an edit, and also when a run has found that stored rows are out of date."""
    return f"{found.revision}-{found.editions.renewed:.0f}" if found.editions.renewed else found.revision


def run_of(
    name: str,
    rows: pd.DataFrame,
    params: dict[str, str],
    axis: str | None,
    steps: dict[Any, int],
    columns: Sequence[str],
    description: str,
) -> Run:
    """Return the run of one curve: its rows' fields as parameters, and their ``columns`` as metrics."""
    for field in (*labels.scenario_fields(rows), "seed", "trials", *{"code_version"} & set(rows)):
        values = dict.fromkeys(labels.value_text(value, field) for value in rows[field])
        params[f"field_{field}" if field in params else logged_name(field)] = ",".join(values)[:6000]
    metrics = [
        (logged_name(column), float(row[column]), steps[row.get(axis)])
        for row in rows.to_dict("records")
        for column in (*columns, *filter(None, [axis]))
        if not isinstance(row[column], str) and math.isfinite(row[column])
    ]
    renamed = (f" {logged_name(one)} is {one}." for one in columns if logged_name(one) != one)
    return Run(name, params, metrics, description + "".join(renamed))


def steps_of(frame: pd.DataFrame, axis: str | None) -> tuple[dict[Any, int], str]:
    """Map the axis's values to MLflow's steps, which must be Python integers, and say how."""
    if axis is None:
        return {None: 0}, "One operating point."
    places = labels.positions(list(frame[axis]))
    finite = [place for value, place in places.items() if value not in (-math.inf, math.inf)]
    scales = (10**power for power in range(10))
    scale = next((s for s in scales if all(abs(x * s - round(x * s)) < 1e-6 for x in finite)), 10**9)
    steps = {value: math.floor(place * scale + 1e-6) for value, place in places.items()}
    meaning = f"The step is {axis}" + f" × {scale}" * (scale > 1) + "."
    named = [value for value in steps if isinstance(value, str | bool) or not math.isfinite(value)]
    if len(set(steps.values())) < len(steps) or max(map(abs, steps.values())) >= 2**53:
        steps, named, meaning = {value: i for i, value in enumerate(steps)}, list(steps), f"The steps count {axis}."
    return steps, " ".join([meaning, *(f"Step {steps[v]} is {labels.value_text(v, axis)}." for v in named)])
