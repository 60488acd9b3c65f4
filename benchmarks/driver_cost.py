#!/usr/bin/env python3
"""The driver's CPU time a trial, with and without batches: on tiny trials, and on stand-ins for the default point.

It counts the process that stores the rows and its child that talks to Ray, from the first result to the last write.
"""

import contextlib
import math
import pickle
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from many_trials import tiny_sweep

import mmpgd
from mmpgd.runner import batching, driver
from mmpgd.runner.cluster import open_cluster
from mmpgd.runner.messages import Done
from mmpgd.runner.placement import Placement
from mmpgd.sweep.run import Run
from mmpgd.sweep.trial import run_trial

WORKERS, CORES_STOOD_FOR = 4, 1000
STAND_IN = """
import dataclasses, numpy
_real, _random = pickle.loads({trial!r}), numpy.random.default_rng()
def work(*_):
    time.sleep({seconds})
    rows = [dataclasses.replace(row, scores=row.scores * _random.random(len(row.scores))) for row in _real.outcomes]
    return dataclasses.replace(_real, outcomes=rows)
"""
"""Appended to the workers' code: a task only waits, and returns a real trial's rows with scores that never repeat."""


def cost(sweep: mmpgd.Sweep, batch: batching.BatchSize, workers: int, stand_in: str = "") -> tuple[float, float]:
    """Return the driver's CPU seconds a trial, and the seconds of the batch that the median trial was in."""
    cpu: list[float] = []
    results: list[bytes] = []

    def note() -> None:
        cpu.append(sum(sum(one.cpu_times()[:2]) for one in (psutil.Process(), *psutil.Process().children())))

    @contextlib.contextmanager
    def open_measured(setup: Any, *place: Any) -> Iterator[object]:
        files = pickle.loads(setup.package.data)
        files["runner/worker.py"] += stand_in.encode()
        with open_cluster(replace(setup, package=np.frombuffer(pickle.dumps(files), np.uint8)), *place) as cluster:
            take = cluster.events

            def events(seconds: float) -> object:
                found = take(seconds)
                results.extend(event.result for event in found if isinstance(event, Done))
                if results and not cpu:
                    note()
                return found

            with mock.patch.object(cluster, "events", events):
                yield cluster
            note()

    with tempfile.TemporaryDirectory() as folder, mock.patch("mmpgd.runner.workers.open_cluster", open_measured):
        placement = Placement(workers=workers, batch=batch)
        trials = driver.compute([Run.of(sweep)], Path(folder), placement).computed
    times = [pickle.loads(result).seconds for result in results]
    return (cpu[1] - cpu[0]) / trials, float(np.median(np.repeat([sum(t) for t in times], [len(t) for t in times])))


def stand_in_for(sweep: mmpgd.Sweep, speed_up: float) -> tuple[float, str]:
    """Return a real trial's CPU seconds, and the code of a stand-in that waits a part of that."""
    times = []
    for index in range(22):
        start = time.thread_time()
        trial = run_trial(sweep.points[0], index, sweep.entries())
        times.append(time.thread_time() - start)
    real = statistics.mean(times[2:])
    print(f"A trial of {sweep.name} takes {real:.3g} s of CPU, and returns {len(trial.outcomes)} rows.")
    return real, STAND_IN.format(trial=pickle.dumps(trial), seconds=real / speed_up)


def tiny() -> None:
    counts: dict[batching.BatchSize, int] = {1: 4000, "auto": 30_000}
    for batch, trials in counts.items():
        seconds, lasts = cost(tiny_sweep(trials), batch, 2)
        print(f"--batch {batch}: {seconds * 1e3:.3f} ms a trial; a batch lasts {lasts:.3g} s")


def default() -> None:
    sweep = mmpgd.Sweep(name="default")
    real, stand_in = stand_in_for(sweep, CORES_STOOD_FOR / WORKERS)
    for batch, trials in ((1, 4000), (math.ceil(batching.BATCH_SECONDS / real), 15_000)):  # the second is auto's choice
        seconds, _ = cost(replace(sweep, trials=trials), batch, WORKERS, stand_in)
        print(f"--batch {batch}: {seconds * 1e3:.3f} ms a trial, which feeds {real / seconds:.0f} cores")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["tiny", "default"]:
        {"tiny": tiny, "default": default}[part]()
