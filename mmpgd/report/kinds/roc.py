"""P_MD against P_FA under a common threshold, on logarithmic axes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.chart import Chart, Line, Panel
from mmpgd.report.choices import Choices
from mmpgd.report.kinds.parts import legend_of, notes_of, panels_of, rows_at, styles_of, varying
from mmpgd.report.scales import plain_scale
from mmpgd.report.view import View
from mmpgd.validation import InputError

MARKERS = 8
"""About so many are on a curve."""


def roc_chart(view: View, choices: Choices) -> Chart:
    """Return a panel for each point."""
    if view.roc is None:
        raise InputError(f"a ROC needs the scores of the trials, which the saved summary of {view.name} lacks")
    seen, fields, log_x = visible(view.roc), varying(view, view.grid_columns), choices.log_x is not False
    panels, absent = [], dict[str, None]()
    for values, rows in panels_of(view, fields):
        curves = rows_at(seen, values)
        absent |= dict.fromkeys(rows["detector"][~rows["detector"].isin(curves["detector"]) & (rows["failures"] == 0)])
        lines = roc_lines(curves, styles_of(view))
        panels.append(Panel(labels.setting(values), lines, message="No curve" * curves.empty))
    p_fa, p_md = (seen[column] if len(seen) else pd.Series([0.01, 1]) for column in ("p_fa", "p_md"))
    left = min(max(p_fa.min(), seen["p_fa_target"].min() if len(seen) else 0), 0.05) / 1.2
    x = plain_scale(r"$P_\mathrm{FA}$", left if log_x else 0, 1, log=log_x)
    y = plain_scale(r"$P_\mathrm{MD}$", p_md.min() / 1.5, min(1.5 * p_md.max(), 1.1), log=True)
    notes = ["ROC under one threshold for all trials. A curve ends where errors are too rare to count, or scores tie."]
    notes += [f"{view.title_of(label)} has no such point to draw." for label in absent]
    coarse = (label for label in view.drawn() if labels.base_name(label) in labels.GREEDY and label not in view.users)
    notes += [f"{view.title_of(label)} ranks only K devices, so its ROC is coarse." for label in coarse]
    notes.append("Detectors with failed trials are left out." * bool(view.summary["failures"].any()))
    caption = notes_of(view, fields, [], [*notes, *view.knowledge_notes()])
    return Chart(x, y, panels, legend_of(view), caption)


def visible(roc: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that logarithmic axes can show."""
    return roc[(roc["p_fa"] > 0) & (roc["p_md"] > 0)]


def roc_lines(curves: pd.DataFrame, styles: Mapping[str, Mapping[str, Any]]) -> list[Line]:
    """Return each detector's curve at one point, with a few markers that do not line up with the others'."""
    lines = []
    for index, (label, look) in enumerate(styles.items()):
        own = curves[curves["detector"] == label].drop_duplicates(["p_fa", "p_md"])
        every = max(1, len(own) // MARKERS)
        lines.append(Line(own["p_fa"], own["p_md"], {**look, "markersize": 3.5, "markevery": (index % every, every)}))
    return lines
