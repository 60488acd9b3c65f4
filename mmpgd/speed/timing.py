"""Speed, as ratios within one run. The detectors alternate on the same problems, so the noise is alike for all."""

import functools
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import psutil
from scipy.linalg import lapack

from mmpgd.detectors import DETECTORS
from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.experiments import ALL
from mmpgd.problem import Problem
from mmpgd.scenarios import build
from mmpgd.scenarios.base import Drawable
from mmpgd.speed.growth import growth
from mmpgd.speed.large_sizes import large_sizes
from mmpgd.sweep.definition import DEFAULT_DETECTORS, PAPER_DETECTORS
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial

_SMALL = build(n_devices=20, n_active=3, n_antennas=8, pilot_length=6, n_scatterers=3)


def _seconds(function: Callable[[], object]) -> float:
    start = time.thread_time()
    function()
    return time.thread_time() - start


def _mean_seconds(
    detectors: Mapping[str, MmPgd], scenario: Drawable, trials: int, repeats: int = 2
) -> dict[str, float]:
    """Return each detector's mean time over trials, with the least of a few repeats on each."""
    times = dict.fromkeys(detectors, 0.0)
    for detector in detectors.values():
        detector.detect(_SMALL.draw().problem)
    for trial in range(trials):
        problem = scenario.draw(seed=0, trial=trial).problem
        runs = [[_seconds(functools.partial(d.detect, problem)) for d in detectors.values()] for _ in range(repeats)]
        for name, best in zip(detectors, np.min(runs, axis=0), strict=True):
            times[name] += best / trials
    return times


def _lapack_seconds(problem: Problem, size: int) -> float:
    """Time a factorisation for each likelihood evaluation of Algorithm 1, and an inverse for each gradient."""
    evaluations = list(islice(MmPgd().iterates(problem), 26))[-1][1]
    root = np.random.default_rng(0).standard_normal((size, 4 * size)).view(complex)
    matrix = np.asfortranarray(root @ root.conj().T)
    factor = lapack.zpotrf(matrix, lower=1)[0]
    factorising = min(_seconds(lambda: lapack.zpotrf(matrix, lower=1, clean=0)) for _ in range(30))
    return evaluations * factorising + 25 * min(_seconds(lambda: lapack.zpotri(factor, lower=1)) for _ in range(30))


def evaluators(trials: int) -> Iterator[str]:
    """Time MM-PGD under each evaluator. The slow ones get one trial, and are compared on that."""
    yield "MM-PGD, 25 iterations, at the paper's timing point (5 dB); the paper's Woodbury is 17.6x its Cholesky"
    for scatterers, slow in (("shared", ["cholesky"]), ("per-device", ["cholesky", "subspace"])):
        scenario = build(snr_db=5, scatterers=scatterers)
        fast = [name for name in ("woodbury", "subspace", "auto") if name not in slow]
        times = _mean_seconds({name: MmPgd(evaluator=name) for name in fast}, scenario, trials)
        first = _mean_seconds({name: MmPgd(evaluator=name) for name in [*slow, "auto"]}, scenario, 1, 1)
        times = {name: first[name] / first["auto"] * times["auto"] for name in slow} | times
        if scatterers == "shared":
            size = scenario.sizes().span * scenario.sizes().pilot_length
            floors = [_lapack_seconds(scenario.draw(seed=0, trial=trial).problem, size) for trial in range(trials)]
            times["bare LAPACK"] = float(np.mean(floors))
        for name, seconds in times.items():
            speedup = times["cholesky"] / seconds
            yield f"  {scatterers:<11} {name:<12} {seconds:8.4f} s  {speedup:6.1f}x Cholesky's speed"


def detectors(trials: int) -> Iterator[str]:
    """Time whole trials at the default point."""
    others = [name for name in DETECTORS if name not in DEFAULT_DETECTORS]
    point, entries = Point(build(), 0), [Entry.of(name) for name in (*DEFAULT_DETECTORS, *others)]
    run_trial(point, trials, entries)
    times, total = {entry.identity.name: 0.0 for entry in entries}, 0.0
    for trial in range(trials):
        start = time.thread_time()
        outcomes = run_trial(point, trial, entries).outcomes
        total += (time.thread_time() - start) / trials
        for name, outcome in zip(times, outcomes, strict=True):
            times[name] += (outcome.cpu_seconds or 0) / trials
    overhead, total = total - sum(times.values()), total - sum(times[name] for name in others)
    times["the six baselines"] = sum(times[name] for name in PAPER_DETECTORS[1:])
    yield "Detectors at the default point"
    for name, seconds in times.items():
        yield f"  {name:<24} {seconds:8.4f} s  {seconds / times['mm-pgd']:6.2f} of MM-PGD's time"
    yield f"  {'drawing and scoring':<24} {overhead:8.4f} s  {overhead / total:6.1%} of a default trial"


def scaling(trials: int) -> Iterator[str]:
    """Time MM-PGD in a pool of ten times the size, with K fixed."""
    large, count = build(n_devices=2000), max(1, trials // 3)
    small_time, large_time = (_mean_seconds({"": MmPgd()}, scenario, count)[""] for scenario in (build(), large))
    entries = [Entry.of(name) for name in DEFAULT_DETECTORS]
    run_trial(Point(_SMALL, 0), 0, entries)
    before = psutil.Process().memory_info().rss
    tracemalloc.start()
    run_trial(Point(large, 0), 0, entries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield "N = 2000 against N = 200, shared scatterers, K = 25"
    yield f"  MM-PGD's time per iteration: {large_time / small_time:.1f}x"
    yield f"  a default trial: {peak / 1e6:.0f} MB of arrays at its peak, in a process of {before / 1e6:.0f} MB"


def corners(trials: int) -> Iterator[str]:
    """Compare ``auto`` with the fixed evaluators, at both ends of every axis in the first and last panels."""
    seen: dict[Any, str] = {}
    for name, sweep in ALL.items():
        ends = {
            field: [next(iter(values)), list(values)[-1]] for field, values in {**sweep.axis, **sweep.panels}.items()
        }
        for point in sweep.with_values(ends).points:
            seen.setdefault(point.scenario, " ".join([name, *(f"{field}={point.fields[field]}" for field in ends)]))
    for field, value in (
        ("n_antennas", 16),
        ("n_antennas", 96),
        ("n_scatterers", 2),
        ("n_scatterers", 32),
        ("n_devices", 50),
    ):
        base = {
            "snr_db": 5,
            "n_scatterers": 4 if field == "n_antennas" else 8,
            "n_active": 6 if field == "n_devices" else 25,
        }
        seen.setdefault(build(**base | {field: value}), f"runtime {field}={value}")
    yield "Time of auto over the best fixed evaluator's"
    worst = 0.0
    for scenario, where in seen.items():
        # An evaluator whose matrix is this much larger takes at least ten times as long, so it is not timed.
        sizes = {"subspace": scenario.pilot_length, "woodbury": 0.3 * scenario.near_fraction * scenario.n_devices}
        fixed = [name for name, size in sizes.items() if size <= 2.2 * min(sizes.values()) or not min(sizes.values())]
        times = _mean_seconds(
            {name: MmPgd(evaluator=name) for name in ("auto", *fixed)}, scenario, max(1, trials // 5), 3
        )
        best = min(fixed, key=times.__getitem__)
        worst = max(worst, times["auto"] / times[best])
        yield f"  {where:<48} {times['auto'] / times[best]:5.2f}  ({best}, {times[best]:.3f} s)"
    yield f"  {'worst':<48} {worst:5.2f}"


PARTS = {
    "evaluators": evaluators,
    "detectors": detectors,
    "scaling": scaling,
    "growth": growth,
    "corners": corners,
    "sizes": large_sizes,
    "ladder": large_sizes,  # the name of that part in release 0.1.0
}
