"""The kinds of figure. Each turns a view, of the chosen rows alone, into a ``Chart``."""

from collections.abc import Callable
from dataclasses import replace

from mmpgd.report.chart import Chart
from mmpgd.report.choices import Choices
from mmpgd.report.kinds.curves import curves_chart
from mmpgd.report.kinds.devices import devices_chart
from mmpgd.report.kinds.heat_map import heat_map_chart
from mmpgd.report.kinds.roc import roc_chart
from mmpgd.report.kinds.time import time_chart
from mmpgd.report.view import View

CHARTS: dict[str, Callable[[View, Choices], Chart]] = {
    "curves": curves_chart,
    "roc": roc_chart,
    "heat-map": heat_map_chart,
    "time": time_chart,
    "devices": devices_chart,
}


def chart_of(view: View, choices: Choices) -> Chart:
    """Return the chosen kind. By default that is the curves, or the ROC of a sweep without an axis."""
    chart = CHARTS[choices.kind or ("roc" if view.shows_roc else "curves")](view, choices)
    return replace(chart, one_column=choices.one_column, shows_caption=choices.caption)
