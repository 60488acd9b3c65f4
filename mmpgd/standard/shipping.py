"""Computing the rows of new detectors and revisions, and adding them to the package."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mmpgd.detectors import DETECTORS
from mmpgd.results.reader import Results
from mmpgd.runner.driver import compute
from mmpgd.runner.placement import Placement
from mmpgd.standard import shipped
from mmpgd.standard.results import StandardResults
from mmpgd.standard.set_ups import SET_UPS
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.run import Run
from mmpgd.validation import InputError, match_name


def missing() -> list[str]:
    """List the built-in detectors whose current revision has no shipped rows."""
    known = set(shipped.shipped("summary")["detector_id"])
    return [name for name in DETECTORS if Entry.of(name).identity.id not in known]


def ship(names: Sequence[str], folder: Path, placement: Placement, most_trials: int | None = None) -> list[Path]:
    """Run detectors on every set-up, write a new pair of tables for each, and return the pairs' folders.

    Args:
        folder: the results folder to compute in. A stopped call resumes from it.
        most_trials: in a set-up, for a detector that is too slow for the set-up's own count.
    """
    names = [match_name("detector", name, DETECTORS) for name in names]
    if released := [name for name in names if name not in missing()]:
        raise InputError(f"the current revision of {', '.join(released)} is shipped, and shipped rows never change")
    sweeps = []
    for set_up in SET_UPS:
        if able := [name for name in names if not set_up.refusal(Entry.of(name))]:
            sweeps.append(set_up.sweep(able, min(most_trials or set_up.trials, set_up.trials)))
    compute(list(map(Run.of, sweeps)), folder, placement)
    results = StandardResults(Results(folder))
    pairs = {shipped.FOLDER / f"{name}-r{DETECTORS[name].revision}": _tables(results, name) for name in names}
    for target, tables in pairs.items():
        target.mkdir()
        for name, table in tables.items():
            table.to_parquet(target / f"{name}.parquet", index=False, compression="zstd")
    shipped.shipped.cache_clear()
    return list(pairs)


def _tables(results: StandardResults, name: str) -> dict[str, pd.DataFrame]:
    summary, counts, own = [], [], Entry.of(name).identity
    for set_up in SET_UPS:
        (row,) = (row for row in results.computed[set_up.name] if row.identity.id == own.id)
        if row.values["failures"] or (row.cannot_run and not set_up.refusal(Entry.of(name))):
            raise InputError(f"{name} has failed on trials of {set_up.name}, so nothing is shipped")
        keys = {"setup": set_up.name, "detector": name}
        identity = {"detector_id": own.id, "revision": own.revision, "cannot_run": row.cannot_run}
        summary.append(keys | identity | row.values)
        trials = pd.DataFrame(keys | vars(row.counts))
        counts.append(trials.astype(dict.fromkeys(["trial", "misses", "active"], "int16")))
    return {
        "trials": pd.concat([one for one in counts if len(one)]),
        "summary": pd.DataFrame(summary).drop(columns=shipped.TIMES),
    }
