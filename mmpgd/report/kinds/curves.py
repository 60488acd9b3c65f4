"""A metric along a sweep's axis, and the paired difference of two detectors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.chart import GUIDE, Chart, Key, Line, Panel, Scale
from mmpgd.report.choices import Choices
from mmpgd.report.kinds.parts import curve_lines, failure_key, legend_of, notes_of, styles_of
from mmpgd.report.looks import looks
from mmpgd.report.scales import grid_scale, padded
from mmpgd.report.view import View


def curves_chart(view: View, choices: Choices) -> Chart:
    """Return a panel for each combination of the panel fields. Without an axis, the detectors are side by side."""
    summary, series, styles = view.summary, view.series, styles_of(view)
    x, places = _axis(view, choices.log_x)
    theories = {
        label: _theory_look(look, alone=len(places) == 1 or view.axis is None)
        for label, look in styles.items()
        if series["theory"][summary["detector"] == label].notna().any()
    }
    panels = []
    for values, rows in labels.by_panel(summary, view.panels):
        lines = []
        for label, look in styles.items():
            curve = view.curve(rows[rows["detector"] == label], places)
            lines += curve_lines(curve, look)
            lines += [Line(curve["x"], curve["theory"], theories[label])] if label in theories else []
        is_empty = series["value"][rows.index].isna().all() and not series["bound"][rows.index].any()
        panels.append(Panel(labels.setting(values), lines, message="No value" * bool(is_empty)))
    key = [*map(labels.without_math, view.drawing_notes()), failure_key(view)]
    key.append("The value 0 is drawn to the left of the logarithmic scale." * (x.log and 0 in places))
    notes = notes_of(view, view.grid_columns, key, view.notes())
    return Chart(x, view.metric_scale(), panels, legend_of(view, theories), notes)


def _axis(view: View, log: bool | None) -> tuple[Scale, dict[Any, float]]:
    if view.axis is not None:
        return grid_scale(view.axis, view.axis_title(), list(view.summary[view.axis]), log)
    scale, places = grid_scale("detector", "", view.drawn(), log)
    ticks = {place: labels.without_math(view.title_of(label)) for label, place in places.items()}
    return replace(scale, ticks=ticks), places


def _theory_look(look: Mapping[str, Any], *, alone: bool) -> dict[str, Any]:
    """Return the line of a detector's theory: a pale band under its curve, or a dash at a point that is ``alone``."""
    dash = {"marker": "_", "markersize": 16, "markeredgewidth": 2.4, "linestyle": "none"} if alone else {}
    return {"color": look["color"], "linewidth": 2.4, "alpha": 0.4, "zorder": 2, **dash}


def paired_chart(view: View, paired: pd.DataFrame) -> Chart:
    """Return the rows of ``Results.paired`` for the view's metric. Where an interval excludes 0, the two differ."""
    first, second = (view.titled(paired[column].iloc[0]) for column in ("first", "second"))
    # An option whose values the two labels name is no longer a part of the grid.
    grid = [name for name in (view.axis, *view.panels) if name and paired[name].notna().all()]
    axis = grid.pop(0) if view.axis and grid else str(paired.columns[0])
    title = view.axis_title() if axis == view.axis else labels.axis_title(axis)
    (x, places), look = grid_scale(axis, title, list(paired[axis]), None), looks([first])[first]
    panels = []
    for values, rows in labels.by_panel(paired, grid):
        rows = rows.assign(**{" x": rows[axis].map(places)}).sort_values(" x")
        line = Line(rows[" x"], rows["difference"], look, (rows["difference_low"], rows["difference_high"]))
        panels.append(Panel(labels.setting(values), [Line(x.limits, [0, 0], GUIDE), line]))
    ends = [0, *paired[["difference", "difference_low", "difference_high"]].stack().dropna()]
    y = Scale(f"Difference in {view.metric_title()}", padded(min(ends), max(ends), log=False, share=0.05))
    name = labels.without_math(f"{labels.detector_title(first)} minus {labels.detector_title(second)}")
    note = f"On the same trials: {labels.trial_count(paired)}. Bars: 95% intervals."
    return Chart(x, y, panels, {"": [Key(name, look)]}, [note])
