"""One detector's time and peak memory on one trial, measured in a process of its own."""

import math
import multiprocessing
import re
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import psutil

from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial


class Measured(NamedTuple):
    """A detector's CPU seconds and iterations in a slot of trial 0, and its process's peak in bytes."""

    seconds: float
    iterations: int | None
    peak: float


def measure(
    point: Point, detector: str, repeats: int, small: Sequence[Point], limit: float = math.inf
) -> Measured | None:
    """Run trial 0. A trial that is shorter than a second is repeated, and its least time is kept.

    Args:
        small: points that the process runs first, so that it has loaded the compiled loops.
        limit: return None if the first run has used more CPU seconds than this, and a second for its draw.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_run, args=(point, detector, repeats, small, theirs), daemon=True)
    child.start()
    theirs.close()
    try:
        ours.recv()
        process = psutil.Process(child.pid)
        start, found = sum(process.cpu_times()[:2]), None
        while True:
            if ours.poll(0.1):
                if (message := ours.recv()) is None:
                    return found
                found = message
            elif found is None and sum(process.cpu_times()[:2]) - start > limit + 1:
                return None
    except EOFError:
        raise ChildProcessError(f"the measurement of {detector} has failed") from None
    finally:
        child.kill()
        child.join()


def warm_up(points: Sequence[Point], detectors: Sequence[str]) -> None:
    """Compile or load the detectors' loops. Call this before ``measure``, or the compiler counts in the peak."""
    for point in points:
        run_trial(point, 0, [Entry.of(name) for name in detectors])


def _run(point: Point, detector: str, repeats: int, small: Sequence[Point], results: Connection) -> None:
    warm_up(small, [detector])
    results.send("ready")
    entries, best = [Entry.of(detector)], math.inf
    for _ in range(repeats):
        start = time.thread_time()
        outcome = run_trial(point, 0, entries).outcomes[0]
        if outcome.cpu_seconds is None:
            raise RuntimeError(outcome.error)
        best = min(best, outcome.cpu_seconds)
        results.send(Measured(best, outcome.iterations, _peak_bytes()))
        if time.thread_time() - start > 1:
            break
    results.send(None)


def _peak_bytes() -> float:
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024.0 * int(found[1]) if found else float(getattr(psutil.Process().memory_info(), "peak_wset", math.nan))
