"""The timed calls of one detector in one trial."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from mmpgd.detectors.genie import Genie
from mmpgd.numerics.arrays import Mask
from mmpgd.numerics.native import compilations, one_thread
from mmpgd.plugins import libraries
from mmpgd.plugins.answers import as_detection, mistaken_for_scores, same_scores
from mmpgd.plugins.detector_kinds import detecting, keeps_state
from mmpgd.plugins.faults import KilledError
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.shipping import refuse_if_missing_here
from mmpgd.problem import Detection, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.entry import Entry
from mmpgd.validation import InputError

MOST_NEEDLESS_REPEATS = 20
"""After so many calls with new sizes that were no slower than their repeats, new sizes alone cause no repeat."""

_sizes_seen: dict[str, set[tuple[object, ...]]] = {}
"""The detectors that this process has called, each with the sizes of its problems."""
_needless_repeats = Counter[str]()
_always_compiles: set[str] = set()
"""The detectors that compile in every call, so that a repeat gains nothing."""
_inspected: set[str] = set()
"""The detectors whose first answer in this run has been looked at."""
_notices: dict[str, list[str]] = {}
"""What has been found of each detector in this run. Every outcome repeats it, and the driver says it once."""


@dataclass(frozen=True)
class Answer:
    """What one call gives.

    Args:
        warm: whether the call was free of imports and compilation.
        notices: what the user should be told of the detector.
        new_sizes: whether the detector had met no problem of these sizes, for which any library may compile.
    """

    detection: Detection
    seconds: float
    cpu_seconds: float
    warm: bool
    notices: tuple[str, ...] = ()
    new_sizes: bool = False


class Caller:
    """Gives one detector the slots of one trial, in order, and times it.

    Imports and compilation must not count as solver time, so a call that may hold either is repeated. A detector that
    keeps state can repeat only its first slot, from a new ``start()``. A later such slot is left out of its time.
    """

    def __init__(self, entry: Entry, seed: int, trial: int) -> None:
        self.entry, self.keeps_state = entry, keeps_state(entry.detector)
        self.notices = _notices.setdefault(entry.identity.id, [])
        self._seed, self._trial, self._started = seed, trial, False
        self._local = _Local(entry)
        self._timed, self._seconds, self._cpu_seconds = 0, 0.0, 0.0

    def detect(self, realization: Realization, slot: int = 0) -> Detection:
        """Run the detector on the next slot. Its number seeds the global random generators."""
        entry, fresh = self.entry, not (self.keeps_state and self._started)
        given = realization if entry.identity.built_in and isinstance(entry.detector, Genie) else realization.problem
        first = answer = self._once(given, slot, fresh, realization.active)
        key = entry.identity.id
        in_doubt = not first.warm or (first.new_sizes and _needless_repeats[key] < MOST_NEEDLESS_REPEATS)
        if fresh and in_doubt and key not in _always_compiles:
            answer = self._once(given, slot, fresh)
            answer = answer if answer.warm else self._once(given, slot, fresh)
            _needless_repeats[key] += first.seconds < 2 * answer.seconds
            if not answer.warm:
                _always_compiles.add(key)
                self._notice("compiles or imports in every call, so its time includes that: compile it only once.")
            if not same_scores(first.detection.scores, answer.detection.scores):
                self._notice(
                    "gave two answers to one trial, so its results will not repeat: "
                    + ("keep all state in what start() returns" if self.keeps_state else "keep no state")
                    + ", and seed randomness."
                )
        if fresh or answer.warm:
            self._timed += 1
            self._seconds += answer.seconds
            self._cpu_seconds += answer.cpu_seconds
        return answer.detection

    def detect_untimed(self, problem: Problem, slot: int = 0, active: Mask | None = None) -> Detection:
        """Run the detector just once, and log any new notice. It never sees ``active``, which only guides those."""
        said = len(self.notices)
        with one_thread():
            detection = self._once(problem, slot, not (self.keeps_state and self._started), active).detection
        for notice in self.notices[said:]:
            logging.getLogger("mmpgd").warning("%s", notice)
        return detection

    def mean_times(self) -> tuple[float, float]:
        """Return the seconds and the CPU seconds of a slot."""
        return self._seconds / self._timed, self._cpu_seconds / self._timed

    def _once(self, given: Any, slot: int, fresh: bool, active: Mask | None = None) -> Answer:
        entry, arguments = self.entry, (given, self._seed, self._trial, slot, fresh)
        if entry.remote is None:
            answer = self._local.call(*arguments)
        else:
            answer = entry.remote.apply(_remotely, *arguments, time_limit=entry.time_limit)
        self._started = True
        for text in answer.notices:
            self._notice(text)
        if not entry.identity.built_in and entry.identity.id not in _inspected:
            _inspected.add(entry.identity.id)
            if mistake := mistaken_for_scores(answer.detection.scores, active):
                self._notice(mistake)
        return answer

    def _notice(self, text: str) -> None:
        if (notice := f"{self.entry.identity.label} {text}") not in self.notices:
            self.notices.append(notice)


def detect(entry: Entry, problem: Problem, *, seed: int = 0, trial: int = 0) -> Detection:
    """Run a detector once, as a trial would, on a problem whose answer is unknown."""
    return next(detect_each(entry, [problem], seed=seed, trial=trial))


def detect_each(entry: Entry, problems: Iterable[Problem], *, seed: int = 0, trial: int = 0) -> Iterator[Detection]:
    """Run a detector on problems whose answers are unknown.

    A detector that keeps state gets them in order, as the slots of one trial. For any other, each is a trial.
    """
    if isinstance(entry.detector, Genie):
        raise InputError(f"{entry.identity.name} needs the true activity, so it runs only in sweeps")
    caller = Caller(entry, seed, trial)
    for index, problem in enumerate(problems):
        caller = caller if caller.keeps_state else Caller(entry, seed, trial + index)
        yield caller.detect_untimed(problem, index * caller.keeps_state)


def purpose_of(slot: int) -> str:
    """Return what sets a slot's seeds apart from those of the trial's other slots."""
    return f"detector slot {slot}" if slot else "detector"


def forget_notices() -> None:
    """End a run, so that the next one looks at its detectors anew."""
    for known in (_notices, _inspected, _always_compiles, libraries.watched):
        known.clear()


class _Local:
    """A detector in the process that runs it, with the receiver that holds its state."""

    def __init__(self, entry: Entry) -> None:
        self._entry, self._keeps_state = entry, keeps_state(entry.detector)
        self._receiver: Any = None

    def call(self, given: Any, seed: int, trial: int, slot: int, fresh: bool) -> Answer:
        """Detect once. With ``fresh``, no earlier call has any effect."""
        entry, purpose = self._entry, purpose_of(slot)
        if isinstance(entry.detector, MatlabDetector):
            with seeded(seed, trial, purpose):
                return Answer(*entry.detector.timed(given, entry.time_limit))
        if entry.identity.built_in:
            sizes, answer = tuple[object, ...](), self._built_in(given, fresh)
        else:
            sizes, answer = _sizes(given), self._users(given, (seed, trial, purpose), fresh)
        seen = _sizes_seen.setdefault(entry.identity.id, set())
        if sizes not in seen:
            answer = replace(answer, warm=answer.warm and bool(seen), new_sizes=True)
            seen.add(sizes)
        return answer

    def _built_in(self, given: Any, fresh: bool) -> Answer:
        detector, compiled = self._entry.detector, compilations()
        wall, cpu = time.perf_counter(), time.thread_time()
        if isinstance(given, Realization):
            detection = detector.score(given)
        else:
            detection = (self._started(detector, fresh) if self._keeps_state else detector).detect(given)
        return Answer(detection, time.perf_counter() - wall, time.thread_time() - cpu, compilations() == compiled)

    def _users(self, problem: Problem, seeds: tuple[int, int, str], fresh: bool) -> Answer:
        """Run a copy of a user's detector on its own copy of the problem, and wait for all that it has queued.

        Its CPU time is the whole process's, since a library may compute in threads of its own.
        """
        entry = self._entry
        detector, own = private_copy(entry.detector) if fresh else None, private_copy(problem)
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(seeded(*seeds, entry.generators))
                training = stack.enter_context(libraries.layers_in_training(entry.identity.id))
                before = compilations(), libraries.preparations()
                wall, cpu = time.perf_counter(), time.process_time()
                function = detecting(self._started(detector, fresh) if self._keeps_state else detector)
                returned = libraries.finished(function(own))
                times = time.perf_counter() - wall, time.process_time() - cpu
                warm = training is None and before == (compilations(), libraries.preparations())
        except ImportError as error:
            refuse_if_missing_here(error)
            raise
        notices = (_TRAINING_MODE.format(", ".join(sorted(training))),) if training else ()
        return Answer(as_detection(returned, problem.pool.n_devices), *times, warm, notices)

    def _started(self, detector: Any, fresh: bool) -> Any:
        if fresh:
            self._receiver = detector.start()
            if isinstance(self._receiver, type) or not callable(getattr(self._receiver, "detect", self._receiver)):
                raise InputError(
                    "start() must return an object with a method detect(problem), such as self, "
                    f"not {self._receiver!r:.80}"
                )
        elif self._receiver is None:
            raise KilledError(
                f"the process of {self._entry.identity.label} was ended in the middle of a trial, and its state is "
                "lost. No detector is scored for it"
            )
        return self._receiver


_TRAINING_MODE = (
    "runs a network in training mode, in which these layers act otherwise: {}. Call its eval() before you detect."
)
_served: dict[str, _Local] = {}
"""In a detector's own process, that detector."""


def _remotely(entry: Entry, problem: Problem, seed: int, trial: int, slot: int, fresh: bool) -> Answer:
    if fresh or entry.identity.id not in _served:
        _served[entry.identity.id] = _Local(entry)
    with one_thread():
        return _served[entry.identity.id].call(problem, seed, trial, slot, fresh)


def _sizes(problem: Problem) -> tuple[object, ...]:
    """Return what a library may compile for: K, and the shape of every array."""
    arrays = (problem.received, *vars(problem.pool).values())
    return problem.n_active, *(getattr(array, "shape", None) for array in arrays)
