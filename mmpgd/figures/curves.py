"""P_MD along a sweep's axis, and the paired difference of two detectors."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmpgd.figures import style
from mmpgd.report import labels
from mmpgd.report.looks import looks
from mmpgd.report.view import View


def sweep_figure(view: View, *, one_column: bool = False) -> Figure:
    """Draw a panel per combination of the panel fields, two across the page, or stacked in one column."""
    assert view.axis is not None
    summary = view.summary
    with style.journal():
        styles, places = looks(list(summary["detector"])), labels.positions(list(summary[view.axis]))
        figure, panels, height = _panels(summary, view.axis, view.panels, r"$P_\mathrm{MD}$", one_column)
        for axes, rows in panels:
            for label, look in styles.items():
                _draw_curve(axes, rows[rows["detector"] == label], view.axis, places, look)
        # After a few misses an interval's lower end can lie decades below all else. It then runs off the axis.
        drawn = summary["p_md"].where(summary["misses"] > 0, summary["p_md_high"] / 2)
        style.log_axis(panels[0][0], drawn.min() / 2.5, min(summary["p_md_high"].max() * 1.4, 1.2))
        note = f"{labels.setting(labels.constants(summary, [view.axis, *view.panels]))}. {labels.trial_count(summary)}."
        note += " Bars: 95% intervals." + " Arrows: no miss, drawn at the upper bound." * bool(
            (summary["misses"] == 0).any()
        )
        if failures := summary["failures"].sum():
            note += f" Squares enclose the points with {failures} failed trials. {labels.FAILED_NOTE}"
        style.frame(figure, styles, note, height=height)
    return figure


def paired_figure(paired: pd.DataFrame, axis: str, panels: Sequence[str]) -> Figure:
    """Draw the rows of ``Results.paired``. Where an interval excludes zero, the detectors differ."""
    first, second = paired["first"].iloc[0], paired["second"].iloc[0]
    with style.journal():
        figure, drawn, height = _panels(paired, axis, panels, r"Difference in $P_\mathrm{MD}$", one_column=False)
        styles, places = looks([first]), labels.positions(list(paired[axis]))
        for axes, rows in drawn:
            rows = rows.sort_values(axis, key=lambda values: values.map(places))
            spread = [rows["difference"] - rows["difference_low"], rows["difference_high"] - rows["difference"]]
            axes.axhline(0, color="black", linewidth=0.6)
            axes.errorbar(rows[axis].map(places), rows["difference"], spread, capsize=2, **styles[first])
            axes.set_title(f"{axes.get_title()}\n{style.title(first)} minus {style.title(second)}".strip())
        style.frame(
            figure, styles, f"On the same trials: {labels.trial_count(paired)}. Bars: 95% intervals.", height=height
        )
    return figure


def _panels(
    frame: pd.DataFrame, axis: str, fields: Sequence[str], quantity: str, one_column: bool
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]], float]:
    """Return a figure, its labelled panels with their rows, and their height in inches."""
    groups, places = list(labels.by_panel(frame, fields)), labels.positions(list(frame[axis]))
    across = 1 if one_column or len(groups) == 1 else 2
    down = -(-len(groups) // across)
    figure, panels = style.JournalFigure(figsize=(style.COLUMN_INCHES if across == 1 else style.PAGE_INCHES, 3)), []
    for index, (values, rows) in enumerate(groups):
        axes: Axes = figure.add_subplot(down, across, index + 1, sharey=figure.axes[0] if index else None)
        letter = f"({ascii_lowercase[index % 26]}) " if len(groups) > 1 else ""
        axes.set(title=letter + labels.setting(values), xlabel=labels.axis_title(axis))
        axes.set_ylabel("" if index % across else quantity)
        every = -(-len(places) // 12)
        ticks = [labels.value_text(value) for value in places]
        ticks = [tick.replace("-", "−") if tick.startswith("-") else tick for tick in ticks]
        axes.set_xticks(list(places.values())[::every], ticks[::every])
        panels.append((axes, rows))
    return figure, panels, down * (2.9 if down == 1 else 2.4)


def _draw_curve(axes: Axes, rows: pd.DataFrame, axis: str, places: dict[Any, float], look: dict[str, Any]) -> None:
    rows = rows.sort_values(axis, key=lambda values: values.map(places))
    x, seen = rows[axis].map(places).to_numpy(), rows["misses"].to_numpy() > 0
    rate, low, high = (rows[column].to_numpy() for column in ("p_md", "p_md_low", "p_md_high"))
    axes.plot(x, np.where(seen, rate, np.nan), **look)
    bars: dict[str, Any] = {
        "linestyle": "none",
        "color": look["color"],
        "elinewidth": 0.6,
        "capsize": 1.5,
        "capthick": 0.6,
    }
    axes.errorbar(x[seen], rate[seen], [(rate - low)[seen], (high - rate)[seen]], **bars)
    if not seen.all():
        axes.plot(x[~seen], high[~seen], **style.varied(look, linestyle="none"))
        axes.errorbar(x[~seen], high[~seen], 0.45 * high[~seen], uplims=True, **style.varied(bars, capsize=2))
    failed = rows["failures"].to_numpy() > 0
    axes.plot(x[failed], rate[failed], "s", color="black", markerfacecolor="none", markersize=10)
