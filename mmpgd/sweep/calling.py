"""The timed calls of one detector in one trial."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from mmpgd.detectors.genie import Genie
from mmpgd.numerics.arrays import Mask
from mmpgd.numerics.native import compilations, one_thread
from mmpgd.plugins import libraries
from mmpgd.plugins.answers import same_scores
from mmpgd.plugins.detector_kinds import keeps_state
from mmpgd.plugins.faults import KilledError
from mmpgd.problem import Detection, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.components.base import Answer, Instance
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


class Caller:
    """Gives one detector the slots of one trial, in order, and times it.

    Imports and compilation must not count as solver time, so a call that may hold either is repeated. A detector that
    keeps state can repeat only its first slot, from a new ``start()``. A later such slot is left out of its time.

    Args:
        one_copy: never copy the detector again, so that state which it should not keep shows.
    """

    def __init__(self, entry: Entry, seed: int, trial: int, *, one_copy: bool = False) -> None:
        self.entry, self.keeps_state = entry, keeps_state(entry.detector)
        self.notices = _notices.setdefault(entry.identity.id, [])
        self._seed, self._trial, self._started = seed, trial, False
        self._local = _Local(entry, one_copy=one_copy)
        self._timed, self._seconds, self._cpu_seconds = 0, 0.0, 0.0

    def detect(self, realization: Realization, slot: int = 0) -> Detection:
        """Run the detector on the next slot. Its number seeds the global random generators."""
        entry, fresh = self.entry, not (self.keeps_state and self._started)
        given = entry.component.given(realization)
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

    def start_again(self) -> None:
        """Let the next slot be the first of a trial."""
        self._started = False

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
        if entry.identity.id not in _inspected:
            _inspected.add(entry.identity.id)
            if mistake := entry.component.mistake_in(answer.detection.scores, active):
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


def forget_notices() -> None:
    """End a run, so that the next one looks at its detectors anew."""
    for known in (_notices, _inspected, _always_compiles, libraries.watched):
        known.clear()


class _Local:
    """A detector in the process that runs it, with the instance that holds its state."""

    def __init__(self, entry: Entry, *, one_copy: bool = False) -> None:
        self._entry, self._one_copy = entry, one_copy
        self._instance: Instance | None = None

    def call(self, given: Any, seed: int, trial: int, slot: int, fresh: bool) -> Answer:
        """Detect once. With ``fresh``, no earlier call has any effect."""
        component, own = self._entry.component, self._entry.identity
        if self._instance is None and not fresh:
            raise KilledError(
                f"the process of {own.label} was ended in the middle of a trial, and its state is lost. "
                "No detector is scored for it"
            )
        if self._instance is None or (fresh and not self._one_copy):
            self._instance = Instance(component, own.label, own.id).copied_now()
        if fresh:
            self._instance.receiver = None
        seeds, compiled = (seed, trial, f"detector slot {slot}" if slot else "detector"), compilations()
        answer = component.answer(self._instance, given, seeds, self._entry.time_limit)
        if compilations() != compiled:
            answer = replace(answer, warm=False)
        seen = _sizes_seen.setdefault(own.id, set())
        if (sizes := component.compiles_for(given)) is not None and sizes not in seen:
            answer = replace(answer, warm=answer.warm and bool(seen), new_sizes=True)
            seen.add(sizes)
        return answer


_served: dict[str, _Local] = {}
"""In a detector's own process, that detector."""


def _remotely(entry: Entry, problem: Problem, seed: int, trial: int, slot: int, fresh: bool) -> Answer:
    if fresh or entry.identity.id not in _served:
        _served[entry.identity.id] = _Local(entry)
    with one_thread():
        return _served[entry.identity.id].call(problem, seed, trial, slot, fresh)
