"""Detectors with a method ``fit(draws)``, which are trained once at each point."""

import contextlib
import inspect
import multiprocessing
import os
import time
import traceback
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from mmpgd.numerics.arrays import Real
from mmpgd.numerics.native import one_thread
from mmpgd.plugins.detector_kinds import keeps_state
from mmpgd.plugins.faults import DetectorError, MachineFaultError
from mmpgd.plugins.identity import changes, identify
from mmpgd.plugins.isolation import private_copy
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.components.base import Instance
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.slots import slots_of
from mmpgd.validation import InputError

FIRST_TRIAL = 1_234_567_891
"""Training draws the trials from this one on. No sweep of any seed scores a trial beyond ``MOST_TRIALS``.

The number fits into 31 bits, so that a user's scenario can seed any generator with it.
"""
_OTHER_PROCESS = (
    "draws cannot be copied, sent to another process or kept in the trained detector. Give a DataLoader num_workers=0, "
    "or take a list of the draws first, as in list(itertools.islice(draws, 1000))"
)


@dataclass(frozen=True)
class Fit:
    """A trained copy of a detector.

    Args:
        seconds: how long ``fit`` took, without the time of the draws. None if it failed.
        notices: what the user should be told.
        first_scores: what it gave on trial 0 just after its training.
    """

    detector: Any
    seconds: float | None
    notices: tuple[str, ...] = ()
    first_scores: Real | None = None


@dataclass(frozen=True)
class FailedFit:
    """Stands for a detector whose ``fit`` has raised, so that its trials fail as any other detector's would."""

    cause: str

    def detect(self, problem: object) -> None:
        raise DetectorError(f"fit(draws) failed:\n{self.cause}")


def is_trainable(detector: object) -> bool:
    """Say whether an object has a method ``fit`` that needs just one argument. A library's ``fit(X, y)`` is none."""
    fit = getattr(detector, "fit", None)
    if not callable(fit) or isinstance(detector, type | types.ModuleType):
        return False
    try:
        signature = inspect.signature(fit)
        signature.bind(None)
    except (TypeError, ValueError):
        return False
    first = next(iter(signature.parameters.values()))
    return first.name == "draws" or (first.default is first.empty and first.kind is not first.VAR_POSITIONAL)


def fit_at(entry: Entry, point: Point, *, replay: bool = False) -> Fit:
    """Train a copy of a detector, on one BLAS thread and with the global random generators seeded.

    Args:
        replay: let an exception of ``fit`` through as it is.
    """
    label, before, draws = entry.identity.label, identify(entry.detector), _Draws(point)

    def train(detector: Any) -> tuple[Any, float]:
        start = time.perf_counter()
        returned = detector.fit(draws)
        seconds = time.perf_counter() - start - draws.seconds
        return returned if callable(getattr(returned, "detect", None)) or keeps_state(returned) else detector, seconds

    try:
        with one_thread():
            instance = Instance(entry.component, f"the training of {label}").copied_now()
            detector, seconds = instance.call((point.seed, FIRST_TRIAL, "fit"), train)
    except (Exception, SystemExit) as error:
        if replay or isinstance(error, MachineFaultError):
            raise
        return Fit(FailedFit(traceback.format_exc().strip()), None)
    notices = []
    if changed := changes(before.files, identify(entry.detector).files):
        notices.append(
            f"The fit of {label} has changed {', '.join(changed)}, which all points share. "
            "Keep all that it learns in its attributes."
        )
    if draws.checksums and draws.checksums & {point.draw(trial).checksum for trial in range(3)}:
        notices.append(
            f"{label} is trained on trials that are also scored, since {type(point.scenario).__name__} draws the same "
            f"from trial {FIRST_TRIAL} on as before. Its results are too good: give each trial draws of its own."
        )
    if draws.other_processes() > 1:
        notices.append(
            f"The fit of {label} takes its draws in other processes, as a DataLoader with num_workers does. No draw is "
            "given twice, but their order changes, so two trainings can differ. With num_workers=0 they do not."
        )
    return Fit(detector, seconds, tuple(notices))


def trained(entry: Entry, point: Point) -> Entry:
    """Return a detector as it runs at a point, without the cache. An exception of ``fit`` goes through."""
    if not is_trainable(entry.detector):
        return entry
    return entry.running(fit_at(entry, point, replay=True).detector)


def has_lasting_cell(point: Point) -> bool:
    """Say whether all trials have one cell. A scenario that does not state it is judged by the pilots of two trials."""
    if (stated := point.component.has_lasting_cell()) is not None:
        return stated
    first, second = (point.draw(trial).problem.pool.pilots for trial in (0, 1))
    return np.array_equal(first, second)


class _Draws(Iterator[Realization]):
    """The scored slots of one training trial after another.

    A forked process, such as a worker of PyTorch's ``DataLoader``, has a copy of this object. All copies take their
    trials from one counter in shared memory, so no trial is given twice.
    """

    def __init__(self, point: Point) -> None:
        self._point, self._process = point, os.getpid()
        self._slots: Iterator[tuple[int, Realization]] = iter(())
        self._counts: Any = [FIRST_TRIAL, 0]
        """The next trial, and how many other processes have drawn."""
        self._lock: Any = contextlib.nullcontext()
        with contextlib.suppress(ValueError, OSError):  # a system that cannot fork, or has no shared memory
            self._counts = multiprocessing.get_context("fork").Array("q", self._counts)
            self._lock = self._counts.get_lock()
        self.seconds, self.checksums = 0.0, set[int]()

    def other_processes(self) -> int:
        return int(self._counts[1])

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Realization:
        start, is_new = time.perf_counter(), os.getpid() != self._process
        if is_new and isinstance(self._counts, list):
            raise InputError(_OTHER_PROCESS)
        if is_new or (slot := next(self._slots, None)) is None:
            with self._lock:
                trial, self._process = self._counts[0], os.getpid()
                self._counts[:] = [trial + 1, self._counts[1] + is_new]
            self._slots = slots_of(self._point, trial, warm_up=False)
            slot = next(self._slots)
        if not self._point.component.picks_at_random:
            self.checksums.add(slot[1].checksum)
        drawn = private_copy(slot[1])  # the draws of one deployment share their pool
        self.seconds += time.perf_counter() - start
        return drawn

    def __reduce__(self) -> NoReturn:
        raise InputError(_OTHER_PROCESS)

    def __length_hint__(self) -> int:
        """``list`` asks for this before it would fill the memory."""
        raise InputError("draws never ends: take some of it, as in list(itertools.islice(draws, 1000))")
