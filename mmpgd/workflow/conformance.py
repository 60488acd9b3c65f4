"""The check that users run on their own detector."""

import copy
import math
import pickle
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mmpgd.detectors.base import Detector
from mmpgd.numerics.arrays import Real
from mmpgd.problem import Problem
from mmpgd.runner.payload import pickled
from mmpgd.scenarios.mixed_field import Scenario
from mmpgd.sweep.calling import check_detection
from mmpgd.sweep.entry import Entry
from mmpgd.validation import InputError

SMALL = Scenario(n_devices=40, n_active=4, n_antennas=16, pilot_length=20, n_scatterers=3, snr_db=15)


def check_detector(detector: Detector, *, scenario: Scenario | None = None) -> None:
    """Raise ``InputError``, with every fault found, unless a detector is fit for a sweep.

    It must return finite scores for every device on several kinds of pool, give the same scores twice, keep no
    state, survive being sent to a worker, and find active devices better than chance on an easy problem.

    Args:
        detector: the object to check.
        scenario: the sizes to check at, for a detector that is built for certain sizes only.
    """
    entry = Entry.of(detector)
    if faults := list(_faults(detector, entry, scenario or SMALL)):
        raise InputError("\n- ".join([f"{entry.identity.label} does not conform:", *faults]))


def _faults(detector: Detector, entry: Entry, base: Scenario) -> Iterator[str]:
    cases = {
        "a mixed pool": base,
        "an all far-field pool": replace(base, near_fraction=0),
        "an all near-field pool": replace(base, near_fraction=1),
        "Rayleigh fading": replace(base, rician_db=-math.inf),
        "per-device scatterers": replace(base, scatterers="per-device"),
        "more active devices than pilot symbols": replace(base, n_active=min(base.pilot_length + 2, base.n_devices)),
        "-20 dB": replace(base, snr_db=-20),
        "40 dB": replace(base, snr_db=40),
    }
    for description, scenario in cases.items():
        try:
            _scores(copy.deepcopy(detector), scenario.draw().problem)
        except Exception as error:
            yield f"on {description}: {type(error).__name__}: {error}"
            if scenario is base:
                return
    realizations, used = (
        [replace(base, near_fraction=0, snr_db=15).draw(trial=t) for t in range(8)],
        copy.deepcopy(detector),
    )
    try:
        scores = [_scores(used, realization.problem) for realization in realizations]
    except Exception as error:
        yield f"on an easy problem: {type(error).__name__}: {error}"
        return
    if not np.array_equal(scores[-1], _scores(copy.deepcopy(detector), realizations[-1].problem)):
        yield "its scores for one problem differ between calls: seed its randomness, and keep no state"
    try:
        sent = pickle.loads(pickled(detector, [entry]))
        if not np.array_equal(scores[0], _scores(sent, realizations[0].problem)):
            yield "a copy, as a worker gets it, gives other scores"
    except Exception as error:
        yield f"it cannot be sent to a worker: {error}"
    above = np.mean([(s[r.active, None] > s[~r.active]).mean() for s, r in zip(scores, realizations, strict=True)])
    if above <= 0.6:
        yield f"on an easy problem its AUC is only {above:.2f}: a larger score must mean more likely active"


def _scores(detector: Detector, problem: Problem) -> Real:
    detection = detector.detect(problem)
    check_detection(detection, problem.pool.n_devices)
    return detection.scores
