"""A summary as a LaTeX table, and as a pgfplots figure. Users' text stays text."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.rate_axis import RateAxis
from mmpgd.report.view import View
from mmpgd.system.atomic import write_text

_TEX_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_TEX_MARKS = {"o": "*", "s": "square", "^": "triangle", "D": "diamond", "x": "x", "p": "pentagon", "<": "oplus"}
_TEX_MARKS |= {"h": "otimes", "*": "star", "+": "+", "X": "asterisk", "P": "square*", ">": "triangle*", "d": "diamond*"}
_TEX_MARKS |= {"v": "halfdiamond*", "H": "pentagon*", "8": "o", "1": "Mercedes star flipped"}
_TEX_DASHES = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "dashdotted"}


def write_latex(view: View, path: Path) -> None:
    """Write a booktabs table of the metric with its interval: a row per detector, and a column per axis value."""
    view = view.for_drawing()
    summary, axis, title = view.summary, view.axis, view.metric_title(escaped)
    values: list[Any] = list(labels.positions(list(summary[axis]))) if axis else [None]
    heads = [_tick(axis, value) for value in values] if axis else ["{" + title + "}"]
    lines = [
        r"% \usepackage{booktabs}",
        r"\begin{table*}\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{title} with its 95\% interval. {_caption(view)}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{l{'c' * len(values)}}}\toprule",
        " & ".join([labels.axis_title(axis, escaped) if axis else "", *heads]) + r" \\",
    ]
    for name in view.with_axis:
        with_value = dict(zip(summary[str(axis)], summary[name], strict=True))
        cells = ["{" + labels.axis_title(name, escaped) + "}", *(_tick(name, with_value[value]) for value in values)]
        lines.append(" & ".join(cells) + r" \\")
    for panel, rows in labels.by_panel(summary, view.panels):
        lines.append(r"\midrule")
        if panel:
            lines.append(rf"\multicolumn{{{len(values) + 1}}}{{l}}{{\itshape {_setting(panel)}}} \\")
        for label in labels.in_order(list(rows["detector"])):
            own = rows[rows["detector"] == label]
            index = dict(zip(own[axis] if axis else [None], own.index, strict=True))
            cells = [_cell(view, index[value]) if value in index else "--" for value in values]
            lines.append(" & ".join(["{" + escaped(labels.detector_title(label)) + "}", *cells]) + r" \\")
    write_text(path, "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]))


def write_pgfplots(view: View, path: Path) -> None:
    """Write the figure with its data inline, two panels across."""
    view = view.for_drawing()
    styles, panels = looks(list(view.summary["detector"])), list(labels.by_panel(view.summary, view.panels))
    across, metric, axis = min(2, len(panels)), view.shown, view.axis or "detector"
    options = [
        f"group style={{group size={across} by {-(-len(panels) // across)}, vertical sep=18mm,"
        " ylabels at=edge left, yticklabels at=edge left}",
        r"width=0.48\textwidth, height=0.38\textwidth, grid=major, unbounded coords=jump",
        rf"{'ymode=log, ' * metric.logarithmic}ylabel={{{view.metric_title(escaped)}}}, /tikz/font=\footnotesize",
        "legend cell align=left, legend style={at={(0,1.2)}, anchor=south west, draw=none, legend columns=5}",
    ]
    places = labels.positions(list(view.summary[axis]))
    if view.shows_roc:
        options.append(r"xmode=log, xlabel={$P_\mathrm{FA}$}")
    else:
        ticks, (low, high) = ",".join("{" + _tick(axis, value) + "}" for value in places), view.limits()
        options.append(
            f"xlabel={{{labels.axis_title(axis, escaped)}}}, xtick={{{','.join(map(str, places.values()))}}}"
        )
        options.append(f"xticklabels={{{ticks}}}, scaled x ticks=false, ymin={low:.8g}, ymax={high:.8g}")
        if view.rate_axis is not None:
            options.append(_rate_ticks(view.rate_axis))
        options += [] if view.axis else ["xticklabel style={rotate=40, anchor=east}"]
    lines = [
        r"% \usepackage{pgfplots} \usepgfplotslibrary{groupplots}",
        r"\begin{figure*}\centering",
        r"\begin{tikzpicture}",
    ]
    lines += [
        rf"\definecolor{{mmpgd{i}}}{{HTML}}{{{look['color'][1:].upper()}}}" for i, look in enumerate(styles.values())
    ]
    lines.append(r"\begin{groupplot}[" + ",\n  ".join(options) + "]")
    for number, (panel, rows) in enumerate(panels):
        lines.append(rf"\nextgroupplot[title={{{_setting(panel)}}}]")
        if not view.shows_roc and view.rate_axis is not None and view.rate_axis.has_band:
            corner = f"{{rel axis cs:1,0}}|-{{axis cs:{min(places.values())},{view.rate_axis.start:.8g}}}"
            lines.append(rf"\fill[black!12] (rel axis cs:0,0) rectangle ({corner});")
        for index, (label, look) in enumerate(styles.items()):
            pen = f"mmpgd{index}, mark={_TEX_MARKS.get(look['marker'], 'Mercedes star')}, mark options=solid"
            pen += f", {_TEX_DASHES[look['linestyle']]}"
            theory_pen = f"mmpgd{index}, line width=2pt, opacity=0.4, "
            theory_pen += "no marks" if len(places) > 1 and view.axis else "mark=-"
            if number == 0:
                title = escaped(labels.detector_title(label))
                lines.append(rf"\addlegendimage{{{pen}}}\addlegendentry{{{title}}}")
                if not view.shows_roc and view.series["theory"][view.summary["detector"] == label].notna().any():
                    lines.append(rf"\addlegendimage{{{theory_pen}}}\addlegendentry{{{title}, {labels.THEORY}}}")
            if not view.shows_roc:
                lines += _curve(view.curve(rows[rows["detector"] == label], places), pen, theory_pen)
            elif view.roc is not None:
                curve = view.roc[(view.roc["detector"] == label) & (view.roc["p_fa"] > 0) & (view.roc["p_md"] > 0)]
                curve = curve[(curve[list(panel)] == pd.Series(panel)).all(axis=1)] if panel else curve
                points = " ".join(f"({x:.6g},{y:.6g})" for x, y in zip(curve["p_fa"], curve["p_md"], strict=True))
                lines.append(rf"\addplot[forget plot, {pen}, mark repeat=10] coordinates {{{points}}};")
    key = "ROC under a common threshold." if view.shows_roc else escaped(" ".join(view.drawing_notes()))
    lines += [r"\end{groupplot}", r"\end{tikzpicture}", rf"\caption{{{key} {_caption(view)}}}", r"\end{figure*}", ""]
    write_text(path, "\n".join(lines))


def _rate_ticks(axis: RateAxis) -> str:
    ticks = axis.ticks()
    major, minor = (",".join(f"{y:.8g}" for y in ticks if bool(ticks[y]) == wanted) for wanted in (True, False))
    return f"ytick={{{major}}}, yticklabels={{{','.join(filter(None, ticks.values()))}}}, minor ytick={{{minor}}}"


def _curve(series: pd.DataFrame, pen: str, theory_pen: str) -> list[str]:
    points, others = [], []
    for row in series.to_dict("records"):
        x, value, high = row["x"], row["value"], row["high"]
        bars = "" if math.isnan(high) else f" += (0,{high - value:.6g}) -= (0,{(value - row['low']) * 0.9999:.6g})"
        points.append(f"({x},{value:.6g}){bars}")
    if series["theory"].notna().any():
        line = " ".join(f"({x},{y:.6g})" for x, y in zip(series["x"], series["theory"], strict=True))
        others.append(rf"\addplot[forget plot, {theory_pen}] coordinates {{{line}}};")
    bars = "error bars/.cd, y dir=both, y explicit, error bar style=solid"
    return [rf"\addplot[forget plot, {pen}, {bars}] coordinates {{{' '.join(points)}}};", *others]


def _cell(view: View, index: Any) -> str:
    value, low, high, bound = (view.series[column][index] for column in ("value", "low", "high", "bound"))
    if math.isnan(value):
        return "--"
    digits = max(2, 1 - math.floor(math.log10(high - low))) if high > low else 3
    text = f"{value:.{digits}f}"
    if not math.isnan(high):
        text = f"$<${high:.{digits}f}" if bound else rf"{text} {{\tiny[{low:.{digits}f}, {high:.{digits}f}]}}"
    failures = view.summary["failures"][index]
    return text.replace("-", "$-$") + (f" ({failures} failed)" if failures else "")


def _tick(axis: str, value: Any) -> str:
    text = escaped(labels.tick_text(axis, value))
    return "$-$" + text[1:] if text.startswith("-") else text


def _caption(view: View) -> str:
    fixed = _setting(labels.constants(view.summary, view.grid_columns))
    parts = [
        escaped(view.title),
        escaped(view.remark),
        "; ".join(filter(None, [fixed, labels.trial_count(view.summary)])),
    ]
    return " ".join([*(f"{part}." for part in parts if part), *map(escaped, view.notes())])


def _setting(values: dict[str, Any]) -> str:
    return labels.setting(values, escaped).replace("−", "$-$").replace(" = ", "~=~").replace(" dB", "~dB")


def escaped(text: str) -> str:
    """Return text as LaTeX sets it, on one line."""
    return "".join(_TEX_TEXT.get(character, character) for character in " ".join(text.split()))
