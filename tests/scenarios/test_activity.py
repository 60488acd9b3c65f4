"""Activity that lasts."""

import numpy as np
import pytest
from dense import gaussian

from mmpgd import InputError, RayleighScenario, scenarios

TINY = {"n_devices": 400, "n_active": 40, "n_antennas": 1, "pilot_length": 1}


def history(scenario):
    return np.array([slot.active for slot in scenario.slots(seed=0, trial=1)])


@pytest.mark.parametrize("persistence", [0, 0.55, 0.95])
def test_each_device_is_a_markov_chain_with_the_scenarios_rate(persistence):
    active = history(RayleighScenario(**TINY, n_slots=200, persistence=persistence))
    before, after = active[:-1], active[1:]
    for state, chance in (True, persistence), (False, 0.1 * (1 - persistence) / 0.9):
        cases = after[before == state]
        assert abs(cases.mean() - chance) <= 3.5 * np.sqrt(chance * (1 - chance) / len(cases))
    twice = before[1:] & before[:-1]
    assert not twice.any() or after[1:][twice].mean() == pytest.approx(persistence, abs=0.03)
    assert 0.5 * 36 < active.sum(1).var() < 2 * 36  # as for independent devices


@pytest.mark.parametrize("name", ["mixed-field", "sampled", "rayleigh", "cell-free", "partial-csi", "ofdm"])
def test_every_scenario_has_it_and_can_start_at_a_later_slot(name):
    own = {"channels": gaussian(np.random.default_rng(0), 30, 8, 4)} if name == "sampled" else {}
    sizes = {"n_devices": 30, "n_active": 10, "pilot_length": 4, "n_slots": 2, "warmup_slots": 3}
    active = history(scenarios.build(name, **own, **sizes, persistence=1))
    assert active.any() and (active == active[0]).all()
    scenario = scenarios.build(name, **own, **sizes, persistence=0.6)
    drawn, whole = scenario.draw(seed=2), list(scenario.slots(seed=2))[3]
    assert drawn.checksum == whole.checksum and np.array_equal(drawn.problem.received, whole.problem.received)
    assert (drawn.problem.n_active, drawn.problem.activity_rate) == (None, 1 / 3)


def test_a_persistence_equal_to_the_rate_gives_the_independent_slots():
    independent = history(RayleighScenario(**TINY, n_slots=5, activity="bernoulli"))
    assert np.array_equal(history(RayleighScenario(**TINY, n_slots=5, persistence=0.1)), independent)


def test_the_load_still_swings():
    sizes = TINY | {"n_devices": 4000, "n_active": 1000}
    counts = history(RayleighScenario(**sizes, n_slots=100, persistence=0.8, load_swing=0.5)).sum(1)
    assert np.abs(counts - 1000 * (1 + 0.5 * np.sin(2 * np.pi * np.arange(100) / 100))).max() < 120


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"persistence": 1.5}, "between 0 and 1"),
        ({"persistence": 0.2, "n_active": 300}, "between 0.6667 and 1, not 0.2"),
        ({"persistence": 0.99, "load_swing": 0.5}, "between 0 and 0.96.* with load_swing=0.5"),
    ],
)
def test_a_persistence_that_cannot_keep_the_rate_is_refused(fields, message):
    with pytest.raises(InputError, match=f"persistence must be {message}"):
        RayleighScenario(**TINY | fields)
