"""What goes to MLflow, as plain data: one run per detector and panel, with the axis as the step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mmpgd.experiments.wang.studies import RUNTIME_AXES
from mmpgd.metrics import METRICS
from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.view import View
from mmpgd.results.records import Record
from mmpgd.scenarios import implied_by
from mmpgd.sweep.identity import Identity

SWEEP_METRICS = (
    *(column for metric in METRICS.values() for column in metric.columns[:3]),
    "seconds",
    "cpu_seconds",
    "trials",
    "failures",
)


@dataclass(frozen=True)
class Run:
    """Its name is unique within a variant. A metric is (name, value, step)."""

    name: str
    params: dict[str, str]
    metrics: list[tuple[str, float, int]]
    description: str
    colour: str = ""


def sweep_runs(view: View, record: Record) -> list[Run]:
    """Return a sweep's runs."""
    runs, identities = [], {found.label: found for found in record.detectors}
    steps, meaning = _steps(view.summary, view.axis)
    for panel, rows in labels.by_panel(view.summary, view.panels):
        for label, own in rows.groupby("detector", sort=False):
            found = identities[str(label)]
            params = {"detector": found.label, "detector_name": found.name, "detector_id": found.id}
            params |= {"detector_revision": _revision(found), "axis": view.axis or "none"}
            if not record.scenario.built_in:
                params |= {"scenario_name": record.scenario.name, "scenario_revision": _revision(record.scenario)}
            elif record.scenario.name != implied_by(list(own.columns)):
                params["scenario_name"] = record.scenario.name
            name = ", ".join(filter(None, [found.label, labels.plain_setting(panel)]))
            name += f" [{record.variant}]" * (record.stem != record.name)
            note = meaning + f" This detector {labels.COARSE_NOTE}." * (found.name in labels.GREEDY)
            run = _run(name, own, params, view.axis, steps, [*SWEEP_METRICS, *{"fit_seconds"} & set(own)], note)
            runs.append(replace(run, colour=next(iter(looks([view.titled(found.label)]).values()))["color"]))
    return runs


def _revision(found: Identity) -> str:
    """Return what changes with an edit, and also when a run has found that stored rows are out of date."""
    return f"{found.revision}-{found.editions.renewed:.0f}" if found.editions.renewed else found.revision


def study_runs(summary: pd.DataFrame) -> list[Run]:
    """Return the runs of the convergence or the runtime study."""
    runs = []
    if "evaluator" in summary:
        for (sweep, evaluator), rows in summary.groupby(["sweep", "evaluator"]):
            axis, params = RUNTIME_AXES[str(sweep)], {"sweep": str(sweep), "evaluator": str(evaluator)}
            steps, meaning = _steps(rows, axis)
            metrics: Sequence[str] = ("seconds", "speedup", "effective_rank", "gamma_difference")
            runs.append(
                _run(f"{evaluator}, sweep {sweep}", rows, params | {"axis": axis}, axis, steps, metrics, meaning)
            )
    else:
        for count, rows in summary.groupby("n_scatterers"):
            steps, meaning = _steps(rows, "iteration")
            params, metrics = {"detector": "mm-pgd", "axis": "iteration"}, ("gap", "gap_low", "gap_high")
            runs.append(_run(f"mm-pgd, n_scatterers={count}", rows, params, "iteration", steps, metrics, meaning))
    return runs


def _run(
    name: str,
    rows: pd.DataFrame,
    params: dict[str, str],
    axis: str | None,
    steps: dict[Any, int],
    columns: Sequence[str],
    description: str,
) -> Run:
    for field in (*labels.scenario_fields(rows), "seed", "trials", "code_version"):
        values = dict.fromkeys(labels.value_text(value, field) for value in rows[field])
        params[f"field_{field}" if field in params else field] = ",".join(values)[:6000]
    metrics = [
        (column, float(row[column]), steps[row.get(axis)])
        for row in rows.to_dict("records")
        for column in (*columns, *filter(None, [axis]))
        if not isinstance(row[column], str) and math.isfinite(row[column])
    ]
    return Run(name, params, metrics, description)


def _steps(frame: pd.DataFrame, axis: str | None) -> tuple[dict[Any, int], str]:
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
