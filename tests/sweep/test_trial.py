import math
import tracemalloc

import numpy as np
import pytest
from support import TINY, Matched

import mmpgd
from mmpgd.likelihood.footprint import INTERPRETER_BYTES
from mmpgd.sweep import calling, trial
from mmpgd.sweep.definition import DEFAULT_DETECTORS
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import trial_bytes
from mmpgd.sweep.point import Point

POINT = Point(mmpgd.Scenario(**TINY), 0)


class Returns:
    def __init__(self, answer):
        self.answer = answer

    def detect(self, problem):
        return self.answer(problem)


class Counts:
    calls = 0

    def detect(self, problem):
        self.calls += 1
        return mmpgd.Detection(Matched().detect(problem).scores + self.calls)


def test_a_detectors_outcome_does_not_depend_on_the_others():
    entries = [Entry.of(name) for name in DEFAULT_DETECTORS]
    forward, backward = trial.run_trial(POINT, 3, entries), trial.run_trial(POINT, 3, entries[::-1])
    for one, other in zip(forward.outcomes, backward.outcomes[::-1], strict=True):
        assert np.array_equal(one.scores, other.scores)
        assert one.misses == len(set(forward.active) - set(np.argsort(-one.scores, kind="stable")[:5]))


def test_state_does_not_leak_between_trials():
    entry = Entry.of(Counts())
    assert np.array_equal(*(trial.run_trial(POINT, 0, [entry]).outcomes[0].scores for _ in range(2)))


def test_first_calls_and_compilations_are_not_timed(monkeypatch):
    clock, entry, compiled = [0.0], Entry.of(Matched("timed")), [0]
    costs = iter([(50, 0), (1, 0), (2, 0), (70, 1), (3, 0)])

    def detect(self, problem):
        seconds, compilations = next(costs)
        clock[0], compiled[0] = clock[0] + seconds, compiled[0] + compilations
        return mmpgd.Detection(np.zeros(24))

    monkeypatch.setattr(Matched, "detect", detect)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr(calling, "compilations", lambda: compiled[0])
    assert [trial.run_trial(POINT, t, [entry]).outcomes[0].seconds for t in range(3)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda problem: 1 / 0, "ZeroDivisionError"),
        (lambda problem: mmpgd.Detection(np.full(problem.pool.n_devices, math.nan)), "NaN"),
        (lambda problem: mmpgd.Detection([1.0]), "1 scores for"),
    ],
)
def test_a_faulty_detector_fails_alone_and_does_not_conform(answer, message):
    bad, good = trial.run_trial(POINT, 0, [Entry.of(Returns(answer)), Entry.of("cwo")]).outcomes
    assert message in bad.error
    assert bad.misses is None
    assert good.error is None
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.check_detector(Returns(answer))


def test_conformance_finds_state_and_reversed_scores():
    mmpgd.check_detector(Matched())
    with pytest.raises(mmpgd.InputError, match="differ between calls"):
        mmpgd.check_detector(Counts())
    with pytest.raises(mmpgd.InputError, match="larger score must mean"):
        mmpgd.check_detector(Returns(lambda problem: mmpgd.Detection(-Matched().detect(problem).scores)))


@pytest.mark.parametrize(
    ("fields", "label"),
    [
        ({"n_devices": 2000}, "mm-pgd:iterations=1"),
        ({"scatterers": "per-device"}, "mm-pgd:iterations=1"),
        ({"n_antennas": 16}, "mm-pgd:iterations=1:evaluator=cholesky"),
        ({"scatterers": "per-device"}, "amp-map"),
    ],
)
def test_the_memory_estimate_is_an_upper_bound_of_the_right_size(fields, label):
    point, entries = Point(mmpgd.Scenario(**fields), 0), [Entry.of(label)]
    trial.run_trial(point, 0, entries)
    tracemalloc.start()
    trial.run_trial(point, 0, entries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= trial_bytes(point, entries) - INTERPRETER_BYTES <= 12 * peak


def test_no_detector_is_always_timed_first_and_each_keeps_its_own_outcome(monkeypatch):
    entries, called, detect = [Entry.of(f"cwo:sweeps={n}") for n in (1, 2, 3)], [], calling.Caller.detect
    alone = [trial.run_trial(POINT, 29, [entry]).outcomes[0].scores for entry in entries]
    monkeypatch.setattr(calling.Caller, "detect", lambda own, *given: called.append(own.entry) or detect(own, *given))
    last = [trial.run_trial(POINT, index, entries) for index in range(30)][-1]
    assert min(map(called[::3].count, entries)) >= 5
    assert called[-3:] != entries
    assert np.array_equal([outcome.scores for outcome in last.outcomes], alone)
