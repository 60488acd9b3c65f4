"""The paper's four-panel figure of ROC, AUC and solver time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from mmpgd.figures import style
from mmpgd.figures.chart import draw_line
from mmpgd.report import labels
from mmpgd.report.chart import COLUMN_INCHES, GUIDE, PAGE_INCHES, Line
from mmpgd.report.choices import Choices
from mmpgd.report.kinds import parts, time
from mmpgd.report.kinds.roc import roc_lines, visible
from mmpgd.report.view import View

Styles = Mapping[str, dict[str, Any]]
_TITLES = ("(a) ROC", "(b) Area above the ROC", "(c) Accuracy and time", "(d) Time")


def overview_figure(view: View, choices: Choices) -> style.JournalFigure:
    """Draw the four panels, for each point of a sweep without an axis."""
    assert view.roc is not None
    points, target = list(labels.by_panel(view.summary, view.panels)), view.false_alarm_target
    one_column, styles = choices.one_column, parts.styles_of(view)
    across, height = (1, 7.4 * len(points)) if one_column else (2, 4.7 * len(points))
    with style.journal():
        figure = style.JournalFigure(figsize=(COLUMN_INCHES if one_column else PAGE_INCHES, 5))
        grid = figure.subplots(4 // across * len(points), across, squeeze=False).reshape(-1, 4)
        for (a, b, c, d), (values, rows) in zip(grid, points, strict=True):
            rows, where = _with_errors(rows), f", {labels.setting(values)}" if values else ""
            _draw_roc(a, visible(parts.rows_at(view.roc, values)), rows, styles, target)
            _draw_bars(b, view, rows, "error", "1 − AUC (shorter is better)")
            _draw_against_time(c, rows, styles)
            _draw_bars(d, view, rows, "seconds", time.TITLE)
            for axes, name in zip((a, b, c, d), _TITLES, strict=True):
                axes.set_title(name + where)
        key = [
            rf"In (a), large markers show the best threshold for $P_\mathrm{{FA}}$ ≤ {target:g}.",
            "Bars: 95% intervals.",
            f"† {labels.COARSE_NOTE}." * any(labels.base_name(label) in labels.GREEDY for label in styles),
            "Arrows: no error, drawn at the resolution." * bool((view.summary["auc"] == 1).any()),
            "Detectors with failed trials are left out." * bool(view.summary["failures"].any()),
        ]
        note = " ".join(filter(None, parts.notes_of(view, view.panels, key, view.knowledge_notes())))
        style.frame(figure, parts.legend_of(view), note, height=height, shows_note=choices.caption)
    return figure


def _with_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Add 1 − AUC and its interval. Zero is replaced by the least value that so many trials could show."""
    rows = rows.dropna(subset="auc")
    pairs = rows["active_total"].astype(float) * rows["silent_total"]
    error = np.maximum(1 - rows["auc"], 0.5 / pairs)
    low, high = np.fmin(1 - rows["auc_high"], error), np.fmax(1 - rows["auc_low"], error)
    return rows.assign(error=error, error_low=low, error_high=high, none=rows["auc"] == 1)


def _draw_roc(axes: Axes, curves: pd.DataFrame, rows: pd.DataFrame, styles: Styles, target: float) -> None:
    axes.set(xscale="log", xlabel=r"$P_\mathrm{FA}$", ylabel=r"$P_\mathrm{MD}$")
    if rows.empty:
        return
    active, inactive = rows["active_total"].max(), rows["silent_total"].max()
    axes.set_xlim(min(max(1 / inactive, 1e-4), target / 2 or 1), 1)
    style.log_axis(axes, 0.5 / active, 1.2)
    for line, (label, look) in zip(roc_lines(curves, styles), styles.items(), strict=True):
        draw_line(axes, line)
        best = curves[(curves["detector"] == label) & (curves["p_fa_target"] == target)]
        draw_line(axes, Line(best["p_fa"], best["p_md"], look | {"markersize": 8}))
    axes.axvline(target, **GUIDE)


def _draw_bars(axes: Axes, view: View, rows: pd.DataFrame, column: str, name: str) -> None:
    styles = parts.styles_of(view)
    axes.set(xscale="log", xlabel=name)
    axes.grid(axis="y", visible=False)
    rows = rows.sort_values(column)
    for place, row in enumerate(rows.to_dict("records")):
        hatch = "////" * (view.is_grouped and labels.base_name(row["detector"]) not in labels.PAPER)
        colour = styles[row["detector"]]["color"]
        axes.barh(
            place, row[column], 0.65, color="white" if hatch else colour, edgecolor=colour, hatch=hatch, linewidth=0.6
        )
        if column == "error":
            spread = [
                [row[column] / 2 if row["none"] else row[column] - row["error_low"]],
                [row["error_high"] - row[column]],
            ]
            axes.errorbar(
                row[column], place, xerr=spread, xuplims=row["none"], color="black", elinewidth=0.6, capsize=1.5
            )
    coarse = [column == "error" and labels.base_name(label) in labels.GREEDY for label in rows["detector"]]
    axes.set_yticks(
        range(len(rows)),
        [style.short(view.title_of(x)) + " †" * c for x, c in zip(rows["detector"], coarse, strict=True)],
    )
    if len(rows):
        _log_x_limits(axes, rows[column].min() / 4, rows[column].max() * 3)


def _draw_against_time(axes: Axes, rows: pd.DataFrame, styles: Styles) -> None:
    column = "error"
    axes.set(xscale="log", xlabel=time.TITLE, ylabel="1 − AUC")
    for row in rows.to_dict("records"):
        value, look = row[column], styles[row["detector"]]
        spread = [[value / 2 if row["none"] else value - row[f"{column}_low"]], [row[f"{column}_high"] - value]]
        axes.errorbar(
            row["seconds"], value, spread, uplims=row["none"], color=look["color"], elinewidth=0.6, capsize=1.5
        )
        draw_line(axes, Line([row["seconds"]], [value], look | {"markersize": 1.3 * look["markersize"]}))
    if len(rows):
        _log_x_limits(axes, rows["seconds"].min() / 2.5, rows["seconds"].max() * 5)
        style.log_axis(axes, rows[column].min() / 4, rows[column].max() * 4)


def _log_x_limits(axes: Axes, low: float, high: float) -> None:
    """Label only 2 and 5 between the decades, where those are needed, since more labels would overlap."""
    axes.set_xlim(low, high)
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
