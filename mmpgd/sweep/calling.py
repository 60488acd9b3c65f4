"""One timed call of one detector."""

import logging
import time
from typing import Any

from mmpgd.numerics.native import compilations, one_thread
from mmpgd.plugins.answers import as_detection, same_scores
from mmpgd.plugins.forms import detecting
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.shipping import refuse_if_missing_here
from mmpgd.problem import Detection, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.genie import Genie
from mmpgd.validation import InputError

Timed = tuple[Detection, float, float]
"""A detector's answer, its seconds and its CPU seconds."""

_has_run: set[str] = set()


def call(entry: Entry, realization: Realization, seed: int, trial: int) -> Timed:
    """Run a detector on the realization of (seed, trial).

    Imports and compilation must not count as solver time. So a detector's first call in a process is repeated, and so
    is any call that compiled a loop.
    """
    given = realization if entry.identity.built_in and isinstance(entry.detector, Genie) else realization.problem
    timed, warm = _once(entry, given, seed, trial)
    first = timed
    for _ in range(2):
        if not warm:
            timed, warm = _once(entry, given, seed, trial)
    if timed is not first and not same_scores(first[0].scores, timed[0].scores):
        logging.getLogger("mmpgd").warning(
            "%s gave two answers to one trial, so its results will not repeat: keep no state, and seed randomness.",
            entry.identity.label,
        )
    return timed


def detect(entry: Entry, problem: Problem, *, seed: int = 0, trial: int = 0) -> Detection:
    """Run a detector once, as a trial would, on a problem whose answer is unknown."""
    if isinstance(entry.detector, Genie):
        raise InputError(f"{entry.identity.name} needs the true activity, so it runs only in sweeps")
    with one_thread():
        return _once(entry, problem, seed, trial)[0][0]


def _once(entry: Entry, given: Any, seed: int, trial: int) -> tuple[Timed, bool]:
    """Also say whether the call was free of imports and compilation."""
    if entry.remote is not None:
        answer: tuple[Timed, bool] = entry.remote.apply(_remotely, given, seed, trial, time_limit=entry.time_limit)
        return answer
    if isinstance(entry.detector, MatlabDetector):
        with seeded(seed, trial, "detector"):
            return entry.detector.timed(given, entry.time_limit)
    compiled = compilations()
    if entry.identity.built_in:
        timed = _timed(entry.detector.score if isinstance(given, Realization) else entry.detector.detect, given)
    else:
        timed = _isolated(entry, given, seed, trial)
    warm = entry.identity.id in _has_run and compilations() == compiled
    _has_run.add(entry.identity.id)
    return timed, warm


def _remotely(entry: Entry, problem: Problem, seed: int, trial: int) -> tuple[Timed, bool]:
    with one_thread():
        return _once(entry, problem, seed, trial)


def _isolated(entry: Entry, problem: Problem, seed: int, trial: int) -> Timed:
    """Run a fresh copy of a user's detector on its own copy of the problem."""
    function, own = detecting(private_copy(entry.detector)), private_copy(problem)
    try:
        with seeded(seed, trial, "detector", entry.generators):
            answer, seconds, cpu_seconds = _timed(function, own)
    except ImportError as error:
        refuse_if_missing_here(error)
        raise
    return as_detection(answer, problem.pool.n_devices), seconds, cpu_seconds


def _timed(function: Any, given: object) -> Timed:
    wall, cpu = time.perf_counter(), time.thread_time()
    answer = function(given)
    return answer, time.perf_counter() - wall, time.thread_time() - cpu
