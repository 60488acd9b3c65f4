"""Summaries as text for a terminal, and tables in Markdown."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mmpgd.metrics.base import Metric
from mmpgd.report import labels
from mmpgd.report.view import View

WIDTH = 120


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Pad cells into columns: the first ``left`` to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = [
        [c.ljust(w) if i < left else c.rjust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))]
        for row in rows
    ]
    return "\n".join("  ".join(row).rstrip() for row in padded)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table in Markdown. The cells are written as they are."""
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def rate(value: float) -> str:
    """Format a probability with three significant digits."""
    return "-" if math.isnan(value) else "0" if value == 0 else f"{value:#.3g}"


def sweep_table(view: View, false_alarm_target: float) -> str:
    """Return a block per panel, with the axis across and the detectors down. Without an axis it is the long table."""
    if view.axis is None or view.summary.empty:
        return long_table(view, false_alarm_target)
    views = [view.showing(name) for name in dict.fromkeys([view.metric, *view.operating_points])]
    key = "Seconds are the mean time of one detection. The CSV file and --long-table have the 95% intervals."
    notes = [key, *["0: no error was seen in these trials."] * any(one.series["bound"].any() for one in views)]
    notes += [f"* {labels.COARSE_NOTE}."] * bool(_coarse(view, [one.metric for one in views]).any())
    notes += ["! marks the values with failed trials."] * bool(view.summary["failures"].any())
    blocks = (block for one in views for block in _panel_blocks(one))
    return "\n\n".join([heading(view), *blocks, "\n".join([*notes, *_notes(view)])])


def _panel_blocks(view: View) -> list[str]:
    assert view.axis is not None
    summary, metric, series = view.summary, view.shown, view.series
    coarse = _coarse(view, [metric.name])
    marked = zip(series["value"], summary["failures"] > 0, coarse, strict=True)
    texts = [_number(metric, value) + "!" * failed + "*" * star for value, failed, star in marked]
    shown = summary.copy()
    shown[" cell"], shown[" theory"] = texts, series["theory"]  # no other column starts with a space
    blocks = []
    for panel, rows in labels.by_panel(shown, view.panels):
        columns = [rows[rows[view.axis] == value] for value in labels.positions(list(rows[view.axis]))]
        names = [view.axis, *view.with_axis]
        lines = [[name, *(labels.value_text(one[name].iloc[0], name) for one in columns), ""] for name in names]
        lines[-1][-1] = "seconds"
        for label, own in rows.groupby("detector", sort=False):
            cells = [one[one["detector"] == label] for one in columns]
            values = ["".join(cell[" cell"]) or "-" for cell in cells]
            lines.append([str(label), *values, _seconds(own["seconds"].mean())])
            if own[" theory"].notna().any():
                lines.append([f"{label}, {labels.THEORY}", *(_number(metric, x[" theory"].mean()) for x in cells), ""])
        if summary["trials"].nunique() > 1:
            counts = (dict.fromkeys([one["trials"].min(), one["trials"].max()]) for one in columns)
            lines.append(["trials", *(" to ".join(map(str, ends)) for ends in counts), ""])
        title = " at ".join(filter(None, [metric.heading, labels.plain_setting(panel)]))
        blocks.append(f"{title}\n{_wrapped(lines)}")
    return blocks


def _wrapped(lines: Sequence[Sequence[str]]) -> str:
    """Split a table that is wider than ``WIDTH`` into several, each with the first column."""
    first, *widths = (max(map(len, column)) + 2 for column in zip(*lines, strict=True))
    starts, used = [1], first
    for index, width in enumerate(widths, 1):
        if used + width > WIDTH and index > starts[-1]:
            starts.append(index)
            used = first
        used += width
    parts = itertools.pairwise([*starts, len(lines[0])])
    return "\n\n".join(aligned([[line[0], *line[start:end]] for line in lines], 1) for start, end in parts)


def long_table(view: View, false_alarm_target: float) -> str:
    """Return a block per panel, with a line per point and detector."""
    summary, axis, metric = view.summary, [view.axis, *view.with_axis] if view.axis else [], view.shown
    if summary.empty:
        return f"{view.name}: no trial is stored yet."
    names = list(dict.fromkeys([metric.name, *metric.beside, *view.operating_points]))
    blocks = [heading(view)]
    columns = [(field, [labels.value_text(value, field) for value in summary[field]]) for field in axis]
    columns += [("detector", list(summary["detector"])), ("trials", list(map(str, summary["trials"])))]
    columns += [("failed", list(map(str, summary["failures"])))] * bool(summary["failures"].any())
    for one in map(view.showing, names):
        stars = [" *"[star] * _is_of_the_roc(view, one.metric) for star in _coarse(view, names)]
        marked = zip(summary[one.metric], stars, strict=True)
        columns.append((one.shown.heading, [_number(one.shown, value) + star for value, star in marked]))
        if one.metric in (metric.name, *view.operating_points):
            columns.append(("95% interval", [_interval(one.shown, row) for row in one.series.to_dict("records")]))
        if one.metric == metric.name and view.series["theory"].notna().any():
            columns.append((labels.THEORY, [_number(metric, value) for value in view.series["theory"]]))
    columns.append(("seconds", list(map(_seconds, summary["seconds"]))))
    header, lines = [name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True))
    for values, rows in labels.by_panel(summary.reset_index(drop=True), view.panels):
        table = aligned([header, *(lines[index] for index in rows.index)], len(axis) + 1)
        blocks.append(f"{labels.plain_setting(values)}\n{table}".strip())
    if view.roc is not None and not view.roc.empty:
        blocks.append(
            _thresholds(view.roc[view.roc["p_fa_target"] == false_alarm_target], view.panels, false_alarm_target)
        )
    notes = [f"* {labels.COARSE_NOTE}."] * bool(_coarse(view, names).any()) + _notes(view)
    return "\n\n".join([*blocks, "\n".join(notes)]).strip()


def paired_table(paired: pd.DataFrame) -> str:
    """Return the rows of ``Results.paired``, with the fields that vary."""
    fields = [one for one in paired.columns[: list(paired.columns).index("first")] if paired[one].nunique() > 1]
    fields = ["setup"] if "setup" in fields and "scenario" in fields else fields
    values = list(paired.loc[:, "trials":].columns[1:])
    header = [*fields, "trials", paired["first"].iloc[0], paired["second"].iloc[0], "difference", "95% interval"]
    lines = []
    for row in paired.to_dict("records"):
        *numbers, low, high = (rate(row[column]) for column in values)
        interval = "-" if math.isnan(row["difference"]) else f"{low} to {high}"
        lines.append([*(labels.value_text(row[one], one) for one in fields), str(row["trials"]), *numbers, interval])
    return f"{values[0].removesuffix('_first')}, on the same trials\n{aligned([header, *lines], len(fields))}"


def heading(view: View) -> str:
    """Return the sweep's name, its trials and its fixed fields."""
    name = f"{view.name}: {view.title}".rstrip(": ") + f" ({labels.trial_count(view.summary)})"
    fixed = labels.plain_setting(labels.constants(view.summary, view.grid_columns))
    return "\n".join(filter(None, [name, view.remark, fixed]))


def _coarse(view: View, metrics: Sequence[str]) -> "pd.Series[bool]":
    """Mark the rows in which one of these metrics comes from a coarse ROC."""
    of_the_roc = any(_is_of_the_roc(view, name) for name in metrics)
    return view.summary["detector"].map(labels.base_name).isin(labels.GREEDY) & of_the_roc


def _is_of_the_roc(view: View, metric: str) -> bool:
    return metric in ("auc", "p_equal", *view.operating_points)


def _notes(view: View) -> list[str]:
    notes = view.notes()
    if "fit_seconds" in view.summary:
        for label, seconds in view.summary.groupby("detector", sort=False)["fit_seconds"].mean().dropna().items():
            notes.append(f"The training of {label} took {seconds:.3g} s a point, which the column seconds leaves out.")
    return notes


def _seconds(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4f}"


def _number(metric: Metric, value: float) -> str:
    return rate(value) if metric.logarithmic or math.isnan(value) else f"{value:.{metric.decimals}f}"


def _interval(metric: Metric, row: dict[Any, Any]) -> str:
    if math.isnan(row["high"]):
        return "-"
    high = _number(metric, row["high"])
    return f"below {high}" if row["bound"] else f"{_number(metric, row['low'])} to {high}"


def _thresholds(best: pd.DataFrame, panels: Sequence[str], target: float) -> str:
    lines = [
        [
            *(labels.value_text(row[f], f) for f in panels),
            row["detector"],
            "-" if math.isnan(row["threshold"]) else f"{row['threshold']:.6g}",
            rate(row["p_fa"]),
            rate(row["p_md"]),
        ]
        for row in best.to_dict("records")
    ]
    table = aligned([[*panels, "detector", "score above", "P_FA", "P_MD"], *lines], len(panels) + 1)
    return f"Best common threshold for P_FA at most {target:g}\n{table}"
