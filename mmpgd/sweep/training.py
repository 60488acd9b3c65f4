"""Detectors with a method ``fit(draws)``, which are trained once at each point."""

import inspect
import itertools
import time
import traceback
import types
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mmpgd.numerics.native import one_thread
from mmpgd.plugins.detector_kinds import keeps_state
from mmpgd.plugins.faults import DetectorError, raise_if_machine_fault
from mmpgd.plugins.identity import changes, identify
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.slots import slots_of
from mmpgd.validation import InputError

FIRST_TRIAL = 1_234_567_891
"""Training draws the trials from this one on. No sweep of any seed scores a trial beyond ``MOST_TRIALS``.

The number fits into 31 bits, so that a user's scenario can seed any generator with it.
"""


@dataclass(frozen=True)
class Fit:
    """A trained copy of a detector.

    Args:
        seconds: how long ``fit`` took, without the time of the draws. None if it failed.
        notices: what the user should be told.
    """

    detector: Any
    seconds: float | None
    notices: tuple[str, ...] = ()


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
    try:
        detector = private_copy(entry.detector)
        with one_thread(), seeded(point.seed, FIRST_TRIAL, "fit", entry.generators):
            start = time.perf_counter()
            returned = detector.fit(draws)
            seconds = time.perf_counter() - start - draws.seconds
    except (Exception, SystemExit) as error:
        if replay:
            raise
        raise_if_machine_fault(error, f"the training of {label}")
        return Fit(FailedFit(traceback.format_exc().strip()), None)
    notices = []
    if changed := changes(before.files, identify(entry.detector).files):
        notices.append(
            f"The fit of {label} has changed {', '.join(changed)}, which all points share. "
            "Keep all that it learns in its attributes."
        )
    if point.built_in is None and draws.checksums & {point.draw(trial).checksum for trial in range(3)}:
        notices.append(
            f"{label} is trained on trials that are also scored, since {type(point.scenario).__name__} draws the same "
            f"from trial {FIRST_TRIAL} on as before. Its results are too good: give each trial draws of its own."
        )
    is_detector = callable(getattr(returned, "detect", None)) or keeps_state(returned)
    return Fit(returned if is_detector else detector, seconds, tuple(notices))


def trained(entry: Entry, point: Point) -> Entry:
    """Return a detector as it runs at a point, without the cache. An exception of ``fit`` goes through."""
    if not is_trainable(entry.detector):
        return entry
    return replace(entry, detector=fit_at(entry, point, replay=True).detector)


def has_lasting_cell(point: Point) -> bool:
    """Say whether all trials have one cell. A user's scenario is judged by the pilots of two trials."""
    if point.built_in is not None:
        return point.built_in.deployment is not None
    first, second = (point.draw(trial).problem.pool.pilots for trial in (0, 1))
    return np.array_equal(first, second)


class _Draws(Iterator[Realization]):
    """The scored slots of one training trial after another."""

    def __init__(self, point: Point) -> None:
        trials = (slots_of(point, trial, warm_up=False) for trial in itertools.count(FIRST_TRIAL))
        self._slots, self._is_users = itertools.chain.from_iterable(trials), point.built_in is None
        self.seconds, self.checksums = 0.0, set[int]()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Realization:
        start = time.perf_counter()
        drawn = next(self._slots)[1]
        if self._is_users:
            self.checksums.add(drawn.checksum)
        drawn = private_copy(drawn)  # the draws of one deployment share their pool
        self.seconds += time.perf_counter() - start
        return drawn

    def __length_hint__(self) -> int:
        """``list`` asks for this before it would fill the memory."""
        raise InputError("draws never ends: take some of it, as in list(itertools.islice(draws, 1000))")
