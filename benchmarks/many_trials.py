#!/usr/bin/env python3
"""Runs and summaries of very many trials.

driver             the driver under 100,000 tiny trials
summary            a summary of ten times the paper's rows
memory TRIALS...   the memory that the summary of one detector at one point takes, at N = 200
"""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
from scipy.special import ndtr, ndtri

import mmpgd
from mmpgd.experiments import EXPERIMENTS
from mmpgd.results.format import SCHEMA
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, Records
from mmpgd.runner.driver import compute
from mmpgd.runner.placement import Placement
from mmpgd.sweep.run import Run
from mmpgd.system.version import code_version


class Correlator:
    def detect(self, problem: mmpgd.Problem) -> mmpgd.Detection:
        return mmpgd.Detection(np.abs(problem.pool.pilots.conj().T @ problem.received).sum(1))


def tiny_sweep(trials: int) -> mmpgd.Sweep:
    sizes = {"n_devices": 8, "n_active": 2, "n_antennas": 2, "pilot_length": 4, "n_scatterers": 1}
    return mmpgd.Sweep(
        name="many", axis={"snr_db": range(10)}, fixed=sizes, detectors=[Correlator()], trials=trials // 10
    )


def driver(folder: Path) -> None:
    sweep = tiny_sweep(100_000)
    process, done, samples = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(2):
            if files := len(list(folder.glob("trials/*/*.parquet"))):
                samples.append((process.memory_info().rss / 1e6, files))

    threading.Thread(target=watch).start()
    wall = time.perf_counter()
    try:
        trials = compute([Run.of(sweep)], folder, Placement(batch="auto")).computed
    finally:
        done.set()
    print(f"{trials} trials, {trials / (time.perf_counter() - wall):.0f} a second")
    print(
        "Driver MB, by fifths of the run:", [round(part[:, 0].max()) for part in np.array_split(np.array(samples), 5)]
    )
    print(f"Files: at most {max(files for _, files in samples)}; {len(list(folder.glob('trials/*/*')))} at the end")
    print("Stored:", mmpgd.Results(folder).summary("many")["trials"].sum())


def summary(folder: Path) -> None:
    """Fill the paper's grids with made-up rows of the real sizes. Points of one size share their files, by links."""
    sweeps = [replace(sweep, trials=10 * sweep.trials) for sweep in EXPERIMENTS.values()]
    detectors = {entry.identity for sweep in sweeps for entry in sweep.entries()}
    random, made = np.random.default_rng(0), dict[tuple[int, int], PointFiles]()
    for sweep in sweeps:
        Records(folder).save(Record.of(Run.of(sweep)))
        for point in sweep.points:
            parts, (N, K) = PointFiles(folder, point.id), (point.fields["n_devices"], point.fields["n_active"])
            if made.setdefault((N, K), parts) is not parts:
                if not parts.folder.exists():
                    parts.folder.symlink_to(made[N, K].folder)
                continue
            for found in detectors:
                columns = {
                    "detector_id": [found.id] * 10_000,
                    "trial": np.arange(10_000),
                    "misses": random.binomial(K, 0.1, 10_000),
                    "scores": list(random.random((10_000, N)) * (random.random((10_000, N)) < 0.4)),
                    "active": [np.arange(K)] * 10_000,
                    "code_version": ["made up"] * 10_000,
                }
                parts.write(
                    "tier9", pa.table({name: columns.get(name, [None] * 10_000) for name in SCHEMA.names}, SCHEMA)
                )
    script = (
        "import mmpgd, sys; results = mmpgd.Results(sys.argv[1])\n"
        "print(sum(results.summary(name)['trials'].sum() for name in results.sweeps()))\n"
        "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    )
    start = time.perf_counter()
    rows, peak = map(int, subprocess.check_output([sys.executable, "-c", script, folder]).split())
    print(f"{rows:,} rows summarised in {time.perf_counter() - start:.0f} s, at a peak of {peak * 1024 / 1e9:.2f} GB")


def store_one_point(folder: Path, trials: int) -> None:
    """Store made-up rows with normal scores, in files of the size that a run leaves."""
    sweep = mmpgd.Sweep(name="rare", fixed={"n_devices": 200, "n_active": 25}, detectors=["cwo"], trials=trials)
    Records(folder).save(Record.of(Run.of(sweep)))
    files, random = PointFiles(folder, sweep.points[0].id), np.random.default_rng(0)
    for start in range(0, trials, 5000):
        count = min(5000, trials - start)
        scores, active = random.normal(size=(count, 200)), random.random((count, 200)).argpartition(25)[:, :25]
        scores[np.arange(count)[:, None], active] += 5
        columns: dict[str, Any] = {name: random.random(count) for name in ("seconds", "error_energy", "channel_energy")}
        columns |= {name: random.poisson(1, count) for name in ("threshold_misses", "threshold_false_alarms")}
        columns |= {
            "detector": ["cwo"] * count,
            "detector_id": [sweep.entries()[0].identity.id] * count,
            "trial": start + np.arange(count),
            "misses": (np.take_along_axis(scores, active, 1) < np.sort(scores)[:, [-25]]).sum(1),
            "scores": list(scores),
            "active": list(np.sort(active)),
            "checksum": np.ones(count, np.int64),
            "code_version": [code_version()] * count,
        }
        files.write("tier9", pa.table({name: columns.get(name, [None] * count) for name in SCHEMA.names}, SCHEMA))


def memory(folder: Path, *counts: str) -> None:
    """Take the peak of a fresh process, less its memory after a small summary, which loads all the code."""
    store_one_point(folder / "small", 100)
    script = (
        "import mmpgd, sys, time\n"
        "kb = lambda key: int(next(line for line in open('/proc/self/status') if key in line).split()[1])\n"
        "mmpgd.Results(sys.argv[1]).summary('rare'); before, start = kb('VmRSS'), time.process_time()\n"
        "row = mmpgd.Results(sys.argv[2]).summary('rare', p_fa=[1e-5]).iloc[0]\n"
        "print(1024 * (kb('VmHWM') - before), time.process_time() - start, *row.filter(like='p_md_at')[:3])"
    )
    print("| Trials | Peak | Bytes a score | CPU time | P_MD at P_FA = 1e-5 | 95% interval |\n" + "|---" * 6 + "|")
    for count in (int(float(text)) for text in counts):
        store_one_point(large := folder / str(count), count)
        said = subprocess.check_output([sys.executable, "-c", script, folder / "small", large])
        peak, seconds, value, low, high = map(float, said.split())
        cost = f"{peak / 1e9:.2f} GB | {peak / (200 * count):.1f} | {seconds:.0f} s"
        print(f"| {count:,} | {cost} | {value:.4f} | {low:.4f} to {high:.4f} |", flush=True)
    print(f"\nThe exact P_MD is {ndtr(-ndtri(1e-5) - 5):.4f}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts: dict[str, Callable[..., None]] = {"driver": driver, "summary": summary, "memory": memory}
        parts[sys.argv[1]](Path(scratch), *sys.argv[2:])
