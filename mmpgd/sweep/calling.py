"""One timed call of one detector."""

import copy
import time

from mmpgd.numerics.native import compilations
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.genie import Genie
from mmpgd.validation import InputError

_has_run: set[str] = set()


def call(entry: Entry, realization: Realization, seed: int, trial: int) -> tuple[Detection, float, float]:
    """Run a fresh copy of the detector, and return its answer, its seconds and its CPU seconds.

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
    return detection, seconds, cpu_seconds


def check_detection(detection: object, n_devices: int) -> None:
    """Refuse anything but a Detection with a score for each device. A Detection's scores are always finite."""
    if not isinstance(detection, Detection):
        raise InputError(f"detect must return mmpgd.Detection(scores), not {type(detection).__name__}")
    if len(detection.scores) != n_devices:
        raise InputError(f"detect returned {len(detection.scores)} scores for {n_devices} devices")
