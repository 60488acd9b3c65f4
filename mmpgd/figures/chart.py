"""A ``Chart``, drawn with matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

from mmpgd.figures import style
from mmpgd.report.chart import COLOUR_MAP, GREY, Cells, Chart, Line, Scale


def chart_figure(chart: Chart) -> style.JournalFigure:
    """Draw the panels two across the page, or stacked in one column."""
    with style.journal():
        figure, drawn = style.JournalFigure(figsize=(chart.inches, 3)), list[Axes]()
        for index, panel in enumerate(chart.panels):
            axes = figure.add_subplot(chart.down, chart.across, index + 1, title=chart.panel_title(index))
            if panel.cells is not None and chart.colours is not None:
                _draw_cells(axes, panel.cells, chart.colours)
            for line in panel.lines:
                draw_line(axes, line)
            if panel.message:
                box = {"facecolor": "white", "linewidth": 0, "alpha": 0.8}
                axes.text(0.5, 0.5, panel.message, ha="center", transform=axes.transAxes, bbox=box)
            draw_scales(axes, chart.x, chart.y)
            if index % chart.across:
                axes.set_ylabel("")
            drawn.append(axes)
        if chart.colours is not None:
            bar = figure.colorbar(_colours(chart.colours), ax=drawn, pad=0.02, aspect=25 * chart.down**0.5)
            bar.set_label(chart.colours.title)
            _set_ticks(bar.ax.yaxis, chart.colours)
        height = chart.down * (2.9 if chart.down == 1 else 2.4)
        style.frame(figure, chart.legend, chart.caption, height=height, shows_note=chart.shows_caption)
    return figure


def draw_scales(axes: Axes, x: Scale, y: Scale) -> None:
    """Set both axes, after all is drawn."""
    axes.set(xlabel=x.title, ylabel=y.title, xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if x.is_crowded else {}
    _set_ticks(axes.xaxis, x, **slanted)
    _set_ticks(axes.yaxis, y)
    if y.band is not None:
        axes.axhspan(*y.band, color=GREY, linewidth=0, zorder=1.9)
    axes.set(xlim=x.limits, ylim=y.limits)


def _set_ticks(axis: Axis, scale: Scale, **font: Any) -> None:
    if scale.ticks is not None:
        labelled = {place: text for place, text in scale.ticks.items() if text}
        axis.set_ticks(list(labelled), list(labelled.values()), **font)
        minor = [place for place in scale.ticks if place not in labelled]
        axis.set_ticks(minor, [""] * len(minor), minor=True)


def draw_line(axes: Axes, line: Line) -> None:
    """Draw a line with its bars and its texts."""
    x, y, colour = np.asarray(line.x, float), np.asarray(line.y, float), line.look["color"]
    axes.plot(x, y, **line.look)
    if line.bars is not None:
        low, high = (np.asarray(end, float) for end in line.bars)
        seen = ~np.isnan(high)
        spread = np.abs([y - low, high - y])[:, seen]
        axes.errorbar(
            x[seen], y[seen], spread, linestyle="none", color=colour, elinewidth=0.6, capsize=1.5, capthick=0.6
        )
    for a, b, text in zip(x, y, line.texts, strict=False):
        axes.annotate(text, (a, b), (3, 3), textcoords="offset points", fontsize=6.5, color=colour)


def _norm(scale: Scale) -> Normalize:
    return LogNorm(*scale.limits) if scale.log else Normalize(*scale.limits)


def _colours(scale: Scale) -> ScalarMappable:
    return ScalarMappable(
        _norm(scale), LinearSegmentedColormap.from_list("rates", COLOUR_MAP).with_extremes(under=GREY)
    )


def _draw_cells(axes: Axes, cells: Cells, scale: Scale) -> None:
    colours = _colours(scale)
    values = np.where(scale.log & (cells.values == 0), scale.limits[0] / 10, cells.values)
    axes.grid(visible=False)
    axes.pcolormesh(cells.x_edges, cells.y_edges, values, norm=_norm(scale), cmap=colours.cmap, edgecolors="face")
