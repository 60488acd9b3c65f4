"""The figure of the standard benchmark: a panel for each set-up, with its detectors in order."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mmpgd.figures import style
from mmpgd.report import labels
from mmpgd.report.chart import COLUMN_INCHES, PAGE_INCHES
from mmpgd.standard.set_ups import SET_UPS
from mmpgd.standard.view import StandardView

GIVEN_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#b8860b")
SHIPPED_COLOUR = "0.3"


def standard_figure(view: StandardView, *, one_column: bool = False) -> style.JournalFigure:
    """Draw every detector's value, interval and rank in each set-up. The given detectors are in colour."""
    across, width = (2, COLUMN_INCHES) if one_column else (4, PAGE_INCHES)
    down = -(-len(SET_UPS) // across)
    colours = {label: GIVEN_COLOURS[index % len(GIVEN_COLOURS)] for index, label in enumerate(view.given())}
    note = labels.without_math(" ".join([f"{view.title}.", view.figure_note(), *view.notes()]))
    lines = textwrap.wrap(note, int(width * 22.5), break_on_hyphens=False)
    panels, bottom = down * (0.45 + 0.105 * len(view.detectors())), 0.14 * len(lines) + 0.1
    with style.journal():
        figure = style.JournalFigure(figsize=(width, total := panels + bottom))
        figure.set_layout_engine("constrained", rect=(0, bottom / total, 1, panels / total))
        for index, (axes, set_up) in enumerate(zip(figure.subplots(down, across).flat, SET_UPS, strict=False)):
            _panel(axes, view, set_up.name, colours)
            if index >= len(SET_UPS) - across:
                axes.set_xlabel(view.shown.title)
        figure.caption = note
        figure.text(0.06 / width, (bottom - 0.05) / total, "\n".join(lines), va="top", fontsize=7)
    return figure


def _panel(axes: Axes, view: StandardView, set_up: str, colours: dict[str, str]) -> None:
    rows, (left, right) = view.ordered(set_up), view.scales[set_up]
    beside = axes.get_yaxis_transform()
    for place, row in enumerate(rows):
        label, (value, low, high) = row["detector"], view.position(row)
        colour, weight = colours.get(label, SHIPPED_COLOUR), "bold" if label in colours else "normal"
        if label in colours:
            axes.axhspan(place - 0.5, place + 0.5, color=colour, alpha=0.12, linewidth=0)
        if not math.isnan(value):
            axes.plot([low, high], [place, place], color=colour, linewidth=0.9)
            marker = "<" if value == left else "o"
            axes.plot(value, place, marker, color=colour, markersize=3.5 if label in colours else 2, clip_on=False)
        font = {"transform": beside, "va": "center", "fontsize": 6.5, "color": colour, "fontweight": weight}
        axes.text(-0.04, place, style.short(view.title_of(label)), ha="right", **font)  # type: ignore[arg-type]
        axes.text(1.03, place, view.rank_range(row) + "!" * bool(row["failures"]), **font)  # type: ignore[arg-type]
        if row["cannot_run"]:
            axes.text(0.5, place, "cannot run", ha="center", **font)  # type: ignore[arg-type]
    if view.shown.logarithmic:
        axes.set_xscale("log")
        decades = math.log10(right / left)
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1,) if decades > 2 else (1, 3) if decades > 0.9 else (1, 2, 5), numticks=4)
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6), yticks=[], title=set_up)
    axes.tick_params(labelsize=6.5)
