"""Side information on problems, realizations and detections, on every path that they take."""

import pickle
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays
from support import TINY

import mmpgd
from mmpgd.plugins.answers import as_detection
from mmpgd.plugins.identity import identify
from mmpgd.plugins.isolation import private_copy
from mmpgd.sweep.calling import Caller
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.training import trained

NUMBERS = arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.floating_dtypes() | arrays.complex_number_dtypes()


@dataclass(frozen=True)
class Located:
    def draw(self, *, seed, trial):
        drawn = mmpgd.Scenario(**TINY).draw(seed=seed, trial=trial)
        return replace(drawn, problem=replace(drawn.problem, extras={"hint": drawn.active}), extras={"trial": trial})


def by_hint(problem):
    return mmpgd.Detection(problem.extras["hint"] * 1.0, extras={"found": problem.extras["hint"].sum()})


@given(arrays.arrays(NUMBERS, arrays.array_shapes(min_side=0, max_dims=4, max_side=3)))
def test_an_array_is_copied_read_only_and_keeps_its_type(array):
    extras = mmpgd.Detection([1], extras={"a": array}).extras
    assert not extras["a"].flags.writeable
    for one in extras, private_copy(extras), pickle.loads(pickle.dumps(extras)):
        assert not np.shares_memory(one["a"], array)
        assert one["a"].dtype.newbyteorder("=") == array.dtype.newbyteorder("=")
        assert np.array_equal(one["a"], array, equal_nan=True)
        with pytest.raises(TypeError, match="read-only"):
            one["b"] = 1


def test_anything_else_is_refused(problem):
    assert problem.extras == {}
    makers = [
        lambda extras: replace(problem, extras=extras),
        lambda extras: mmpgd.Detection([1], extras=extras),
        lambda extras: mmpgd.Realization(problem, np.zeros(24), extras=extras),
    ]
    for make in makers:
        assert make({"n": np.int8(3)}).extras == {"n": 3}
        for wrong in [1], {1: 2}, {"a": "text"}, {"a": None}, {"a": {"b": 1}}, {"a": [[1], [1, 2]]}, {"a": print}:
            with pytest.raises(mmpgd.InputError, match="extras"):
                make(wrong)


def test_a_subclass_keeps_its_own_field_of_that_name():
    @dataclass(frozen=True, eq=False)
    class Mine(mmpgd.Detection):
        extras: object = None

    assert Mine([1], "a note").extras == "a note"
    assert as_detection(Mine([1], "a note"), 1).extras == {}
    assert as_detection(Mine([1], {"a": 2}), 1).extras == {"a": 2}


def test_they_count_in_the_id_of_what_holds_them(problem):
    digests = [identify(replace(problem, extras=one)).digest for one in (None, {}, {"a": 1}, {"a": 2}, {"b": 1})]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 4


def test_they_reach_another_process_and_training_and_come_back():
    class Trained:
        def fit(self, draws):
            self.trial = next(draws).extras["trial"]

        def detect(self, problem):
            return mmpgd.Detection(np.zeros(24), extras={"trial": self.trial})

    point = Point(Located(), 0)
    drawn, limited = point.draw(2), Entry.of(by_hint).limited(60)
    assert drawn.extras == {"trial": 2}
    with limited.remote:
        assert Caller(limited, 0, 2).detect(drawn).extras == {"found": drawn.active.sum()}
    assert Caller(trained(Entry.of(Trained()), point), 0, 2).detect(drawn).extras["trial"] > 10**9


def test_check_scenario_finds_extras_that_do_not_repeat():
    @dataclass(frozen=True)
    class Careless(Located):
        def draw(self, *, seed, trial):
            return replace(
                super().draw(seed=seed, trial=trial), extras={"d": [np.nan, np.random.default_rng().random()]}
            )

    with pytest.raises(mmpgd.InputError, match=r"extras\['d'\] differs"):
        mmpgd.check_scenario(Careless())


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_they_cross_to_octave_and_back(project, problem, caplog):
    code = """function out = mine(p)
    e = p.extras;
    assert(isequal(size(e.d), [3 1]) && islogical(e.far) && e.cube(2, 1, 3, 2) == 17 && e.z == 2i);
    out.scores = p.g; out.extras = e; out.extras.row = 1:2; out.extras.note = 'text';
    """
    project.write({"mine.m": code})
    given = {"d": [1.5, np.inf, 3], "far": [True, False], "cube": np.arange(24).reshape(2, 2, 3, 2), "z": 2j}
    returned = mmpgd.detector("mine.m").detect(replace(problem, extras=given)).extras
    assert list(returned) == [*given, "row"]
    assert all(np.array_equal(returned[name], value) for name, value in (given | {"row": [1, 2]}).items())
    assert returned["far"].dtype == bool
    assert "returns text as extras.note, which is left out" in caplog.text
    project.write({"mine.m": "function s = mine(p)\ns = p.extras.distances;"})
    with pytest.raises(RuntimeError, match=r"problem\.extras has no distances"):
        mmpgd.detector("mine.m").detect(problem)
