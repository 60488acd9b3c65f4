"""The difference of two detectors' metrics on the same trials."""

import collections
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmpgd.metrics import built_in_metric, users
from mmpgd.results import summary
from mmpgd.results.cells import Cell
from mmpgd.sweep.detector_text import parse_value
from mmpgd.sweep.rounding import same
from mmpgd.validation import InputError, find_name, match_name


class Pair(NamedTuple):
    """A row of ``Results.paired``, and the inactive devices of its trials, if those were counted."""

    line: dict[str, Any]
    inactive: float


@dataclass(frozen=True)
class _Choice:
    """The cells that a label means, and the swept options whose values it names, by their columns."""

    label: str
    cells: list[Cell]
    named: set[str]


def pairs_of(cells: Sequence[Cell], first: str, second: str, metric: str, *, is_users: bool) -> Iterator[Pair]:
    """Compare two detectors wherever they have trials in common, and the options that neither label names are equal."""
    one, other = _choice(cells, first), _choice(cells, second)
    named, at_point, done = one.named | other.named, collections.defaultdict[str, list[Cell]](list), set()
    for cell in other.cells:
        at_point[cell.point].append(cell)
    for a, b in ((cell, beside) for cell in one.cells for beside in at_point[cell.point]):
        if _free(a, named) != _free(b, named):
            continue
        # An option that one label names still varies from row to row if the other detector has it too.
        keys = a.keys | dict.fromkeys(one.named & other.named, math.nan)
        keys |= {column: b.own_keys.get(column, math.nan) for column in one.named - other.named}
        keys |= {column: a.own_keys.get(column, math.nan) for column in other.named - one.named}
        if (place := (a.point, repr(keys))) not in done and (pair := _compared(a, b, metric, is_users)):
            done.add(place)
            yield pair._replace(line=keys | {"first": one.label, "second": other.label} | pair.line)
        a.files.release()


def _free(cell: Cell, named: set[str]) -> dict[str, Any]:
    return {column: value for column, value in cell.options.items() if column not in named}


def _choice(cells: Sequence[Cell], text: str) -> _Choice:
    labels = dict.fromkeys(cell.detector for cell in cells)
    name, *settings = re.split(r":(?=[\w-]+=)", str(text)) if find_name(text, labels) is None else [text]
    alike = [cell for cell in cells if find_name(name, [cell.detector.partition(":")[0]])]
    swept = {column.rpartition(".")[2]: column for cell in alike for column in cell.options if _has(cell, column)}
    values, kept = {}, [name]
    for setting in settings:
        option, _, value = setting.partition("=")
        if (exact := find_name(option, swept)) is None:
            kept.append(setting)
        else:
            values[exact] = value
    label = match_name("stored detector", ":".join(kept) if values else text, labels)
    chosen = [cell for cell in cells if cell.detector == label]
    for option, value in values.items():
        having = [cell for cell in chosen if _has(cell, swept[option])]
        if not (chosen := [cell for cell in having if _is_value(cell.keys[swept[option]], value)]):
            stored = ", ".join(dict.fromkeys(str(cell.keys[swept[option]]) for cell in having))
            raise InputError(f"{label} has not run with {option}={value} in this sweep. It has: {stored or 'none'}.")
    whole = label + "".join(f":{option}={value}" for option, value in values.items())
    return _Choice(whole, chosen, {swept[option] for option in values})


def _has(cell: Cell, column: str) -> bool:
    value = cell.own_keys.get(column, math.nan)
    return not (isinstance(value, float) and math.isnan(value))


def _is_value(stored: object, text: str) -> bool:
    return same(stored, parse_value(text)) or str(stored).lower() == text.strip().lower()


def _compared(a: Cell, b: Cell, metric: str, is_users: bool) -> Pair | None:
    rows = [cell.rows([] if is_users else summary.TRIAL_READS) for cell in (a, b)]
    both, *places = np.intersect1d(*(own["trial"].to_numpy() for own in rows), return_indices=True)
    if not len(both) or (is_users and not (metric in a.metrics and metric in b.metrics)):
        return None
    sides: list[tuple[Cell, pa.Table]] = [
        (cell, own if len(own) == len(both) else own.take(kept))
        for cell, own, kept in zip((a, b), rows, places, strict=True)
    ]
    if is_users:
        counts = [cell.values(metric, own) for cell, own in sides]
        values, found, inactive = [users.ratio(*own) for own in counts], users.ratio_difference(*counts), math.nan
    else:
        shown = built_in_metric(metric)
        trials = [summary.trials_of(own, cell.scores(own), cell.keys, cell.until) for cell, own in sides]
        values, found, inactive = list(map(shown.estimate, trials)), shown.difference(*trials), trials[0].inactive.sum()
    line = {"trials": len(both), f"{metric}_first": values[0].value, f"{metric}_second": values[1].value}
    interval = {"difference": found.value, "difference_low": found.low, "difference_high": found.high}
    return Pair(line | interval, float(inactive))
