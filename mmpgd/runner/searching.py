"""The rounds of a search for the smallest value of a field. Each computes the next probes of all its searches."""

import collections
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mmpgd.results.records import Record
from mmpgd.results.smallest import measured, probes_of
from mmpgd.sweep.bisection import Probe, Search
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.run import Run


def searched(run: Run, results: Path, evaluate: Callable[[Run, dict[str, dict[str, int]]], Run]) -> Run:
    """Return a resolved run with all its probes.

    Every run searches from the start, and finds the trials of earlier runs stored. So the answer is that of an empty
    folder, however often the search was stopped, and whatever else is stored.

    Args:
        evaluate: computes some of a run's probes, and returns the run with the ids of the folder.
    """
    goal = run.sweep.smallest
    assert goal is not None
    searches: dict[tuple[int, str], dict[float, Probe]] = {
        (start, entry.identity.label): {} for start in run.sweep.starts() for entry in run.entries_at(start)
    }
    while True:
        asked, waiting = collections.defaultdict[str, dict[str, int]](dict), []
        for (start, label), probes in searches.items():
            for value, trials in Search(goal, probes.values(), run.sweep.trials).next_probes().items():
                run, point = run.with_probe(start, value)
                asked[label][code_part(point.id)] = trials
                waiting.append((probes, value, trials, (label, code_part(point.id))))
        if not asked:
            return run
        so_far = {label: {**run.probes.get(label, {}), **asked.get(label, {})} for _, label in searches}
        record = Record.of(run := evaluate(replace(run, probes=so_far), asked))
        cells = {(label, code_part(cell.point)): cell for label, cell in probes_of(record, results)}
        for probes, value, trials, key in waiting:
            probes[value] = measured(record, cells[key])._replace(value=value, trials=trials)
