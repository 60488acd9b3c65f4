"""One Monte Carlo trial: every detector on one realization."""

import copy
import socket
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mmpgd.numerics.arrays import Indices, Real
from mmpgd.numerics.native import compilations, one_thread
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.genie import Genie
from mmpgd.sweep.point import Point
from mmpgd.system.version import code_version
from mmpgd.validation import InputError

_has_run: set[str] = set()


@dataclass(frozen=True, eq=False)
class Outcome:
    """One detector's part of a stored row. A failure has its traceback in ``error``, and nothing else."""

    misses: int | None = None
    threshold_misses: int | None = None
    threshold_false_alarms: int | None = None
    scores: Real | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    status: str = "failed"
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """What one task returns. A checksum of 0 means that the realization could not be drawn."""

    outcomes: list[Outcome]
    active: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    checksum: int = 0
    host: str = field(default_factory=socket.gethostname)
    code_version: str = field(default_factory=code_version)


def run_trial(point: Point, trial: int, entries: Sequence[Entry]) -> Trial:
    """Draw the realization, and run each detector on one BLAS thread. A detector that fails stops no other."""
    with one_thread():
        try:
            realization = point.scenario.draw(seed=point.seed, trial=trial)
        except Exception:
            return Trial([Outcome(error=traceback.format_exc())] * len(entries))
        outcomes = []
        for entry in entries:
            try:
                outcomes.append(score(entry, realization))
            except (Exception, SystemExit):
                outcomes.append(Outcome(error=traceback.format_exc()))
    return Trial(outcomes, np.flatnonzero(realization.active), realization.checksum)


def score(entry: Entry, realization: Realization) -> Outcome:
    """Time a fresh copy of the detector, and count its errors.

    Imports and compilation must not count as solver time. So a detector's first call in a process is repeated, and so
    is any call that compiled a loop.
    """
    for _ in range(3):
        detector, compiled = copy.deepcopy(entry.detector), compilations()
        wall, cpu = time.perf_counter(), time.thread_time()
        detection = detector.score(realization) if isinstance(detector, Genie) else detector.detect(realization.problem)
        seconds, cpu_seconds = time.perf_counter() - wall, time.thread_time() - cpu
        check_detection(detection, len(realization.active))
        if entry.identity.id in _has_run and compilations() == compiled:
            break
        _has_run.add(entry.identity.id)
    active = realization.active
    decided = None if detection.threshold is None else detection.scores > detection.threshold
    return Outcome(
        misses=int((~active[detection.top(int(active.sum()))]).sum()),
        threshold_misses=None if decided is None else int((active & ~decided).sum()),
        threshold_false_alarms=None if decided is None else int((decided & ~active).sum()),
        scores=detection.scores,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
        iterations=detection.iterations,
        converged=detection.converged,
        status=detection.status,
    )


def check_detection(detection: object, n_devices: int) -> None:
    """Refuse anything but a Detection with a score for each device. A Detection's scores are always finite."""
    if not isinstance(detection, Detection):
        raise InputError(f"detect must return mmpgd.Detection(scores), not {type(detection).__name__}")
    if len(detection.scores) != n_devices:
        raise InputError(f"detect returned {len(detection.scores)} scores for {n_devices} devices")
