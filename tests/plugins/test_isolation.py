import os
import random
import threading
import warnings

import numba
import numpy as np
import pytest
import scipy.linalg
from support import TINY

import mmpgd
from mmpgd.plugins.isolation import seeded
from mmpgd.plugins.remote import Remote
from mmpgd.sweep.calling import detect
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial

POINT = Point(mmpgd.Scenario(**TINY), 0)
LEGACY = np.random.mtrand


def vandal(problem):
    scipy.linalg.lu_factor(problem.received.T, overwrite_a=True)
    for array in (problem.pool.pilots, problem.pool.mean, problem.pool.isotropic, problem.pool.factors):
        array *= 0
    object.__setattr__(problem, "noise_variance", 1e9)
    np.seterr(all="raise")
    warnings.simplefilter("error")
    os.chdir("..")
    return np.zeros(24)


def test_a_detector_changes_nothing_for_the_others():
    others = [Entry.of(name) for name in ("somp", "genie")]
    before = np.geterr(), list(warnings.filters), os.getcwd()
    first, *beside = run_trial(POINT, 0, [Entry.of(vandal), *others]).outcomes
    assert first.error is None
    assert (np.geterr(), warnings.filters, os.getcwd()) == before
    for one, alone in zip(beside, run_trial(POINT, 0, others).outcomes, strict=True):
        assert np.array_equal(one.scores, alone.scores)


def test_what_cannot_be_copied_is_shared_and_the_rest_is_not(problem):
    class Holder:
        def __init__(self):
            self.lock, self.library, self.seen = threading.Lock(), np, []

        def detect(self, problem):
            self.seen.append(1)
            return self.library.full(24, len(self.seen))

    entry = Entry.of(Holder())
    assert [detect(entry, problem).scores[0] for _ in range(2)] == [1, 1]


def test_a_detector_that_does_not_repeat_itself_is_told():
    def unseeded(problem):
        return np.random.default_rng().random(24)

    def from_the_global(problem):
        return LEGACY.rand(24)

    outcomes = run_trial(POINT, 0, [Entry.of(unseeded), Entry.of(from_the_global)]).outcomes
    assert [notice.split()[:4] for one in outcomes for notice in one.notices] == [
        ["unseeded", "gave", "two", "answers"]
    ]


GENERATORS = """
    import random, scipy.stats
    from numpy.random import rand
    from random import gauss
    NEW, OLD, PYTHONS = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
    class Mine:
        def __init__(self):
            self.law, self.draw = scipy.stats.norm(), rand
        def detect(self, problem):
            ours = [np.random.rand(), rand(), self.draw(), self.law.rvs(), random.random(), gauss(0, 1)]
            return [*ours, NEW.random(), OLD.rand(), PYTHONS.random()] + [0] * 15
"""


def test_generators_follow_the_trial_in_any_process_and_the_caller_keeps_its_state(project, problem):
    script = project.run(GENERATORS)
    entry = Entry.of(script.Mine())

    def states():
        return str((LEGACY.get_state(), random.getstate(), script.NEW.bit_generator.state, script.PYTHONS.getstate()))

    def drawn(entry, seed, trial):
        LEGACY.rand(), random.random()
        before, scores = states(), detect(entry, problem, seed=seed, trial=trial).scores[:9]
        assert states() == before
        return scores

    first, apart = drawn(entry, 0, 1), entry.apart()
    assert len(set(first)) == 9
    assert (first != drawn(entry, 0, 2)).all()
    assert (first != drawn(entry, 1, 1)).all()
    assert np.array_equal(first, drawn(entry, 0, 1))
    with apart.remote:
        assert np.array_equal(first, drawn(apart, 0, 1))


def test_numbas_generator_is_seeded_and_a_detector_cannot_repeat_its_scenarios_draws():
    jitted = numba.njit(lambda: np.random.random())  # noqa: NPY002

    def drawn(trial, purpose):
        with seeded(0, trial, purpose):
            return np.array([jitted(), LEGACY.rand(), random.random()])

    assert np.array_equal(drawn(0, "detector"), drawn(0, "detector"))
    assert (drawn(0, "detector") != drawn(1, "detector")).all()
    assert (drawn(0, "detector") != drawn(0, "scenario")).all()


def test_a_module_that_only_the_worker_lacks_is_no_fault_of_the_detector(project, problem):
    project.write({"env/rare.py": "", "env/rare-1.dist-info/RECORD": "rare.py,,"})
    script = project.run(f"sys.path.append({os.path.abspath('env')!r})\ndef mine(p):\n import rare")
    entry = Entry.of(script.mine).apart()
    project.clear()
    with entry.remote, pytest.raises(mmpgd.InputError, match="lacks the module rare, which the driver has"):
        detect(entry, problem)


def test_a_remote_copy_takes_calls():
    with Remote(POINT.scenario) as other:
        assert other.call("draw", seed=0, trial=3).checksum == POINT.scenario.draw(trial=3).checksum
