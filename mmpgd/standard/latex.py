"""The standard benchmark as a LaTeX table, and as a pgfplots figure. Users' text stays text."""

import math

from mmpgd.report.pgfplots import PACKAGES
from mmpgd.report.tex_text import escaped, float_lines
from mmpgd.standard.set_ups import SET_UPS
from mmpgd.standard.view import CANNOT_RUN, HALVES, StandardView, marked


def latex_table(view: StandardView, name: str) -> str:
    """Return a booktabs table with a row per detector. The set-ups are its columns, in two halves."""
    half, title = len(SET_UPS) // 2, view.shown.title + " and rank" * view.is_ranked
    first, tag, last = float_lines("table", name, r"\usepackage{booktabs}", wide=True)
    lines = [
        *first,
        r"\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{title} in each set-up. {_caption(view, view.rank_note())}}}",
        tag,
        r"\smallskip",
        rf"\begin{{tabular}}{{l{'c' * half}}}",
    ]
    for part in HALVES:
        lines += [r"\toprule", " & ".join(["", *(one.name for one in list(SET_UPS)[part])]) + r" \\", r"\midrule"]
        for label, cells in view.cells().items():
            texts = [marked(cell, r"\textbf{{{}}}".format).replace("-", "$-$") for cell in cells[part]]
            texts = ["--" if text == "$-$" else text for text in texts]
            lines.append(" & ".join([_name(view, label), *texts]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", last, ""])


def pgfplots_figure(view: StandardView, name: str) -> str:
    """Return the figure with its data inline: a panel for each set-up, with its detectors in order."""
    metric, given = view.shown, view.given()
    options = [
        f"group style={{group size=4 by {-(-len(SET_UPS) // 4)}, horizontal sep=0.15\\textwidth, vertical sep=12mm,"
        " xlabels at=edge bottom}",
        rf"scale only axis, width=0.095\textwidth, height={2.1 * len(view.detectors()):.1f}mm, y dir=reverse",
        rf"{'xmode=log, ' * metric.logarithmic}xlabel={{{metric.title}}}, xmajorgrids, ytick style={{draw=none}}",
        r"/tikz/font=\tiny, title style={font=\scriptsize, yshift=-2mm}, max space between ticks=20",
    ]
    first, tag, last = float_lines("figure", name, PACKAGES, wide=True)
    lines = [
        *first,
        r"\begin{tikzpicture}",
        r"\begin{groupplot}[" + ",\n  ".join(options) + "]",
    ]
    for set_up in SET_UPS:
        rows, (left, right) = view.ordered(set_up.name), view.scales[set_up.name]
        names = ",".join(
            f"{{{_name(view, row['detector'])} {CANNOT_RUN if row['cannot_run'] else view.rank_range(row)}}}"
            for row in rows
        )
        names = names.replace("–", "--")
        lines.append(
            rf"\nextgroupplot[title={{{set_up.name}}}, xmin={left:.6g}, xmax={right:.6g}, ymin=0.3, "
            f"ymax={len(rows)}.7, ytick={{1,...,{len(rows)}}}, yticklabels={{{names}}}]"
        )
        for place, row in enumerate(rows, 1):
            (value, low, high), colour = view.position(row), "red" if row["detector"] in given else "black!70"
            if not math.isnan(high):
                lines.append(rf"\addplot[{colour}] coordinates {{({low:.6g},{place}) ({high:.6g},{place})}};")
            if not math.isnan(value):
                pen = f"{colour}, only marks, mark=*, mark size=1pt"
                lines.append(rf"\addplot[{pen}] coordinates {{({value:.6g},{place})}};")
    caption = rf"\caption{{{_caption(view, view.figure_note())}}}"
    return "\n".join([*lines, r"\end{groupplot}", r"\end{tikzpicture}", caption, tag, last, ""])


def _name(view: StandardView, label: str) -> str:
    return (r"\textbf" if label in view.given() else "") + "{" + escaped(view.title_of(label)) + "}"


def _caption(view: StandardView, key: str) -> str:
    return escaped(" ".join([f"{view.title}.", key, *view.notes()]))
