import functools
import types

import numpy as np
import pytest
from support import Matched

import mmpgd
from mmpgd.sweep.calling import detect
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.unique_labels import entries_of


def energy(problem, order=2):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, order, axis=1)


def ordered(order):
    return lambda problem: energy(problem, order)


def somp(problem):
    return energy(problem)[:, None]


class Static:
    detect = staticmethod(energy)


class Callable:
    def __init__(self, order=1):
        self.order = order

    def __call__(self, problem):
        return list(energy(problem, self.order))

    def row(self, problem):
        return energy(problem)[None]


named = lambda problem: mmpgd.Detection(energy(problem))  # noqa: E731


@pytest.mark.parametrize(
    ("detector", "label"),
    [
        (energy, "energy"),
        (named, "named"),
        (somp, "somp (yours)"),
        (ordered(2), "lambda:order=2"),
        (functools.partial(energy, order=2), "energy:order=2"),
        (functools.cache(energy), "energy"),
        (Static, "Static"),
        (Callable(2), "Callable:order=2"),
        (Callable().row, "Callable.row"),
        (Matched().detect, "matched"),
        (types.SimpleNamespace(name="boxed", detect=named), "boxed"),
        (types.SimpleNamespace(detect=energy), "energy"),
    ],
)
def test_each_form_is_a_detector(problem, detector, label):
    entry = Entry.of(detector)
    assert entry.identity.label == label
    assert np.array_equal(detect(entry, problem).scores, energy(problem))


def test_settings_and_namesakes_stand_side_by_side():
    detectors = [ordered(1), ordered(2), ordered(2), lambda p: energy(p), lambda p: -energy(p)]
    detectors += [functools.partial(energy, order=1), energy, Matched("amp-robust"), "amp-robust"]
    found = [entry.identity for entry in entries_of(detectors)]
    assert [one.label for one in found] == [
        *("lambda:order=1", "lambda:order=2", "lambda-2", "lambda-3", "energy:order=1", "energy"),
        *("amp-robust", "amp-robust (built-in)"),
    ]
    assert len({one.id for one in found}) == len(found)
    assert found[-1].id == Entry.of("amp-robust").identity.id
    assert not found[0].is_older_form_of(found[1])


@pytest.mark.parametrize("name", ["amp-robust", "phase-ml", "mmv-amp", "true-genie"])
def test_a_name_that_became_built_in_stays_open_to_users(problem, name):
    own, ours = Entry.of(Matched(name)), Entry.of(name)
    assert (own.identity.label, own.identity.built_in, ours.identity.built_in) == (name, False, True)
    assert own.identity.id != ours.identity.id
    assert np.array_equal(detect(own, problem).scores, energy(problem))


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (3, "is no function"),
        (lambda Y, S: Y, "must take one argument"),
        (lambda problem: None, "not NoneType"),
        (lambda problem: (energy(problem), 5), "not tuple"),
        (lambda problem: [3, 7], "2 scores for 24 devices. If those are the devices"),
        (lambda problem: np.ones((4, 6)), r"must have shape \(N\)"),
        (lambda problem: 1j * energy(problem), "must be real"),
    ],
)
def test_what_is_no_detector_is_named(problem, detector, message):
    with pytest.raises(mmpgd.InputError, match=message):
        detect(Entry.of(detector), problem)


def test_the_check_takes_any_scenario():
    scenario = mmpgd.RayleighScenario(n_devices=30, n_active=1, n_antennas=8, pilot_length=12, activity="bernoulli")
    mmpgd.check_detector("cwo", scenario=scenario)
    with pytest.raises(mmpgd.InputError, match="on the given scenario: TypeError"):
        mmpgd.check_detector(lambda problem: abs(problem.pool.mean), scenario=scenario)
