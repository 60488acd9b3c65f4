"""A summary as a LaTeX table. Users' text stays text."""

import re
from typing import Any

from mmpgd.report import labels
from mmpgd.report.scales import tick
from mmpgd.report.tex_text import escaped, float_lines, with_math
from mmpgd.report.view import View


def latex_table(view: View, name: str, *, one_column: bool = False) -> str:
    """Return a booktabs table of the metric with its interval: a row per detector, and a column per axis value.

    Its label is ``tab:`` and the name. In one column, each interval stands below its value.
    """
    summary, axis, title = view.summary, view.axis, with_math(view.metric_title())
    values: list[Any] = list(labels.positions(list(summary[axis]))) if axis else [None]
    heads = [_tick(axis, value) for value in values] if axis else ["{" + title + "}"]
    first, label, last = float_lines("table", name, r"\usepackage{booktabs}", wide=not one_column)
    lines = [
        *first,
        r"\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{title} with its 95\% interval. {_caption(view)}}}",
        label,
        r"\smallskip",
        rf"\begin{{tabular}}{{l{'c' * len(values)}}}\toprule",
        " & ".join(["{" + with_math(view.axis_title()) + "}" if axis else "", *heads]) + r" \\",
    ]
    for field in (field for field in view.with_axis if field not in view.sharing_axis):
        with_value = dict(zip(summary[str(axis)], summary[field], strict=True))
        cells = ["{" + with_math(labels.axis_title(field)) + "}", *(_tick(field, with_value[x]) for x in values)]
        lines.append(" & ".join(cells) + r" \\")
    for panel, rows in labels.by_panel(summary, view.panels):
        lines.append(r"\midrule")
        if panel:
            lines.append(rf"\multicolumn{{{len(values) + 1}}}{{l}}{{\itshape {with_math(labels.setting(panel))}}} \\")
        for detector in (one for one in view.drawn() if one in set(rows["detector"])):
            own = rows[rows["detector"] == detector]
            index = dict(zip(own[axis] if axis else [None], own.index, strict=True))
            cells = [_cell(view, index[value], stacked=one_column) if value in index else "--" for value in values]
            lines.append(" & ".join(["{" + escaped(view.title_of(detector)) + "}", *cells]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", last, ""])


def _cell(view: View, index: Any, *, stacked: bool) -> str:
    value, interval = (re.sub("[-<>]", r"$\g<0>$", text).replace("≤", r"$\leq$") for text in view.value_texts(index))
    if not value:
        return "--"
    if interval:
        value = rf"\shortstack{{{value}\\{{\tiny{interval}}}}}" if stacked else rf"{value} {{\tiny{interval}}}"
    return value + (f" ({failures} failed)" if (failures := view.summary["failures"][index]) else "")


def _tick(axis: str, value: Any) -> str:
    return with_math(tick(axis, value))


def _caption(view: View) -> str:
    fixed = with_math(labels.setting(labels.constants(view.summary, view.grid_columns)))
    parts = [
        escaped(view.title.rstrip(".")),
        escaped(view.remark),
        "; ".join(filter(None, [fixed, labels.trial_count(view.summary)])),
    ]
    return " ".join([*(f"{part}." for part in parts if part), *map(escaped, view.notes())])
