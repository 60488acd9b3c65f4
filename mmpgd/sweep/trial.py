"""One Monte Carlo trial: every detector on one realization."""

import socket
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mmpgd.numerics.arrays import Indices, Real
from mmpgd.numerics.native import one_thread
from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.calling import call
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.estimation import ChannelErrors
from mmpgd.sweep.point import Point
from mmpgd.system.version import code_version
from mmpgd.validation import InputError


@dataclass(frozen=True, eq=False)
class Outcome:
    """One detector's part of a stored row. A failure has its traceback in ``error``, and nothing else."""

    misses: int | None = None
    threshold_misses: int | None = None
    threshold_false_alarms: int | None = None
    error_energy: float | None = None
    scores: Real | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    status: str = "failed"
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """What one task returns. A checksum of 0 means that nothing is known of the realization, since its worker died."""

    outcomes: list[Outcome]
    active: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    checksum: int = 0
    channel_energy: float | None = None
    host: str = field(default_factory=socket.gethostname)
    code_version: str = field(default_factory=code_version)


def run_trial(point: Point, trial: int, entries: Sequence[Entry]) -> Trial:
    """Draw the realization, and run each detector on one BLAS thread.

    A detector that fails stops no other. A scenario that fails stops the run, since no detector is to blame.
    """
    with one_thread():
        try:
            realization = point.draw(trial)
        except (Exception, SystemExit) as error:
            raise_if_machine_fault(error, point.describe_draw(trial))
            raise InputError(f"{point.describe_draw(trial)} failed:\n{traceback.format_exc()}") from error
        outcomes, errors = [], ChannelErrors(realization)
        for entry in entries:
            try:
                outcomes.append(score(entry, realization, point.seed, trial, errors))
            except (Exception, SystemExit) as error:
                raise_if_machine_fault(error, entry.identity.label)
                outcomes.append(Outcome(error=traceback.format_exc()))
    return Trial(outcomes, np.flatnonzero(realization.active), realization.checksum, errors.channel_energy)


def score(
    entry: Entry, realization: Realization, seed: int, trial: int, errors: ChannelErrors | None = None
) -> Outcome:
    """Run the detector on the realization of (seed, trial), and count its errors."""
    detection, seconds, cpu_seconds = call(entry, realization, seed, trial)
    active = realization.active
    best = detection.top(int(active.sum()))
    decided = None if detection.threshold is None else detection.scores > detection.threshold
    return Outcome(
        misses=int((~active[best]).sum()),
        threshold_misses=None if decided is None else int((active & ~decided).sum()),
        threshold_false_alarms=None if decided is None else int((decided & ~active).sum()),
        error_energy=(errors or ChannelErrors(realization)).of(detection, best),
        scores=detection.scores,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
        iterations=detection.iterations,
        converged=detection.converged,
        status=detection.status,
    )
