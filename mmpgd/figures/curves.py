"""A metric along a sweep's axis, and the paired difference of two detectors."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmpgd.figures import style
from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.rate_axis import RateAxis
from mmpgd.report.view import View


def sweep_figure(view: View, *, one_column: bool = False) -> Figure:
    """Draw a panel per combination of the panel fields, two across the page, or stacked in one column."""
    summary, series, axis = view.summary, view.series, view.axis or "detector"
    with style.journal():
        styles, places = looks(list(summary["detector"])), labels.positions(list(summary[axis]))
        figure, panels, height = _panels(summary, axis, view.panels, view.metric_title(), one_column)
        theories = {
            label: style.theory_look(look, alone=len(places) == 1 or view.axis is None)
            for label, look in styles.items()
            if series["theory"][summary["detector"] == label].notna().any()
        }
        for axes, rows in panels:
            for label, look in styles.items():
                curve = view.curve(rows[rows["detector"] == label], places)
                _draw_curve(axes, curve, look)
                if label in theories:
                    axes.plot(curve["x"], curve["theory"], **theories[label])
            if series.loc[rows.index, "value"].isna().all():
                axes.text(0.5, 0.5, "No value", ha="center", transform=axes.transAxes)
            if view.rate_axis is None:
                axes.set_ylim(*view.limits())
            else:
                draw_rate_axis(axes, view.rate_axis)
        note = [
            labels.caption(summary, view.grid_columns, view.remark),
            *map(labels.without_math, view.drawing_notes()),
        ]
        note += ["Squares enclose the points with failed trials."] * bool(summary["failures"].any())
        note += map(labels.without_math, view.notes())
        style.frame(figure, styles, " ".join(note), height=height, theories=theories)
    return figure


def draw_rate_axis(axes: Axes, axis: RateAxis) -> None:
    """Make the vertical axis logarithmic, with its band for the value 0."""
    axes.set_yscale("log")
    ticks = axis.ticks()
    labelled = {place: text for place, text in ticks.items() if text}
    axes.set_yticks(list(labelled), list(labelled.values()))
    axes.set_yticks([place for place in ticks if place not in labelled], [], minor=True)
    axes.set_ylim(axis.bottom, axis.top)
    if axis.has_band:
        axes.axhspan(axis.bottom, axis.start, color="0.88", linewidth=0, zorder=1.9)


def paired_figure(paired: pd.DataFrame, axis: str, panels: Sequence[str], quantity: str) -> Figure:
    """Draw the rows of ``Results.paired``. Where an interval excludes zero, the detectors differ."""
    first, second = paired["first"].iloc[0], paired["second"].iloc[0]
    with style.journal():
        figure, drawn, height = _panels(paired, axis, panels, f"Difference in {quantity}", one_column=False)
        styles, places = looks([first]), labels.positions(list(paired[axis]))
        for axes, rows in drawn:
            rows = rows.sort_values(axis, key=lambda values: values.map(places))
            spread = [rows["difference"] - rows["difference_low"], rows["difference_high"] - rows["difference"]]
            axes.axhline(0, color="black", linewidth=0.6)
            axes.errorbar(rows[axis].map(places), rows["difference"], spread, capsize=2, **styles[first])
            axes.set_title(f"{axes.get_title()}\n{style.title(first)} minus {style.title(second)}".strip())
        style.frame(
            figure, styles, f"On the same trials: {labels.trial_count(paired)}. Bars: 95% intervals.", height=height
        )
    return figure


def _panels(
    frame: pd.DataFrame, axis: str, fields: Sequence[str], quantity: str, one_column: bool
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]], float]:
    """Return a figure, its labelled panels with their rows, and their height in inches."""
    groups, places = list(labels.by_panel(frame, fields)), labels.positions(list(frame[axis]))
    across = 1 if one_column or len(groups) == 1 else 2
    down = -(-len(groups) // across)
    figure, panels = style.JournalFigure(figsize=(style.COLUMN_INCHES if across == 1 else style.PAGE_INCHES, 3)), []
    for index, (values, rows) in enumerate(groups):
        axes: Axes = figure.add_subplot(down, across, index + 1, sharey=figure.axes[0] if index else None)
        letter = f"({ascii_lowercase[index % 26]}) " if len(groups) > 1 else ""
        axes.set(title=letter + labels.setting(values), xlabel=labels.axis_title(axis))
        axes.set_ylabel("" if index % across else quantity)
        ticks = [labels.without_math(labels.tick_text(axis, value)) for value in places]
        ticks = [tick.replace("-", "−") if tick.startswith("-") else tick for tick in ticks]
        every = 1 if axis == "detector" else -(-len(places) // 12)
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        crowded = max(map(len, ticks)) * len(ticks[::every]) > 64
        axes.set_xticks(list(places.values())[::every], ticks[::every], **slanted if crowded else {})
        panels.append((axes, rows))
    return figure, panels, down * (2.9 if down == 1 else 2.4)


def _draw_curve(axes: Axes, curve: pd.DataFrame, look: dict[str, Any]) -> None:
    x, value, low, high = (curve[column].to_numpy(float) for column in ("x", "value", "low", "high"))
    axes.plot(x, value, **look)
    bars: dict[str, Any] = {
        "linestyle": "none",
        "color": look["color"],
        "elinewidth": 0.6,
        "capsize": 1.5,
        "capthick": 0.6,
    }
    seen = ~np.isnan(high)
    axes.errorbar(x[seen], value[seen], np.abs([value - low, high - value])[:, seen], **bars)
    failed = curve["failed"].to_numpy(bool)
    axes.plot(x[failed], value[failed], "s", color="black", markerfacecolor="none", markersize=10)
