"""A chart as a pgfplots figure, with its data inline."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmpgd.report.chart import COLOUR_MAP, GREY, Cells, Chart, Line, Panel, Scale, legend_columns
from mmpgd.report.tex_text import escaped, float_lines, with_math

PACKAGES = r"\usepackage{pgfplots} \usepgfplotslibrary{groupplots}"
_MARKS = {"o": "*", "s": "square", "^": "triangle", "D": "diamond", "x": "x", "p": "pentagon", "<": "oplus"}
_MARKS |= {"h": "otimes", "*": "star", "+": "+", "X": "asterisk", "P": "square*", ">": "triangle*", "d": "diamond*"}
_MARKS |= {"v": "halfdiamond*", "H": "pentagon*", "8": "o", "1": "Mercedes star flipped", "_": "-", "": "none"}
_DASHES = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "dashdotted", "none": "only marks"}


def pgfplots_figure(chart: Chart, name: str, title: str = "") -> str:
    """Return a float whose label is ``fig:`` and the name. Its caption starts with the plain ``title``."""
    first, label, last = float_lines("figure", name, PACKAGES, wide=chart.across > 1)
    keys = [key for group in chart.legend.values() for key in group]
    looks = [*(key.look for key in keys), *(line.look for panel in chart.panels for line in panel.lines)]
    colours = dict.fromkeys([GREY, *(look["color"] for look in looks)])
    lines = [*first, r"\begin{tikzpicture}"]
    lines += [rf"\definecolor{{{_colour(colour)}}}{{HTML}}{{{colour[1:].upper()}}}" for colour in colours]
    lines.append(r"\begin{groupplot}[" + ",\n  ".join(_options(chart)) + "]")
    for index, panel in enumerate(chart.panels):
        ends_row = chart.colours is not None and (index + 1) % chart.across == 0
        lines.append(rf"\nextgroupplot[title={{{with_math(chart.panel_title(index))}}}{', colorbar' * ends_row}]")
        for key in keys if index == 0 else ():
            lines.append(rf"\addlegendimage{{{_pen(key.look)}}}\addlegendentry{{{{{with_math(key.title)}}}}}")
        lines += _panel(chart, panel)
    caption = " ".join(filter(None, [escaped(title.rstrip(".")) + "." * bool(title), with_math(chart.caption)]))
    return "\n".join([*lines, r"\end{groupplot}", r"\end{tikzpicture}", rf"\caption{{{caption}}}", label, last, ""])


def _options(chart: Chart) -> list[str]:
    margins = 11 + _label_mm(chart.y) + 6 * (chart.across - 1)
    margins += 0 if chart.colours is None else 11 + _label_mm(chart.colours)
    width = rf"\dimexpr(\linewidth-{margins}mm)/{chart.across}\relax"
    titles = [key.title for group in chart.legend.values() for key in group]
    above = 6 if chart.panel_title(0) else 1
    options = [
        f"group style={{group size={chart.across} by {chart.down}, horizontal sep=6mm,"
        f" vertical sep={18 + 8 * chart.x.is_crowded}mm, ylabels at=edge left, yticklabels at=edge left}}",
        rf"scale only axis, width={width}, height={48 if chart.down == 1 else 38}mm, unbounded coords=jump",
        r"/tikz/font=\footnotesize, title style={yshift=-2mm}, xlabel near ticks, ylabel near ticks",
        "grid=major, grid style={black!12}" if chart.colours is None else "axis on top",
        *(_scale(name, scale) for name, scale in (("x", chart.x), ("y", chart.y))),
    ]
    if titles:
        columns = legend_columns(titles, 0.8 * chart.inches)
        place = f"at={{(0,1)}}, anchor=south west, xshift=-6mm, yshift={above}mm, draw=none, fill=none"
        place += ", /tikz/every even column/.append style={column sep=2mm}"
        options.append(rf"legend cell align=left, legend columns={columns}, legend style={{{place}, font=\scriptsize}}")
    if chart.x.is_crowded:
        options.append("xticklabel style={rotate=30, anchor=north east, inner sep=1pt}")
    return options + ([] if chart.colours is None else _colour_options(chart.colours))


def _label_mm(scale: Scale) -> int:
    """Return the width of an axis's longest tick label, roughly."""
    texts = (re.sub(r"[${}^]", "", text.replace(r"\times", "xx")) for text in (scale.ticks or {0: "-0.000"}).values())
    return math.ceil(1.7 * max(map(len, texts), default=0))


def _scale(name: str, scale: Scale) -> str:
    low, high = scale.limits
    options = [f"{name}mode=log"] * scale.log + [f"{name}label={{{with_math(scale.title)}}}"]
    options += [f"{name}min={low:.8g}, {name}max={high:.8g}, scaled {name} ticks=false"]
    if scale.ticks is None:
        return ", ".join([*options, f"{name}ticklabel style={{/pgf/number format/.cd, fixed, precision=6}}"])
    return ", ".join([*options, _ticks(name, scale.ticks)])


def _ticks(name: str, ticks: Mapping[float, str]) -> str:
    major, minor = (",".join(f"{at:.8g}" for at in ticks if bool(ticks[at]) == wanted) for wanted in (True, False))
    texts = ",".join(f"{{{with_math(text)}}}" for text in ticks.values() if text)
    return f"{name}tick={{{major}}}, {name}ticklabels={{{texts}}}" + f", minor {name}tick={{{minor}}}" * bool(minor)


def _colour_options(scale: Scale) -> list[str]:
    low, high = (_meta(scale, end) for end in scale.limits)
    stops = " ".join(f"rgb255=({','.join(str(part) for part in bytes.fromhex(one[1:]))})" for one in COLOUR_MAP)
    style = f"width=2.5mm, at={{(parent axis.north east)}}, xshift=2mm, ylabel={{{with_math(scale.title)}}}"
    style += ", ylabel near ticks, yticklabel pos=right"
    if scale.ticks is not None:
        style += ", " + _ticks("y", {_meta(scale, place): text for place, text in scale.ticks.items() if text})
    return [
        f"colormap={{mmpgd}}{{{stops}}}, point meta min={low:.6g}, point meta max={high:.6g}",
        f"colorbar style={{{style}}}",
    ]


def _meta(scale: Scale, value: float) -> float:
    return math.log10(value) if scale.log else value


def _panel(chart: Chart, panel: Panel) -> list[str]:
    lines = [] if panel.cells is None or chart.colours is None else _cells(panel.cells, chart.colours)
    if chart.y.band is not None:
        lines.append(_grey(chart.x.limits, chart.y.band))
    lines += [text for line in panel.lines for text in _line(line, chart.y)]
    if panel.message:
        lines.append(rf"\node[fill=white] at (rel axis cs:0.5,0.5) {{{with_math(panel.message)}}};")
    return lines


def _grey(x: tuple[float, float], y: tuple[float, float]) -> str:
    return rf"\fill[{_colour(GREY)}] (axis cs:{x[0]:.8g},{y[0]:.8g}) rectangle (axis cs:{x[1]:.8g},{y[1]:.8g});"


def _cells(cells: Cells, scale: Scale) -> list[str]:
    corners, lines = [], []
    boxes = itertools.product(itertools.pairwise(cells.y_edges), itertools.pairwise(cells.x_edges))
    for (y, x), value in zip(boxes, cells.values.ravel(), strict=True):
        if scale.log and value == 0:
            lines.append(_grey(x, y))
        elif not math.isnan(value):
            around = (x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])
            corners.append(" ".join(f"({a:.6g},{b:.6g}) [{_meta(scale, value):.5g}]" for a, b in around))
    plot = r"\addplot[forget plot, patch, patch type=rectangle, shader=flat, point meta=explicit] coordinates {"
    return [*lines, plot, *corners, "};"] if corners else lines


def _line(line: Line, y_scale: Scale) -> list[str]:
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    if np.isnan(y).all():
        return []
    points, pen = [f"({a:.8g},{b:.6g})" for a, b in zip(x, y, strict=True)], _pen(line.look)
    if line.bars is not None:
        low, high = (np.asarray(end, float) for end in line.bars)
        for i in np.flatnonzero(~np.isnan(high + low + y)):
            points[i] += f" += (0,{high[i] - y[i]:.6g}) -= (0,{(y[i] - low[i]) * (0.9999 if y_scale.log else 1):.6g})"
        pen += ", error bars/.cd, y dir=both, y explicit, error bar style={solid, line width=0.4pt}"
    style = rf"anchor=south west, inner sep=2pt, font=\tiny, text={_colour(line.look['color'])}"
    texts = (
        rf"\node[{style}] at (axis cs:{a:.8g},{b:.6g}) {{{with_math(text)}}};"
        for a, b, text in zip(x, y, line.texts, strict=False)
        if not math.isnan(b)
    )
    return [rf"\addplot[forget plot, {pen}] coordinates {{{' '.join(points)}}};", *texts]


def _pen(look: Mapping[str, Any]) -> str:
    """Translate matplotlib's line properties."""
    options = [
        _colour(look["color"]),
        _DASHES[look.get("linestyle", "-")],
        f"line width={0.8 * look.get('linewidth', 0.6):.2g}pt",
    ]
    options.append(f"mark={_MARKS.get(look.get('marker', ''), 'Mercedes star')}")
    if "marker" in look:
        options.append(f"mark options={{solid}}, mark size={0.42 * look['markersize']:.2g}pt")
    if "markevery" in look:
        options.append(f"mark phase={look['markevery'][0] + 1}, mark repeat={look['markevery'][1]}")
    return ", ".join(options + [f"opacity={look.get('alpha')}"] * ("alpha" in look))


def _colour(code: str) -> str:
    return f"mmpgd{code[1:].upper()}"
