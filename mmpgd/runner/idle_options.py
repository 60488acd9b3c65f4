"""Swept options of users' detectors that have changed no result."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mmpgd.results.stored_trials import StoredTrials
from mmpgd.runner.judging import TRIALS
from mmpgd.sweep.agreement import same_outcome
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.run import Run


def notices_of_idle_options(run: Run, results: Path) -> Iterator[str]:
    """Name each option whose values all gave the same scores, in the hardest stored trials of every point."""
    groups: dict[str, dict[str, dict[object, Identity]]] = {}
    for own in (entry.identity for entry in run.entries if entry.component.can_drift):
        for curve in own.curves:
            for name, value in curve.options.items():
                others = repr([curve.label, {**curve.options, name: None}])
                groups.setdefault(name, {}).setdefault(others, {})[value] = own
    stored = StoredTrials(results)
    for name, curves in groups.items():
        agreed = (
            found
            for by_value in curves.values()
            for point in (run.points if len(by_value) > 1 else ())
            for found in _agreements(stored, point.id, [own.id_at(point.id) for own in by_value.values()])
        )
        if next(agreed, False) and all(agreed):
            yield (
                f"Warning: every value of {name} gives the same results in the trials that were compared. If it should "
                "matter, the detector may keep something that it has derived from the first value. Make the option an "
                "argument of its constructor, and sweep an object that has not been used."
            )


def _agreements(stored: StoredTrials, point_id: str, ids: list[str]) -> Iterator[bool]:
    for trial in stored.hardest(point_id, ids)[:TRIALS]:
        first, *others = stored.trial(point_id, trial, ids).outcomes
        yield all(same_outcome(first, one) and np.array_equal(first.scores, one.scores) for one in others)  # type: ignore[arg-type]
