#!/usr/bin/env python3
"""The driver under 100,000 tiny trials ("driver"), or a summary of ten times the paper's rows ("summary")."""

import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa

import mmpgd
from mmpgd.experiments import EXPERIMENTS
from mmpgd.results.format import SCHEMA
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, Records
from mmpgd.runner.driver import Placement, compute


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
        trials = compute([sweep], [Record.of(sweep)], folder, Placement(batch="auto")).computed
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
        Records(folder).save(Record.of(sweep))
        for point in sweep.points:
            parts, (N, K) = PointFiles(folder, point.id), (point.scenario.n_devices, point.scenario.n_active)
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"driver": driver, "summary": summary}[sys.argv[1]](Path(scratch))
