"""A subclass that changes what the built-in scenario draws, over many slots."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import mmpgd
from mmpgd.scenarios import SCENARIOS
from mmpgd.sweep.point import Point
from mmpgd.sweep.slots import slots_of

SMALL = {"n_devices": 12, "n_active": 3, "pilot_length": 6}
LASTING = SMALL | {"warmup_slots": 2, "n_slots": 3}


def plus(drawn, signal):
    return replace(drawn, problem=replace(drawn.problem, received=drawn.problem.received + signal))


def subclass(change, base=mmpgd.RayleighScenario):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Mine(base):
        def draw(self, *, seed=0, trial=0):
            return change(self, super().draw, seed, trial)

    return Mine


def with_an_offset(scenario, draw, seed, trial):
    return plus(draw(seed=seed, trial=int(trial)), np.random.default_rng([seed, trial]).normal())


def signals(scenario, seed=0, trial=0, **more):
    return np.array([slot.problem.received for slot in scenario.slots(seed=seed, trial=trial, **more)])


def in_a_sweep(scenario, trial=0, warm_up=True):
    return np.array([slot.problem.received for _, slot in slots_of(Point(scenario, 0), trial, warm_up=warm_up)])


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_slot_is_the_built_in_one_with_a_change_of_its_own(name):
    fields = LASTING | {"move_rate": 0.3}
    if name == "sampled":
        fields |= {"channels": np.random.default_rng(0).normal(size=(12, 8, 8)).view(complex)}
    if name == "unsourced":
        fields = SMALL | {"n_devices": 16, "n_slots": 5, "message_bits": 6}
    mine, plain = subclass(with_an_offset, SCENARIOS[name])(**fields), SCENARIOS[name](**fields)
    offsets = np.array([signals(mine, *key) - signals(plain, *key) for key in [(0, 0), (0, 1), (1, 0)]])
    assert np.allclose(offsets, offsets[..., :1, :1])
    assert len(np.unique(offsets[..., 0, 0].round(7))) == 15
    assert offsets[1, plain.warmup_slots, 0, 0] == pytest.approx(np.random.default_rng([0, 1]).normal())
    assert np.array_equal(signals(mine)[plain.warmup_slots], mine.draw().problem.received)
    assert np.array_equal(signals(mine)[3:], signals(mine, start=3))


@pytest.mark.parametrize(
    "offset",
    [lambda seed, trial: np.random.RandomState(1000 * seed + trial).randn(), lambda *_: np.random.randn()],  # noqa: NPY002
    ids=["a-sum-as-the-seed", "global-generator"],
)
def test_other_random_generators_differ_between_slots_and_ignore_a_skipped_warm_up(offset):
    mine = subclass(lambda _, draw, seed, trial: plus(draw(seed=seed, trial=trial), offset(seed, trial)))(**LASTING)
    offsets = (in_a_sweep(mine, 3) - signals(mmpgd.RayleighScenario(**LASTING), trial=3))[:, 0, 0]
    assert len(np.unique(offsets.round(7))) == 5
    assert np.array_equal(in_a_sweep(mine, 3)[2:], in_a_sweep(mine, 3, warm_up=False))


def test_a_neighbouring_cell_and_a_changed_copy_last_too():
    def change(scenario, draw, seed, trial):
        louder = mmpgd.RayleighScenario.draw(replace(scenario, snr_db=9), seed=seed, trial=trial)
        return plus(louder, draw(seed=seed + 1, trial=trial).problem.received)

    plain = mmpgd.RayleighScenario(**LASTING)
    assert np.array_equal(signals(subclass(change)(**LASTING)), signals(replace(plain, snr_db=9)) + signals(plain, 1))


def test_changes_of_two_classes_add_up():
    once = subclass(with_an_offset)
    twice, plain = subclass(with_an_offset, once), signals(mmpgd.RayleighScenario(**LASTING))
    assert np.allclose(signals(twice(**LASTING)) - plain, 2 * (signals(once(**LASTING)) - plain))


def test_the_cell_generator_lasts_as_long_as_the_cell():
    def change(scenario, draw, seed, trial):
        values = {purpose: scenario.cell_generator(seed, trial, purpose).random() for purpose in "ab"}
        return replace(draw(seed=seed, trial=trial), extras=values)

    def values(*keys, **fields):
        slots = [one for seed, trial in keys for one in subclass(change)(**fields).slots(seed=seed, trial=trial)]
        return {float(value) for one in slots for value in one.extras.values()}

    assert values((0, 1), **LASTING) == values((0, 1), **SMALL)
    assert len(values((0, 0), (0, 1), (1, 0), **LASTING)) == 6
    assert len(values((0, 0), (0, 1), (1, 0), **LASTING, deployment=0) | values((0, 0), **SMALL, deployment=1)) == 4


def test_it_conforms_and_the_receiver_gets_the_changed_signal():
    def change(scenario, draw, seed, trial):
        drawn = draw(seed=seed, trial=trial)
        noise = np.random.default_rng([seed, trial]).normal(size=drawn.problem.received.shape)
        return replace(drawn, problem=replace(drawn.problem, received=noise))

    fields, options = LASTING | {"n_antennas": 8}, {"detectors": ["amp-online", "cwo"], "trials": 3}
    mmpgd.check_scenario(subclass(with_an_offset)(**fields))
    for kind, least, most in (subclass(with_an_offset), 0, 0.2), (subclass(change), 0.4, 1):
        sweep = mmpgd.Sweep(name="s", scenario=kind(**fields), axis={"snr_db": [10]}, **options)
        assert mmpgd.run(sweep, results=str(least), serial=True, mlflow=False).p_md.between(least, most).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _, draw, seed, trial: draw(seed=seed, trial=trial + 1), "does not call super"),
        (lambda _, __, seed, trial: mmpgd.Scenario(**SMALL).draw(seed=seed, trial=trial), "does not call super"),
        (lambda mine, _, seed, trial: next(mine.slots(seed=seed, trial=trial)), "calls slots, which calls draw"),
        (lambda _, draw, seed, trial: [draw(seed=seed, trial=trial)][trial], "stands for slot 0 of trial 0"),
    ],
)
def test_a_draw_that_cannot_serve_the_slots_of_one_cell_is_refused(change, message):
    with pytest.raises((mmpgd.InputError, IndexError), match=message):
        signals(subclass(change)(**LASTING))
    assert mmpgd.RayleighScenario(**LASTING).draw().problem.received.shape == (6, 64)


def test_a_change_in_slots_alone_holds_for_one_slot_too():
    class Mine(mmpgd.RayleighScenario):
        def slots(self, *, seed, trial):
            return (plus(slot, 1) for slot in super().slots(seed=seed, trial=trial))

    assert np.array_equal(in_a_sweep(Mine(**SMALL)), signals(mmpgd.RayleighScenario(**SMALL)) + 1)


def test_own_slots_must_make_the_change_of_draw_and_it_is_not_made_twice():
    class Both(subclass(lambda _, draw, seed, trial: plus(draw(seed=seed, trial=trial), 1))):
        offset = 1

        def slots(self, *, seed, trial):
            return (plus(slot, self.offset) for slot in super().slots(seed=seed, trial=trial))

    class Forgetful(Both):
        offset = 0

    assert np.array_equal(in_a_sweep(Both(**LASTING)), signals(mmpgd.RayleighScenario(**LASTING)) + 1)
    with pytest.raises(mmpgd.InputError, match="changes the received signal, but its slots does not"):
        in_a_sweep(Forgetful(**LASTING))
