#!/usr/bin/env python3
"""The trials and the intervals of a search, beside those of a full grid. Usage: benchmarks/search.py [TRIALS]."""

import contextlib
import io
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import mmpgd
from mmpgd.metrics.intervals import Estimate
from mmpgd.runner.driver import compute
from mmpgd.runner.placement import Placement
from mmpgd.sweep.bisection import Probe, Search
from mmpgd.sweep.run import Run

CELL = {"n_devices": 40, "n_active": 6, "n_antennas": 8, "pilot_length": 12, "snr_db": -5}
GOALS = {
    mmpgd.Smallest("pilot_length", low=6, high=50, target=0.01): 1,
    mmpgd.Smallest("n_antennas", low=2, high=64, target=0.01): 1,
    mmpgd.Smallest("snr_db", low=-20, high=10, target=0.01): 0.5,
}
"""Each with the step of its grid."""


def compare(goal: mmpgd.Smallest, step: float, trials: int, folder: Path) -> str:
    """Search, then fill the grid, and judge both by one rule."""
    fixed = {name: value for name, value in CELL.items() if name != goal.field}
    search = mmpgd.Sweep(name="s", scenario="rayleigh", fixed=fixed, smallest=goal, detectors=["cwo"], trials=trials)
    values = [goal.low + step * index for index in range(round((goal.high - goal.low) / step) + 1)]
    with contextlib.redirect_stderr(io.StringIO()):
        for sweep in (search, replace(search, name="grid", smallest=None, axis={goal.field: values})):
            compute([Run.of(sweep)], folder, Placement(serial=True))
    found, rows = mmpgd.Results(folder).smallest("s").iloc[0], mmpgd.Results(folder).summary("grid")
    estimates = rows[["p_md", "p_md_low", "p_md_high", "p_md_se"]].to_numpy()
    probes = [Probe(value, trials, Estimate(*one)) for value, one in zip(values, estimates, strict=True)]
    grid, spent = Search(search.smallest or goal, probes, trials).answer(), len(values) * trials
    return (
        f"{goal.field}, {goal.low} to {goal.high}: search {found['smallest']:g} "
        f"[{found['smallest_low']:g}, {found['smallest_high']:g}] with {found['trials']} trials; "
        f"grid {grid.smallest:g} [{grid.low:g}, {grid.high:g}] with {spent}; share {found['trials'] / spent:.2f}"
    )


if __name__ == "__main__":
    for one, grid_step in GOALS.items():
        with tempfile.TemporaryDirectory() as results:
            print(compare(one, grid_step, int(sys.argv[1]) if sys.argv[1:] else 400, Path(results)), flush=True)
