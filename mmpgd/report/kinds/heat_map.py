"""A metric over two fields, with the contour of a target."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from contourpy import contour_generator

from mmpgd.numerics.arrays import Real
from mmpgd.report import labels
from mmpgd.report.chart import Cells, Chart, Key, Line, Panel, Scale
from mmpgd.report.choices import Choices
from mmpgd.report.kinds.parts import FAILED, failure_key, notes_of, panels_of, varying
from mmpgd.report.scales import grid_scale, padded, plain_scale, tick
from mmpgd.report.view import View
from mmpgd.validation import InputError

TARGET = 0.01
"""The default for a rate of errors."""
CONTOUR = {"color": "#000000", "linewidth": 1.2, "linestyle": "-"}


def heat_map_chart(view: View, choices: Choices) -> Chart:
    """Return a panel for each detector. The axis runs across, and the first field of the panels upward."""
    grid = varying(view, [view.axis, *view.panels])
    up = next((name for name in grid[1:] if view.summary.groupby(grid[0])[name].nunique().max() > 1), None)
    if up is None:
        raise InputError(
            f"a heat map needs two fields with several values each, such as an axis and panels. {view.name} has "
            f"{', '.join(grid) or 'none'}."
        )
    across, log = grid[0], view.shown.logarithmic
    together = [name for name in grid for by in (across, up) if view.summary.groupby(by)[name].nunique().max() == 1]
    target = choices.target if choices.target is not None else TARGET if log else None
    if log and target is not None and target <= 0:
        raise InputError(f"the target of {view.metric} must be above 0, not {target:g}")
    title = view.axis_title() if across == view.axis else labels.axis_title(across)
    x, columns, x_edges = _side(view, across, title, choices.log_x)
    y, rows, y_edges = _side(view, up, labels.axis_title(up), None)
    series = view.series.assign(x=view.summary[across].map(columns), y=view.summary[up].map(rows))
    series = series.assign(failed=view.summary["failures"] > 0, level=_levels(series, log))
    panels, others = [], [name for name in grid if name not in together]
    for values, at_values in panels_of(view, others, each=len(view.drawn())):
        for label in view.drawn():
            own = series.loc[at_values.index[at_values["detector"] == label]]
            shown, levels = (
                own.pivot(index="y", columns="x", values=column).reindex([*rows.values()], columns=[*columns.values()])
                for column in ("value", "level")
            )
            lines = [] if target is None else _contour(levels, np.log10(target) if log else target, x.log, y.log)
            message = "" if lines or target is None else _without_contour(own, target)
            failed = own[own["failed"]]
            lines += [Line(failed["x"], failed["y"], FAILED)] if len(failed) else []
            name = ", ".join(filter(None, [labels.without_math(view.title_of(label)), labels.setting(values)]))
            panels.append(Panel(name, lines, Cells(x_edges, y_edges, shown.to_numpy(float)), message))
    key = [
        "The contour is interpolated between the cells' centres." * (target is not None),
        view.zero_note("Grey"),
        failure_key(view),
        labels.without_math(view.axis_note()),
    ]
    legend = {} if target is None else {"": [Key(f"{view.metric_title()} = {tick('', float(target))}", CONTOUR)]}
    notes = notes_of(view, view.grid_columns, key, view.notes())
    return Chart(x, y, panels, legend, notes, _colours(view))


def _side(view: View, field: str, title: str, log: bool | None) -> tuple[Scale, dict[Any, float], Real]:
    """Return one side's axis, the places of the cells' centres, and their edges, which lie halfway between."""
    scale, places = grid_scale(field, title, list(view.summary[field]), log)
    centres = np.log10(list(places.values())) if scale.log else np.array(list(places.values()))
    beyond = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (beyond[1:] + beyond[:-1]) / 2
    edges = 10**edges if scale.log else edges
    return replace(scale, limits=(float(edges[0]), float(edges[-1]))), places, edges


def _levels(series: pd.DataFrame, log: bool) -> "pd.Series[float]":
    """Return what the contour interpolates. A rate of 0 counts as about half an error, so it shows no lower target."""
    if not log:
        return series["value"]
    half = np.fmin(series["high"] / 6, series["value"].where(series["value"] > 0).min() / 2)
    return series["value"].where(~series["bound"], half).map(np.log10)


def _contour(levels: pd.DataFrame, level: float, log_x: bool, log_y: bool) -> list[Line]:
    x, y = (
        np.log10(line.to_numpy(float)) if log else line.to_numpy(float)
        for line, log in ((levels.columns, log_x), (levels.index, log_y))
    )
    lines: Any = contour_generator(x, y, np.ma.masked_invalid(levels.to_numpy(float)), line_type="Separate").lines(
        level
    )
    return [
        Line(10**across if log_x else across, 10**up if log_y else up, CONTOUR)
        for across, up in map(np.transpose, lines)
    ]


def _without_contour(series: pd.DataFrame, target: float) -> str:
    if (values := series["value"].dropna()).empty:
        return "No value"
    if (series["bound"] & (series["level"] > np.log10(max(target, 1e-300)))).any():
        return "Too few trials for the target"
    return "Target met everywhere" if (values <= target).all() else "Target not reached" * bool((values > target).all())


def _colours(view: View) -> Scale:
    log, values = view.shown.logarithmic, view.series["value"].dropna()
    values = values[values > 0] if log else values
    low, high = (values.min(), values.max()) if len(values) else (0.01, 1)
    return plain_scale(view.metric_title(), *padded(low, high, log=log, share=0.001), log=log)
