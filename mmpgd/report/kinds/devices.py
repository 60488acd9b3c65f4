"""The distribution of the miss rate over devices."""

import numpy as np
import pandas as pd

from mmpgd.metrics import targets_in
from mmpgd.numerics.arrays import Real
from mmpgd.report import labels
from mmpgd.report.chart import Chart, Line, Panel, Scale
from mmpgd.report.choices import Choices
from mmpgd.report.kinds.parts import legend_of, notes_of, panels_of, rows_at, styles_of, varying
from mmpgd.report.scales import plain_scale
from mmpgd.report.view import View
from mmpgd.system.plural import counted
from mmpgd.validation import InputError

MOST_STEPS = 300
NEW_CELLS = (
    "Every trial draws a new cell, so a device here is only a number, and the spread is sampling error. "
    "The field deployment keeps the devices."
)


def devices_chart(view: View, choices: Choices) -> Chart:
    """Return a panel for each point, with each detector's share of the devices up to a miss rate."""
    if view.devices is None:
        raise InputError(f"miss rates by device need the trials, which the saved summary of {view.name} lacks")
    rates, fields, log = view.devices["p_md"], varying(view, view.grid_columns), bool(choices.log_x)
    most = rates.max() if rates.max() > 0 else 1.0
    least = rates[rates > 0].min() / 2 if rates.max() > 0 else 0.01
    title = view.metric_title() if targets_in(view.metric, view.own_metrics) else r"$P_\mathrm{MD}$"
    x = plain_scale(f"A device's {title}", least if log else -0.02 * most, 1.05 * most, log=log)
    panels = []
    for values, _ in panels_of(view, fields):
        rows, lines = rows_at(view.devices, values), []
        for index, (label, look) in enumerate(styles_of(view).items()):
            places, shares = _steps(rows["p_md"][rows["detector"] == label], least if log else 0, x.limits[1])
            every = 2 * max(1, len(places) // 12)
            marks = {"markersize": 3.5, "markevery": (1 + 2 * index % every, every)}
            lines.append(Line(places, shares, look | marks))
        panels.append(Panel(labels.setting(values), lines, message="No value" * rows.empty))
    notes = notes_of(view, fields, [], [*_notes(view, view.devices), *view.knowledge_notes()])
    y = Scale("Share of devices (CDF)", (0, 1.02))
    return Chart(x, y, panels, legend_of(view), notes)


def _steps(rates: "pd.Series[float]", left: float, right: float) -> tuple[Real, Real]:
    """Return the corners of the empirical distribution function. Of very many steps, some are joined.

    >>> [one.tolist() for one in _steps(pd.Series([0.5, 0, 0.5, 0.25]), 0, 1)]
    [[0.0, 0.0, 0.25, 0.25, 0.5, 0.5, 1.0], [0.0, 0.25, 0.25, 0.5, 0.5, 1.0, 1.0]]
    """
    if rates.empty:
        return np.zeros(0), np.zeros(0)
    values, counts = np.unique(np.maximum(rates.to_numpy(float), left), return_counts=True)
    shares = np.cumsum(counts) / len(rates)
    if len(values) > MOST_STEPS:
        kept = np.unique(np.searchsorted(shares, np.linspace(0, 1, MOST_STEPS)))
        values, shares = values[kept], shares[kept]
    return np.append(np.repeat(values, 2), right), np.append(0, np.repeat(shares, 2))


def _notes(view: View, devices: pd.DataFrame) -> list[str]:
    if devices.empty:
        return ["The trials are too few, or have failed."]
    are_apart = devices["trial"].notna().any()
    notes = [
        f"The median device was active {counted(round(devices['activations'].median()), 'time')}, so sampling error "
        "widens the distribution.",
        "Each trial has its own devices."
        if are_apart
        else "A device keeps its number in all trials." * (not view.scenario),
        "Failed trials are left out." * bool(view.summary["failures"].any()),
    ]
    if not are_apart and view.scenario and (view.summary["deployment"] == "none").any():
        notes.append(NEW_CELLS)
    return notes
