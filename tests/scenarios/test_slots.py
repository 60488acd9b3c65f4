"""A cell that lasts: deployments, given pilots, slots, moves and a changing load."""

import pickle
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.io import savemat

import mmpgd
from mmpgd import CellFreeScenario, InputError, RayleighScenario, SampledScenario, Scenario, scenarios

SIZES = {"n_devices": 30, "n_active": 4, "pilot_length": 12}
SAMPLES = np.random.default_rng(0).normal(size=(40, 8, 6, 2)).view(complex)[..., 0]
SMALL = [
    Scenario(**SIZES, n_antennas=8, phase_error_deg=90),
    Scenario(**SIZES, n_antennas=8, scatterers="per-device", angle_error_deg=2),
    RayleighScenario(**SIZES, n_antennas=8, path_loss_exponent=3),
    SampledScenario(**SIZES, channels=SAMPLES, phase_error_deg=180),
    CellFreeScenario(**SIZES, n_access_points=4, side_m=500),
    scenarios.build("partial-csi", **SIZES, n_antennas=4),
]
each_scenario = pytest.mark.parametrize("scenario", SMALL, ids=lambda one: type(one).__name__)


def arrays(pool):
    return [
        part for part in (pool.pilots, pool.mean, pool.isotropic, pool.factors, pool.link_gains) if part is not None
    ]


def same_pool(first, second):
    return all(map(np.array_equal, arrays(first), arrays(second)))


@each_scenario
def test_a_deployment_alone_decides_the_pool_and_the_noise(scenario):
    first, second = (replace(scenario, deployment=7).draw(seed=seed, trial=seed + 3).problem for seed in (0, 1))
    assert same_pool(first.pool, second.pool) and first.noise_variance == second.noise_variance
    assert not np.allclose(first.received, second.received)
    assert not np.allclose(replace(scenario, deployment=8).draw().problem.pool.pilots, first.pool.pilots)


@each_scenario
def test_a_slot_depends_on_its_number_alone(scenario):
    lasting = replace(scenario, warmup_slots=4, n_slots=3, move_rate=0.1, max_delay=1)
    slots = list(lasting.slots(seed=2, trial=5))
    assert len(slots) == 7 and len({slot.checksum for slot in slots}) == 7
    assert all(slot.problem.pool is slots[0].problem.pool for slot in slots)
    assert len({slot.problem.noise_variance for slot in slots}) == 1
    longer = replace(lasting, warmup_slots=0, n_slots=20)
    for other in (lasting.draw(seed=2, trial=5), next(longer.slots(seed=2, trial=5, start=4))):
        assert other.checksum == slots[4].checksum
        assert np.array_equal(other.problem.received, slots[4].problem.received)
    assert pickle.loads(pickle.dumps(slots[6])).true_problem().pool.n_devices == 30


@each_scenario
def test_without_statistics_the_pool_has_only_pilots_and_the_genie_the_truth(scenario):
    told, untold = (replace(scenario, deployment=1, statistics=kind).draw() for kind in ("stored", "none"))
    assert len(arrays(untold.problem.pool)) == 1
    assert np.array_equal(told.problem.received, untold.problem.received)
    assert same_pool(untold.true_problem().pool, (told.true_problem() if told.true_problem else told.problem).pool)


@each_scenario
def test_devices_move_at_their_rate_and_the_stored_pool_stays(scenario):
    lasting = replace(scenario, n_slots=101, move_rate=0.05)
    slots = list(lasting.slots())
    assert same_pool(slots[0].problem.pool, next(replace(lasting, move_rate=0).slots()).problem.pool)
    pools = [slot.true_problem().pool for slot in slots]
    places = np.array([pool.isotropic[:, None] if pool.mean is None else pool.mean for pool in pools])
    places = np.abs(places if places.shape[2] == 1 else places[..., 1:] - places[..., :1])
    assert (np.abs(np.diff(places, axis=0)).max(2) > 1e-9).mean() == pytest.approx(0.05, abs=0.012)


def test_channels_follow_the_true_statistics_after_moves_and_phase_errors():
    scenario = Scenario(**SIZES, n_antennas=8, rician_db=80, n_slots=40, move_rate=0.1, phase_error_deg=60)
    for slot in scenario.slots():
        assert slot.channels[slot.active] == pytest.approx(slot.true_problem().pool.mean[slot.active], abs=2e-3)
    slots = list(replace(scenario, move_rate=0).slots())
    phases = np.degrees([np.angle(slot.true_problem().pool.mean / slot.problem.pool.mean)[:, 0] for slot in slots])
    assert np.abs(phases).max() == pytest.approx(60, abs=1) and phases.std(0).min() > 20


def test_the_noise_is_set_from_the_expected_signal_power():
    slots = list(Scenario(**SIZES, n_antennas=8, snr_db=7, n_slots=400).slots())
    power = np.mean([np.abs(slot.problem.pool.pilots @ slot.channels) ** 2 for slot in slots])
    assert power / slots[0].problem.noise_variance == pytest.approx(10**0.7, rel=0.07)


def test_a_slot_never_sends_a_sample_that_was_learnt_from():
    scenario = SampledScenario(**SIZES | {"n_devices": 40}, channels=SAMPLES, split="first", n_slots=50)
    used = set()
    for slot in scenario.slots():
        for n in np.flatnonzero(slot.active):
            used |= {*np.flatnonzero(np.ptp(np.abs(slot.channels[n] / SAMPLES[n]), axis=1) < 1e-9)}
    assert used == {4, 5, 6, 7}


def test_the_load_swings_and_is_not_told():
    slots = list(RayleighScenario(n_antennas=1, pilot_length=2, n_slots=1000, load_swing=0.6).slots())
    counts = np.reshape([slot.active.sum() for slot in slots], (10, 10, 10)).mean((0, 2))
    expected = 25 * (1 + 0.6 * np.sin(2 * np.pi * np.arange(100) / 100)).reshape(10, 10).mean(1)
    assert counts == pytest.approx(expected, abs=2)
    assert {(slot.problem.n_active, slot.problem.activity_rate) for slot in slots} == {(None, None)}


def test_memory_does_not_grow_with_the_warm_up():
    def peak(slots):
        tracemalloc.start()
        sum(1 for _ in RayleighScenario(**SIZES, warmup_slots=slots, move_rate=0.01).slots())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(300) < 3 * peak(10)


@each_scenario
def test_given_pilots_decide_the_sizes_from_an_array_or_a_file(scenario, tmp_path):
    S = np.exp(-1j * np.pi * np.outer(np.arange(31) * np.arange(1, 32), np.arange(1, 28)) / 31)  # Zadoff–Chu
    np.save(tmp_path / "zc.npy", S)
    savemat(tmp_path / "zc.mat", {"S": S, "roots": np.arange(1, 28)})
    fields = {"channels": SAMPLES} if isinstance(scenario, SampledScenario) else {}
    made = [type(scenario)(pilots=given, n_active=3, **fields) for given in (S, tmp_path / "zc.npy")]
    made.append(type(scenario)(pilots=str(tmp_path / "zc.mat"), n_active=3, **fields))
    assert len({one.describe()["pilots"] for one in made}) == 1 and (made[0].pilot_length, made[0].n_devices) == S.shape
    pilots = replace(made[0], snr_db=3).draw(trial=4).problem.pool.pilots
    assert pilots == pytest.approx(S if scenario.unit_power_symbols else S / np.sqrt(31))
    assert type(scenario)(pilots=S.conj(), n_active=3, **fields).describe() != made[0].describe()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pilots": np.ones((20, 50)), "n_devices": 200}, r"\(20, 50\), but n_devices is 200"),
        ({"pilots": np.eye(30, 50)}, "device 30"),
        ({"pilots": np.ones(30)}, "must have shape"),
        ({"pilots": "gausian"}, "Did you mean 'gaussian'"),
        ({"pilots": "absent.npy"}, "cannot read absent.npy"),
        ({"deployment": -1}, "at least 0"),
        ({"deployment": 1.5}, "whole number"),
        ({"n_slots": 0}, "at least 1"),
        ({"statistics": "learnt"}, "unknown value of statistics"),
        ({"n_active": 150, "load_swing": 0.5}, "expected K to 225"),
    ],
)
def test_bad_fields_are_refused_with_their_cause(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_the_slots_of_a_subclass_never_bypass_its_own_draw():
    @dataclass(frozen=True, kw_only=True)
    class Mine(mmpgd.RayleighScenario):
        def draw(self, *, seed=0, trial=0):
            return replace(super().draw(seed=seed, trial=trial), checksum=5)

    assert [slot.checksum for slot in Mine().slots()] == [5]
    assert [slot.checksum for slot in Mine(n_slots=2).slots()] == [5, 5]


@pytest.mark.parametrize("base", [Scenario, RayleighScenario])
def test_a_subclass_may_have_fields_with_the_usual_names_of_its_quantities(base):
    @dataclass(frozen=True, kw_only=True)
    class Mine(base):
        noise_variance: float = 2.0
        signatures: int = 3
        gains: str = "equal"

    assert np.array_equal(Mine(**SIZES).draw().problem.received, base(**SIZES).draw().problem.received)
