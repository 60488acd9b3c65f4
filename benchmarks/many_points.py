#!/usr/bin/env python3
"""The CPU time of a sweep with a trained detector at 40 and at 400 points, and of running it again."""

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mmpgd
from mmpgd.runner.driver import compute
from mmpgd.runner.placement import Placement
from mmpgd.sweep.run import Run


class Trained:
    """Learns the pilots of its cell."""

    def fit(self, draws: Iterator[mmpgd.Realization]) -> None:
        """Keep the pilots of one draw."""
        self.pilots = next(draws).problem.pool.pilots

    def detect(self, problem: mmpgd.Problem) -> mmpgd.Detection:
        """Correlate with them."""
        return mmpgd.Detection(np.linalg.norm(self.pilots.conj().T @ problem.received, axis=1))


def seconds(points: int) -> list[float]:
    """Time the first run and the second, which only checks the stored rows."""
    fixed, times = {"n_devices": 20, "n_active": 3, "n_antennas": 8, "pilot_length": 8}, []
    sweep = mmpgd.Sweep(
        name="many",
        scenario="rayleigh",
        axis={"deployment": range(points)},
        fixed=fixed,
        detectors=[Trained()],
        trials=2,
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        os.environ["XDG_CACHE_HOME"] = folder
        for _ in range(2):
            start = time.process_time()
            compute([Run.of(sweep)], Path(folder, "results"), Placement(serial=True))
            times.append(time.process_time() - start)
    return times


if __name__ == "__main__":
    seconds(2)
    before, many, after = seconds(40), seconds(400), seconds(40)
    for name, few, more in zip(("first run", "second run"), np.mean([before, after], axis=0), many, strict=True):
        print(f"{name}: {few:.2f} s at 40 points, {more:.1f} s at 400, which is {more / few:.1f} times as long")
