"""A metric against the time of one detection."""

from dataclasses import replace

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.chart import Chart, Panel
from mmpgd.report.choices import Choices
from mmpgd.report.kinds import parts
from mmpgd.report.scales import padded, plain_scale, tick
from mmpgd.report.view import View
from mmpgd.sweep.grid import is_option
from mmpgd.validation import InputError

TITLE = "Time of one detection (s)"


def time_chart(view: View, choices: Choices) -> Chart:
    """Return a panel for each point. A detector whose option is swept is a curve through its values."""
    view = replace(view, summary=view.summary[view.summary["seconds"] > 0], levels=(), has_theory=False)
    if view.summary.empty:
        raise InputError(f"{view.name} has no trial with a time")
    summary, grid = view.summary, parts.varying(view, view.grid_columns)
    swept = {name.rpartition(".")[0]: name for name in reversed(grid) if is_option(name)}  # each detector's first
    along = [name for name in grid if any(_move_together(summary, name, option) for option in swept.values())]
    fields, panels, named = [name for name in grid if name not in along], [], dict[str, None]()
    for values, rows in parts.panels_of(view, fields):
        lines = []
        for label, look in parts.styles_of(view).items():
            own = rows[rows["detector"] == label].drop_duplicates("seconds")  # without the option, its rows repeat
            curve, texts = view.curve(own, {}).assign(x=own["seconds"]), []
            if swept and len(own) > 1:
                option = swept.get(labels.base_name(label), along[0])
                curve = curve.loc[own[option].map(labels.positions(list(own[option]))).sort_values().index]
                texts, named[option] = [tick(option, value) for value in own.loc[curve.index, option]], None
            lines += parts.curve_lines(curve, look, texts)
        panels.append(Panel(labels.setting(values), lines))
    log = choices.log_x is not False
    x = plain_scale(TITLE, *padded(summary["seconds"].min(), summary["seconds"].max(), log=log, share=0.1), log=log)
    y, options = view.metric_scale(), dict.fromkeys(name.rpartition(".")[2] for name in named)
    key = [
        labels.without_math(f"Numbers: the option {' or '.join(options)}.") * bool(options),
        "Bars: 95% intervals.",
        view.zero_note(),
        parts.failure_key(view),
    ]
    notes = parts.notes_of(view, grid, key, view.notes())
    return Chart(x, y, panels, parts.legend_of(view), notes)


def _move_together(summary: pd.DataFrame, name: str, other: str) -> bool:
    return bool(summary.groupby(other, dropna=False)[name].nunique(dropna=False).max() == 1)
