"""The answers of a sweep that searches for the smallest value of a field."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mmpgd.metrics import built_in_metric, targets_in, users
from mmpgd.metrics.intervals import EMPTY
from mmpgd.results import summary
from mmpgd.results.cells import Cell, cells_of
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record
from mmpgd.results.unshown import too_few_trials
from mmpgd.sweep.bisection import Probe, Search
from mmpgd.sweep.fields import column_of
from mmpgd.sweep.smallest import Smallest

COLUMNS = ["smallest", "smallest_low", "smallest_high", "trials", "failures", "field", "metric", "target", "note"]


def probes_of(record: Record, folder: Path) -> Iterator[tuple[str, Cell]]:
    """Yield the cells of a search's probes, each after the label under which the record has its detector."""
    files = {point: PointFiles(folder, point) for point in record.points}
    for one in record.detectors:
        yield from ((one.label, cell) for cell in cells_of(replace(record, detectors=[one]), files, folder))


def measured(record: Record, cell: Cell) -> Probe:
    """Estimate the sweep's metric from the stored trials of a probe."""
    assert record.smallest is not None
    rows, metric = cell.rows(summary.TRIAL_READS), EMPTY
    if len(rows) and record.metric in cell.metrics:
        metric = users.ratio(*cell.values(record.metric, rows), stops_on_width=False)
    elif len(rows):
        metric = built_in_metric(record.metric).estimate(summary.trials_of(rows, cell.scores(rows), cell.keys, None))
    cell.files.release()
    return Probe(cell.keys[column_of(record.smallest.field)], len(rows), metric, rows["misses"].null_count)


def answers(record: Record, folder: Path) -> pd.DataFrame:
    """Return the rows of ``Results.smallest`` for one variant."""
    assert record.smallest is not None
    searches, goal = dict[tuple[str, str, str], list[Cell]](), record.smallest
    for label, cell in probes_of(record, folder):
        searches.setdefault((repr([cell.keys[name] for name in _grid(record)]), cell.detector, label), []).append(cell)
    places = list(dict.fromkeys(place for place, _, _ in searches))
    lines = []
    for (_, _, label), cells in sorted(searches.items(), key=lambda item: places.index(item[0][0])):
        probes = [measured(record, cell) for cell in cells]
        search = Search(goal, (one for one in probes if one.trials), record.probes[label].most_trials)
        is_whole = all(one.trials == cell.trials for one, cell in zip(probes, cells, strict=True))
        if is_whole and not search.next_probes():
            notes = list(_notes(search, goal, record.metric))
            notes += _lacking(record, cells, probes) if not search.below else []
        else:
            notes = ["The search is unfinished. The same run resumes it."]
        shared = {name: value for name, value in cells[0].keys.items() if name != column_of(goal.field)}
        keys = {name: x if all(cell.keys[name] == x for cell in cells) else math.nan for name, x in shared.items()}
        keys = {f"scenario_{name}" if name in COLUMNS else name: value for name, value in keys.items()}
        counts = sum(one.trials for one in probes), sum(one.failures for one in probes)
        values = *map(float, search.answer()), *counts, goal.field, record.metric, goal.target, " ".join(notes)
        lines.append(keys | {"detector": cells[0].detector} | dict(zip(COLUMNS, values, strict=True)))
    return pd.DataFrame(lines) if lines else pd.DataFrame(columns=[*_grid(record), "seed", "detector", *COLUMNS])


def notes_on_answers(record: Record, table: pd.DataFrame) -> Iterator[str]:
    """Yield each row's note, after the sweep, the detector and the point."""
    for row in table[table["note"] != ""].to_dict("records"):
        place = ", ".join(f"{name}={row.get(f'scenario_{name}', row[name])}" for name in _grid(record))
        yield f"{record.name}: {row['detector']}{f' at {place}' * bool(place)}: {row['note']}"


def _grid(record: Record) -> list[str]:
    return [name for name in (record.axis, *record.with_axis, *record.panels) if name]


def _notes(search: Search, goal: Smallest, metric: str) -> Iterator[str]:
    def at(probe: Probe) -> str:
        return f"{probe.metric.value:.3g} at {goal.field}={probe.value:g}"

    known, (smallest, _, _) = [one for one in search.probes if not math.isnan(one.metric.value)], search.answer()
    if not known:
        yield f"No probe has a value of {metric}."
    elif math.isnan(smallest):
        yield f"The range does not reach the target {goal.target:g}: {metric} is {at(known[-1])}. Raise high."
    elif search.below is None:
        remedy = "trials or high" if known[-1].metric.value else "trials"
        yield f"The trials do not show that the range reaches the target {goal.target:g}. Raise {remedy}."
    elif search.below.value == goal.low:
        yield f"The target {goal.target:g} is reached at the start of the range: {metric} is {at(known[0])}. Lower low."
    if known and search.above is None and not (search.below and search.below.value == goal.low):
        yield "The answer may lie below the range. Raise trials, or lower low."
    if rise := search.rise():
        yield (
            f"{metric} does not fall steadily: it is {at(rise[0])}, and {at(rise[1])}. "
            f"So a smaller value may reach the target too, and a larger one may not. Sweep {goal.field} to see."
        )
    if failed := [one for one in search.deciding() if one.failures]:
        yield f"The answer rests on failed trials at {goal.field}={failed[-1].value:g}, which miss every device."


def _lacking(record: Record, cells: Sequence[Cell], probes: Sequence[Probe]) -> list[str]:
    """Say how many trials a false-alarm rate needs, if the fullest probe has too few."""
    probe, cell = max(zip(probes, cells, strict=True), key=lambda pair: pair[0].trials)
    if not (p_fa := targets_in(record.metric, cell.metrics)) or probe.failures:
        return []
    sizes = [(probe.trials, cell.scores(cell.rows([])).ranking().inactive.size)]
    return [f"There are {note.partition(': ')[2]}" for note in too_few_trials("", p_fa, sizes)]
