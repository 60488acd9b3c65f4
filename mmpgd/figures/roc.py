"""The paper's four-panel figure of ROC, AUC and solver time, and accuracy against time alone."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from mmpgd.figures import style
from mmpgd.figures.curves import draw_rate_axis
from mmpgd.figures.style import Styles
from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.rate_axis import ZERO_NOTE, RateAxis
from mmpgd.report.view import View


def roc_figure(view: View, false_alarm_target: float) -> Figure:
    """Draw the four panels, for each point of a sweep without an axis."""
    assert view.roc is not None
    points = list(labels.by_panel(view.summary, view.panels))
    with style.journal():
        figure, styles = (
            style.JournalFigure(figsize=(style.PAGE_INCHES, 5)),
            looks(list(view.summary["detector"])),
        )
        grid = figure.subplots(2 * len(points), 2, squeeze=False).reshape(-1, 4)
        for (a, b, c, d), (values, rows) in zip(grid, points, strict=True):
            curves = view.roc
            for field, value in values.items():
                curves = curves[curves[field] == value]
            rows, where = _with_errors(rows), f", {labels.setting(values)}" if values else ""
            _draw_roc(a, curves, rows, styles, false_alarm_target)
            _draw_bars(b, rows, "error", styles, "1 − AUC (shorter is better)")
            _draw_against_time(c, rows, "error", styles)
            _draw_bars(d, rows, "seconds", styles, "Time of one detection (s)")
            for axes, name in (
                (a, "(a) ROC"),
                (b, "(b) Area above the ROC"),
                (c, "(c) Accuracy and time"),
                (d, "(d) Time"),
            ):
                axes.set_title(name + where)
            c.set_ylabel("1 − AUC")
        note = f"{labels.caption(view.summary, view.panels, view.remark)} "
        note += rf"In (a), large markers show the best threshold for $P_\mathrm{{FA}}$ ≤ {false_alarm_target:g}. "
        note += f"Bars: 95% intervals. † {labels.COARSE_NOTE}."
        note += " Arrows: no error, drawn at the resolution." * bool((view.summary["auc"] == 1).any())
        note += " Detectors with failed trials are left out." * bool(view.summary["failures"].any())
        style.frame(figure, styles, " ".join([note, *view.knowledge_notes()]), height=4.7 * len(points))
    return figure


def time_figure(rows: pd.DataFrame, remark: str = "") -> Figure:
    """Draw P_MD against solver time, from one point's summary."""
    rows = rows.dropna(subset=["seconds", "p_md"])
    axis, seen = (
        RateAxis.of(pd.DataFrame({"value": rows["p_md"], "high": rows["p_md_high"], "theory": np.nan})),
        rows["p_md"] > 0,
    )
    ends = {"p_md": rows["p_md"], "p_md_low": rows["p_md_low"].clip(lower=axis.start), "p_md_high": rows["p_md_high"]}
    drawn = rows.assign(none=False, **{column: values.where(seen, axis.zero) for column, values in ends.items()})
    with style.journal():
        figure, styles = style.JournalFigure(figsize=(style.COLUMN_INCHES, 3)), looks(list(rows["detector"]))
        axes = figure.add_subplot(ylabel=r"$P_\mathrm{MD}$")
        _draw_against_time(axes, drawn, "p_md", styles)
        draw_rate_axis(axes, axis)
        note = f"{labels.caption(rows, [], remark)} Bars: 95% intervals."
        style.frame(figure, styles, note + f" {ZERO_NOTE}" * axis.has_band, height=2.7)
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
    for index, label in enumerate(rows["detector"]):
        curve = curves[curves["detector"] == label]
        shown = curve[(curve["p_fa"] > 0) & (curve["p_md"] > 0)]
        axes.plot(shown["p_fa"], shown["p_md"], markevery=(index % 10, 10), **style.varied(styles[label], markersize=3))
        best = shown[shown["p_fa_target"] == target]
        axes.plot(best["p_fa"], best["p_md"], **style.varied(styles[label], markersize=8))
    axes.axvline(target, color="0.4", linewidth=0.6, linestyle="--")


def _draw_bars(axes: Axes, rows: pd.DataFrame, column: str, styles: Styles, name: str) -> None:
    axes.set(xscale="log", xlabel=name)
    axes.grid(axis="y", visible=False)
    rows = rows.sort_values(column)
    for place, row in enumerate(rows.to_dict("records")):
        hatch = "" if labels.base_name(row["detector"]) in labels.PAPER else "////"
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
        range(len(rows)), [style.title(x) + " †" * c for x, c in zip(rows["detector"], coarse, strict=True)]
    )
    if len(rows):
        _log_x_limits(axes, rows[column].min() / 4, rows[column].max() * 3)


def _draw_against_time(axes: Axes, rows: pd.DataFrame, column: str, styles: Styles) -> None:
    axes.set(xscale="log", xlabel="Time of one detection (s)")
    for row in rows.to_dict("records"):
        value, look = row[column], style.varied(styles[row["detector"]], linestyle="none")
        spread = [[value / 2 if row["none"] else value - row[f"{column}_low"]], [row[f"{column}_high"] - value]]
        axes.errorbar(
            row["seconds"], value, spread, uplims=row["none"], color=look["color"], elinewidth=0.6, capsize=1.5
        )
        axes.plot(row["seconds"], value, **style.varied(look, markersize=1.3 * look["markersize"]))
    if len(rows):
        _log_x_limits(axes, rows["seconds"].min() / 2.5, rows["seconds"].max() * 5)
        style.log_axis(axes, rows[column].min() / 4, rows[column].max() * 4)


def _log_x_limits(axes: Axes, low: float, high: float) -> None:
    """Label only 2 and 5 between the decades, where those are needed, since more labels would overlap."""
    axes.set_xlim(low, high)
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
