"""What the bridge to Octave adds to a trial at the default point. With --oct2py, the same call through oct2py."""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import mmpgd
from mmpgd.sweep.calling import Caller
from mmpgd.sweep.entry import Entry

CALLS = 200


def cpu_seconds() -> float:
    return sum(sum(process.cpu_times()[:2]) for process in [psutil.Process(), *psutil.Process().children(True)])


def report(title: str, once: Callable[[], object]) -> None:
    once()
    wall, cpu = time.perf_counter(), cpu_seconds()
    for _ in range(CALLS):
        once()
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    print(f"{title}: {1e3 * wall / CALLS:.1f} ms a call, and {1e3 * cpu / CALLS:.1f} ms of CPU in both processes")


with tempfile.TemporaryDirectory() as folder:
    file = Path(folder) / "idle.m"
    file.write_text("function scores = idle(problem)\nscores = problem.g;\n")
    entry, drawn = Entry.of(file), mmpgd.Scenario().draw()
    report("mmpgd", lambda: Caller(entry, 0, 0).detect(drawn))
    if "--oct2py" in sys.argv:
        from oct2py import octave

        pool = drawn.problem.pool
        arrays = {"Y": drawn.problem.received, "S": pool.pilots, "g": pool.isotropic}
        arrays |= {"hbar": pool.mean, "factors": pool.factors}
        octave.addpath(folder)
        report("oct2py", lambda: octave.idle(arrays))
