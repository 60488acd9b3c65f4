"""Summaries for spreadsheets, MATLAB and manuscripts. Users' text stays text in each."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.view import View
from mmpgd.system.atomic import atomic_file, write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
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
_TEX_DASHES = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "dashdotted"}


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    safe = frame.map(lambda cell: f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path) -> pd.DataFrame:
    """Invert ``write_csv``."""
    # From 3.1 on, pandas reads floats exactly by default, and deprecates the option.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact: dict[str, Any] = {"float_precision": "round_trip"} if older else {}
    frame: pd.DataFrame = pd.read_csv(path, dtype={"detector": str, "channels": str}, **exact)
    return frame.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


def write_mat(view: View, path: Path) -> None:
    """Write the struct ``summary``, with a column vector or cell array per column: ``struct2table`` takes it."""
    columns = {
        str(name): np.asarray(column, dtype=float if pd.api.types.is_numeric_dtype(column) else object)[:, None]
        for name, column in view.summary.items()
    }
    with atomic_file(path) as file:
        scipy.io.savemat(file, {"summary": columns})


def write_latex(view: View, path: Path) -> None:
    """Write a booktabs table of P_MD with its interval: a row per detector, and a column per axis value."""
    summary, axis = view.summary, view.axis
    values: list[Any] = list(labels.positions(list(summary[axis]))) if axis else [None]
    heads = (
        [_escaped(labels.value_text(value)).replace("-", "$-$") for value in values] if axis else [r"$P_\mathrm{MD}$"]
    )
    lines = [
        r"% \usepackage{booktabs}",
        r"\begin{table*}\centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{$P_\mathrm{{MD}}$ with its 95\% interval. {_caption(view)}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{l{'c' * len(values)}}}\toprule",
        " & ".join([labels.axis_title(axis) if axis else "", *heads]) + r" \\",
    ]
    for panel, rows in labels.by_panel(summary, view.panels):
        lines.append(r"\midrule")
        if panel:
            lines.append(rf"\multicolumn{{{len(values) + 1}}}{{l}}{{\itshape {_setting(panel)}}} \\")
        for label in labels.in_order(list(rows["detector"])):
            own = {row.get(axis): row for row in rows[rows["detector"] == label].to_dict("records")}
            cells = [_cell(own[value]) if value in own else "--" for value in values]
            lines.append(" & ".join(["{" + _escaped(labels.detector_title(label)) + "}", *cells]) + r" \\")
    write_text(path, "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]))


def write_pgfplots(view: View, path: Path) -> None:
    """Write the figure with its data inline, two panels across. A sweep without an axis gives its ROC."""
    styles, panels = looks(list(view.summary["detector"])), list(labels.by_panel(view.summary, view.panels))
    across = min(2, len(panels))
    options = [
        f"group style={{group size={across} by {-(-len(panels) // across)}, vertical sep=18mm, ylabels at=edge left}}",
        r"width=0.48\textwidth, height=0.38\textwidth, ymode=log, grid=major, unbounded coords=jump",
        r"ylabel={$P_\mathrm{MD}$}, /tikz/font=\footnotesize, legend cell align=left",
        "legend style={at={(0,1.2)}, anchor=south west, draw=none, legend columns=5}",
    ]
    places = labels.positions(list(view.summary[view.axis])) if view.axis else {}
    if view.axis:
        ticks = ",".join("{" + _escaped(labels.value_text(value)).replace("-", "$-$") + "}" for value in places)
        options.append(f"xlabel={{{labels.axis_title(view.axis)}}}, xtick={{{','.join(map(str, places.values()))}}}")
        drawn = view.summary["p_md"].where(view.summary["misses"] > 0, view.summary["p_md_high"] / 2)
        options.append(f"xticklabels={{{ticks}}}, scaled x ticks=false, ymin={drawn.min() / 2.5:.3g}, ymax=1.2")
    else:
        options.append(r"xmode=log, xlabel={$P_\mathrm{FA}$}")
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
        for index, (label, look) in enumerate(styles.items()):
            pen = f"mmpgd{index}, mark={_TEX_MARKS.get(look['marker'], 'Mercedes star')}, mark options=solid"
            pen += f", {_TEX_DASHES[look['linestyle']]}"
            if number == 0:
                lines.append(rf"\addlegendimage{{{pen}}}\addlegendentry{{{_escaped(labels.detector_title(label))}}}")
            if view.axis:
                lines += _curve(rows[rows["detector"] == label], view.axis, places, pen)
            elif view.roc is not None:
                curve = view.roc[(view.roc["detector"] == label) & (view.roc["p_fa"] > 0) & (view.roc["p_md"] > 0)]
                curve = curve[(curve[list(panel)] == pd.Series(panel)).all(axis=1)] if panel else curve
                points = " ".join(f"({x:.6g},{y:.6g})" for x, y in zip(curve["p_fa"], curve["p_md"], strict=True))
                lines.append(rf"\addplot[forget plot, {pen}, mark repeat=10] coordinates {{{points}}};")
    key = (
        r"Bars: 95\% intervals. Arrows: no miss, drawn at the upper bound."
        if view.axis
        else "ROC under a common threshold."
    )
    lines += [r"\end{groupplot}", r"\end{tikzpicture}", rf"\caption{{{key} {_caption(view)}}}", r"\end{figure*}", ""]
    write_text(path, "\n".join(lines))


def _curve(rows: pd.DataFrame, axis: str, places: dict[Any, float], pen: str) -> list[str]:
    points, bounds = [], []
    for row in sorted(rows.to_dict("records"), key=lambda row: places[row[axis]]):
        x, rate, high = places[row[axis]], row["p_md"], row["p_md_high"]
        points.append(
            f"({x},{rate:.6g}) += (0,{high - rate:.6g}) -= (0,{(rate - row['p_md_low']) * 0.9999:.6g})"
            if rate
            else f"({x},nan)"
        )
        if not rate:
            arrow = f"({x},{high:.6g}) ({x},{high / 2:.6g})"
            bounds.append(rf"\addplot[forget plot, {pen}, solid, ->, mark indices=1] coordinates {{{arrow}}};")
    bars = "error bars/.cd, y dir=both, y explicit, error bar style=solid"
    return [rf"\addplot[forget plot, {pen}, {bars}] coordinates {{{' '.join(points)}}};", *bounds]


def _cell(row: dict[Any, Any]) -> str:
    digits = max(2, 1 - math.floor(math.log10(row["p_md_high"] - row["p_md_low"])))
    if row["misses"] == 0:
        return f"$<${row['p_md_high']:.{digits}f}"
    text = rf"{row['p_md']:.{digits}f} {{\tiny[{row['p_md_low']:.{digits}f}, {row['p_md_high']:.{digits}f}]}}"
    return text + (f" ({row['failures']} failed)" if row["failures"] else "")


def _caption(view: View) -> str:
    failed = f" {view.summary['failures'].sum()} trials failed. {labels.FAILED_NOTE}" * bool(
        view.summary["failures"].any()
    )
    title = f"{_escaped(view.title)}. " * bool(view.title)
    fixed = _setting(labels.constants(view.summary, [view.axis, *view.panels]))
    return f"{title}{fixed}; {labels.trial_count(view.summary)}.{failed}"


def _setting(values: dict[str, Any]) -> str:
    return labels.setting(values).replace("−", "$-$").replace(" = ", "~=~").replace(" dB", "~dB")


def _escaped(text: str) -> str:
    return "".join(_TEX_TEXT.get(character, character) for character in " ".join(text.split()))


FORMATS: dict[str, tuple[str, Callable[[View, Path], None]]] = {
    "csv": (".csv", lambda view, path: write_csv(view.summary, path)),
    "mat": (".mat", write_mat),
    "latex": ("-table.tex", write_latex),
    "pgfplots": ("-figure.tex", write_pgfplots),
}
