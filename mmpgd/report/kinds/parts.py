"""The parts that several kinds of figure have: the legend, the panels' rows, and the caption."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.chart import Key, Legend, Line
from mmpgd.report.looks import looks
from mmpgd.report.view import View
from mmpgd.validation import InputError

MOST_PANELS = 24
FAILED = {"marker": "s", "color": "#000000", "markerfacecolor": "none", "markersize": 10, "linestyle": "none"}


def styles_of(view: View) -> dict[str, dict[str, Any]]:
    """Return each detector's look, in the order of the legend. In a user's figure, the user's own are the bold ones."""
    drawn = view.drawn()
    own = [view.titled(label) for label in drawn if label in view.users]
    every = looks(list(map(view.titled, [*drawn, *view.hidden])), bold=None if view.is_grouped else own or None)
    return {label: every[view.titled(label)] for label in drawn}


def legend_of(view: View, theories: Mapping[str, Mapping[str, Any]] | None = None) -> Legend:
    """Return the detectors and their theories: by their origin in the project's own experiments, and else as a list."""
    legend: dict[str, list[Key]] = {}
    for label, look in styles_of(view).items():
        heading = f"{labels.group(label)}:" * view.is_grouped
        legend.setdefault(heading, []).append(Key(labels.without_math(view.title_of(label)), look))
    for label, theory in (theories or {}).items():
        title = labels.without_math(view.title_of(label)) + f", {labels.THEORY}" * (not view.is_grouped)
        legend.setdefault("Theory:" * view.is_grouped, []).append(Key(title, theory))
    return legend


def varying(view: View, fields: Iterable[str | None]) -> list[str]:
    """Return those of the fields that have several values."""
    return [name for name in fields if name and view.summary[name].nunique(dropna=False) > 1]


def panels_of(view: View, fields: Sequence[str], each: int = 1) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Return the values and the summary's rows of each combination of some fields, which gets ``each`` panels."""
    found = list(labels.by_panel(view.summary, fields))
    if len(found) * each > MOST_PANELS:
        example = f"at={{{fields[0]!r}: ...}} or --at {fields[0]}=..., or fewer detectors" if fields else "detectors"
        raise InputError(f"this figure of {view.name} would have {len(found) * each} panels. Choose {example}.")
    return found


def rows_at(frame: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows of another table that belong to a panel."""
    for name, value in values.items():
        frame = frame[frame[name].isna() if pd.isna(value) else frame[name] == value]
    return frame


def curve_lines(curve: pd.DataFrame, look: Mapping[str, Any], texts: Sequence[str] = ()) -> list[Line]:
    """Return what ``View.curve`` gives as a line with its bars, and a square around each point with failed trials."""
    line, failed = Line(curve["x"], curve["value"], look, (curve["low"], curve["high"]), texts), curve[curve["failed"]]
    return [line, Line(failed["x"], failed["value"], FAILED)] if len(failed) else [line]


def notes_of(view: View, shown: Sequence[str | None], key: Iterable[str], others: Iterable[str]) -> list[str]:
    """Return a caption: the setting and the trials, the ``key`` with math between dollars, and further plain notes."""
    return [labels.caption(view.summary, shown, view.remark), *key, *map(labels.without_math, others)]


def failure_key(view: View) -> str:
    """Say what the squares mean, if there are any."""
    return "Squares enclose the points with failed trials." * bool(view.summary["failures"].any())
