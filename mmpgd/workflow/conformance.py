"""The check that users run on their own detector."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mmpgd import scenarios
from mmpgd.numerics.arrays import Real
from mmpgd.plugins import forms
from mmpgd.plugins.answers import as_detection, same_scores
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.identity import running
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.problem import Problem
from mmpgd.runner.payload import end_processes
from mmpgd.scenarios.base import Drawable
from mmpgd.sweep.calling import detect
from mmpgd.sweep.entry import DetectorLike, Entry, code_of
from mmpgd.sweep.fields import settable
from mmpgd.sweep.genie import Genie
from mmpgd.sweep.point import Point, check_is_scenario
from mmpgd.validation import InputError

SMALL = scenarios.build(n_devices=40, n_active=4, n_antennas=16, pilot_length=20, n_scatterers=3, snr_db=15)


def check_detector(
    detector: DetectorLike, *, scenario: Drawable | None = None, time_limit: float | None = None
) -> None:
    """Raise ``InputError``, with every fault found, unless a detector is fit for a sweep.

    It must return finite scores for every device on several kinds of pool, give the same scores twice, keep no
    state, survive being sent to a worker, and find active devices better than chance on an easy problem.

    Args:
        detector: a function, an object with ``detect``, or a ``.m`` file with its options.
        scenario: where to check, for a detector that is built for certain sizes or for a scenario of one's own.
        time_limit: the most seconds for one call.
    """
    entry = Entry.of(detector)
    if isinstance(entry.detector, Genie):
        raise InputError(f"{entry.identity.name} needs the true activity, so it is no detector")
    check_is_scenario(scenario or SMALL)
    with running([entry.detector, forms.template(entry.detector)], code_of):
        entry = entry.limited(time_limit)
        try:
            faults = list(_faults(entry, scenario or SMALL))
        finally:
            end_processes([entry])
    if faults:
        raise InputError("\n- ".join([f"{entry.identity.label} does not conform:", *faults]))


def _cases(base: Any) -> dict[str, Point]:
    """Return the scenario, and those of its hard variants that it has fields for."""
    variants: dict[str, dict[str, object]] = {
        "an all far-field pool": {"near_fraction": 0},
        "an all near-field pool": {"near_fraction": 1},
        "Rayleigh fading": {"rician_db": -math.inf},
        "per-device scatterers": {"scatterers": "per-device"},
        "-20 dB": {"snr_db": -20},
        "40 dB": {"snr_db": 40},
    }
    cases = {"a mixed pool" if base is SMALL else "the given scenario": Point(base, 0)}
    length, n_devices = Point(base, 0).draw(0).problem.pool.pilots.shape
    variants["more active devices than pilot symbols"] = {"n_active": min(length + 2, n_devices)}
    usable = {words: fields for words, fields in variants.items() if fields.keys() <= settable(base).keys()}
    return cases | {words: Point(replace(base, **fields), 0) for words, fields in usable.items()}


def _faults(entry: Entry, base: Any) -> Iterator[str]:
    for description, point in _cases(base).items():
        problem = point.draw(0).problem
        try:
            detect(entry, problem)
        except MachineFaultError:
            raise
        except Exception as error:
            yield f"on {description}: {type(error).__name__}: {error}"
            if point.scenario is base:
                return
    easy = {name: value for name, value in {"near_fraction": 0, "snr_db": 15}.items() if name in settable(base)}
    realizations = list(map(Point(replace(base, **easy), 0).draw, range(8)))
    problems = [realization.problem for realization in realizations]
    try:
        scores = [detect(entry, problem).scores for problem in problems]
        repeated = [detect(entry, problems[0]).scores, _after_another(entry, problems[1], problems[0])]
    except Exception as error:
        yield f"on an easy problem: {type(error).__name__}: {error}"
        return
    if not all(np.array_equal(scores[0], again) for again in repeated):
        yield "its scores for one problem differ between calls: seed its randomness, and keep no state"
    elif not entry.identity.built_in:
        yield from _faults_on_a_worker(entry, problems[0], scores[0])
    pairs = [s[r.active, None] > s[~r.active] for s, r in zip(scores, realizations, strict=True)]
    if (above := np.mean([pair.mean() for pair in pairs if pair.size] or 1.0)) <= 0.6:
        yield f"on an easy problem its AUC is only {above:.2f}: a larger score must mean more likely active"


def _after_another(entry: Entry, other: Problem, problem: Problem) -> Real:
    """Score a problem with a copy of the detector that has been used before."""
    if entry.time_limit is not None or isinstance(entry.detector, MatlabDetector):
        return detect(entry, problem).scores
    function = forms.detecting(private_copy(entry.detector))
    for given in (other, problem):
        with seeded(0, 0, "detector", entry.generators):
            answer = function(private_copy(given))
    return as_detection(answer, problem.pool.n_devices).scores


def _faults_on_a_worker(entry: Entry, problem: Problem, scores: Real) -> Iterator[str]:
    sent = entry
    try:
        sent = entry if entry.remote else entry.apart()
        if not same_scores(scores, detect(sent, problem).scores):
            yield "a copy, as a worker gets it, gives other scores"
    except Exception as error:
        yield f"it cannot be sent to a worker: {error}"
    finally:
        end_processes([sent])
