"""The receiver as a user runs it, in small cells, against the true activity and against CWO on the same slots."""

import copy
import pickle
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from dense import gaussian
from support import ROOT

import mmpgd
from mmpgd.cli import main
from mmpgd.report.labels import knowledge_note

SIZES = {"n_devices": 40, "n_active": 10, "n_antennas": 24, "pilot_length": 12}
CELL = mmpgd.Scenario(**SIZES, phase_error_deg=180, statistics="none", n_slots=80)
CWO = mmpgd.detector("cwo")


def start(**options):
    return mmpgd.detector("amp-online", **options).start()


def misses(detector, slots):
    """Return each slot's misses among the K best."""
    return np.array([(~slot.active[detector.detect(slot.problem).top(slot.active.sum())]).sum() for slot in slots])


def changed(slots, **changes):
    """Return slots whose problems have other fields, each a function of the problem."""
    return [
        mmpgd.Realization(
            replace(slot.problem, **{name: new(slot.problem) for name, new in changes.items()}), slot.active
        )
        for slot in slots
    ]


@pytest.fixture(scope="module")
def slots():
    return list(CELL.slots(seed=1))


@pytest.fixture(scope="module")
def _trained(slots):
    receiver = start(memory=16)
    return receiver, misses(receiver, slots[:50])


@pytest.fixture
def trained(_trained):
    return copy.deepcopy(_trained[0])


def test_it_starts_as_good_as_cwo_and_then_gets_better(slots, _trained):
    own, cwo = _trained[1], misses(CWO, slots[:50])
    assert own[:10].sum() <= cwo[:10].sum() + np.sqrt(cwo[:10].sum())
    assert own[25:].sum() < cwo[25:].sum() / 1.75


def test_its_pool_holds_the_true_statistics(trained):
    learnt, true = trained.pool, replace(CELL, statistics="stored").draw(seed=1).problem.pool
    lengths = np.linalg.norm(learnt.mean, axis=1) * np.linalg.norm(true.mean, axis=1)
    assert np.median(np.abs(np.vecdot(learnt.mean, true.mean)) / lengths) > 0.9
    assert np.median(learnt.channel_power / true.channel_power) == pytest.approx(1, abs=0.15)


def test_a_saved_pool_starts_a_new_receiver_about_as_well(slots, trained):
    np.savez("pool.npz", **{name: getattr(trained.pool, name) for name in ("pilots", "mean", "isotropic", "factors")})
    pool = mmpgd.Pool(**np.load("pool.npz"))
    new = misses(start(), changed(slots[50:65], pool=lambda _: pool)).sum()
    assert new <= misses(trained, slots[50:65]).sum() + 3
    assert new < misses(CWO, slots[50:65]).sum() / 2


def test_the_state_does_not_grow_once_the_early_slots_are_freed(slots, trained, monkeypatch):
    monkeypatch.setattr("mmpgd.detectors.online.early_slots.KEPT_SLOTS", 50)
    with_early_slots = len(pickle.dumps(trained))
    misses(trained, slots[50:51])
    before = len(pickle.dumps(trained))
    misses(trained, slots[51:61])
    assert len(pickle.dumps(trained)) == pytest.approx(before, rel=0.005)
    assert before < with_early_slots - 50 * 12 * 24 * 16 * 0.9


def test_it_notices_the_one_device_that_has_moved():
    drawn = list(replace(CELL, rician_db=10, snr_db=5, n_slots=38).slots(seed=1))
    random, receiver = np.random.default_rng(1), start()
    misses(receiver, drawn[:30])
    before = receiver.pool.mean[0]
    channel = np.exp(1j * (np.angle(np.vdot(before[:-1], before[1:])) + 2) * np.arange(24))
    for slot in drawn[30:]:  # Device 0 sends in each of these slots, from another angle.
        added = np.outer(slot.problem.pool.pilots[:, 0], channel * np.exp(7j * random.random()) - slot.channels[0])
        count = int(slot.active[1:].sum()) + 1
        found = receiver.detect(replace(slot.problem, received=slot.problem.received + added, n_active=count))
    assert found.status.endswith("moves=1")
    assert abs(np.vdot(receiver.pool.mean[0], channel)) / 24 == pytest.approx(1, abs=0.2)
    assert abs(np.vdot(before, receiver.pool.factors[0, :, 0])) < 0.2 * np.vdot(before, before).real


def test_a_stored_pool_of_another_cell_is_given_up(slots):
    other = replace(CELL, statistics="stored").draw(seed=2).problem.pool
    wrong = replace(other, pilots=slots[0].problem.pool.pilots)
    own, cwo = misses(start(), changed(slots[:40], pool=lambda _: wrong)), misses(CWO, slots[:40])
    assert own[:10].sum() < 1.5 * cwo[:10].sum()
    assert own[25:].sum() < cwo[25:].sum() / 1.5


def test_antennas_in_another_order_are_not_taken_for_a_line(slots):
    order, receiver = np.random.default_rng(1).permutation(24), start()
    mixed = changed(slots[:41], received=lambda problem: problem.received[:, order])
    assert misses(receiver, mixed[:40]).sum() < misses(CWO, mixed[:40]).sum()
    assert "array=unknown" in receiver.detect(mixed[40].problem).status


def test_units_of_power_and_norms_of_pilots_change_nothing(slots):
    norms, plain, scaled = np.geomspace(0.1, 30, 40), start(), start()
    pool = mmpgd.Pool(pilots=slots[0].problem.pool.pilots * norms)
    for problem in (slot.problem for slot in slots[:4]):
        tiny = {"received": 1e-7 * problem.received, "noise_variance": 1e-14 * problem.noise_variance}
        found, other = plain.detect(problem), scaled.detect(replace(problem, pool=pool, **tiny))
        np.testing.assert_allclose(other.scores, found.scores, atol=1e-3)
    np.testing.assert_allclose(other.channels * norms[:, None] * 1e7, found.channels, atol=1e-3)
    np.testing.assert_allclose(scaled.pool.channel_power * norms**2 * 1e14, plain.pool.channel_power, rtol=1e-3)


def test_it_meets_a_false_alarm_target_without_k(trained):
    receiver, pool, alarms = start(false_alarm_rate=0.05), trained.pool, []
    for slot in replace(CELL, load_swing=0.6, warmup_slots=50, n_slots=50).slots(seed=1, start=50):
        found = receiver.detect(replace(slot.problem, pool=pool))
        alarms.append((found.scores > found.threshold)[~slot.active])
    assert 0.6 * 0.05 < np.concatenate(alarms).mean() < 1.6 * 0.05


def test_slots_of_noise_alone_teach_it_nothing_wrong(slots):
    random, receiver = np.random.default_rng(1), start(use_n_active=False)
    for problem in (slot.problem for slot in slots[:25]):
        receiver.detect(replace(problem, received=np.sqrt(problem.noise_variance) * gaussian(random, 12, 24)))
    declared = [len(receiver.detect(slot.problem).decide()) for slot in slots[25:31]]
    assert np.mean(declared) == pytest.approx(10, abs=3)


@pytest.mark.parametrize(
    "scenario",
    [
        replace(CELL, max_delay=2, snr_db=5),
        replace(CELL, max_frequency_offset=0.5, snr_db=5),
        replace(CELL, impulse_rate=0.03, impulse_db=25),
        mmpgd.RayleighScenario(n_devices=30, n_active=4, n_antennas=8, pilot_length=24, n_taps=3, statistics="none"),
    ],
    ids=["delays", "frequency", "impulses", "taps"],
)
def test_it_uses_signatures_and_finds_impulses(scenario):
    drawn, receiver = list(replace(scenario, n_slots=9).slots(seed=1)), start()
    assert misses(receiver, drawn[:8]).sum() < 0.75 * misses(CWO, drawn[:8]).sum()
    last, found = drawn[8], receiver.detect(drawn[8].problem)
    if scenario.max_delay:
        assert last.has_signature(found.signature)[last.active].mean() >= 0.8
    assert receiver.pool.n_signatures == last.problem.pool.n_signatures


CELL_FREE = mmpgd.CellFreeScenario(n_devices=40, n_active=8, n_access_points=8, pilot_length=6, side_m=600)


@pytest.mark.parametrize(
    "scenario",
    [
        CELL,
        replace(CELL, statistics="stored", angle_error_deg=20, max_delay=1, impulse_rate=0.02),
        CELL_FREE,
        mmpgd.RayleighScenario(**SIZES, n_subcarriers=3),
    ],
    ids=["pilots-alone", "errors", "link-gains", "subcarriers"],
)
def test_its_first_slot_is_that_of_amp_robust(scenario):
    problem = scenario.draw(seed=1).problem
    own, robust = start().detect(problem), mmpgd.detector("amp-robust").detect(problem)
    assert np.array_equal(own.scores, robust.scores) and np.array_equal(own.channels, robust.channels)
    assert own.status.startswith(robust.status)


def test_it_learns_link_gains_from_the_pilots_alone():
    told = replace(CELL_FREE, n_slots=60)
    drawn, receiver = list(replace(told, statistics="none").slots(seed=1)), start()
    assert misses(receiver, drawn)[40:].sum() < misses(CWO, drawn[40:]).sum() / 3
    learnt, true = receiver.pool.link_gains, told.draw(seed=1).problem.pool.link_gains
    assert (learnt.argmax(1) == true.argmax(1)).mean() > 0.7


def test_it_gains_from_activity_that_lasts_and_loses_nothing_without():
    cell, robust = (
        mmpgd.RayleighScenario(**SIZES | {"n_antennas": 4}, snr_db=-2, n_slots=40),
        mmpgd.detector("amp-robust"),
    )
    for persistence, most in (0.9, 0.6), (None, 1.05):
        drawn, receiver = list(replace(cell, persistence=persistence).slots(seed=1)), start()
        assert misses(receiver, drawn).sum() <= most * misses(robust, drawn).sum()
        assert ("persistence=" in receiver.detect(drawn[-1].problem).status) == bool(persistence)


def test_a_slot_that_is_detected_again_replaces_its_samples(slots):
    receiver = start()
    misses(receiver, slots[:24])
    devices, early = receiver._learner._devices, receiver._learner._early
    assert (early._detected_at[:24] > np.arange(1, 25)).any()
    for numbers, weights in zip(devices._numbers, devices._weights, strict=True):
        assert len(set(numbers[weights > 0])) == np.count_nonzero(weights)


@pytest.mark.parametrize(("N", "K", "M", "L"), [(1, 1, 1, 1), (5, 5, 2, 3), (6, 2, 1, 8), (4, 1, 9, 2)])
@pytest.mark.parametrize("snr_db", [-30, 80])
def test_extreme_sizes_and_noise_levels(N, K, M, L, snr_db):
    """The pilots are Gaussian. Two QPSK pilots of length 2 are often parallel, and rounding then picks the device."""
    sizes = {"n_devices": N, "n_active": K, "n_antennas": M, "pilot_length": L}
    scenario = mmpgd.RayleighScenario(**sizes, pilots="gaussian", snr_db=snr_db, n_slots=4)
    receiver = start(use_stored=False, memory=4, false_alarm_rate=1e-3)
    missed = misses(receiver, scenario.slots(seed=1))
    assert snr_db < 0 or not missed.any()
    assert receiver.pool.channel_power.min() > 0


def test_a_slot_of_another_cell_is_refused_and_changes_nothing(slots, trained):
    untouched, problem = copy.deepcopy(trained), slots[50].problem
    with pytest.raises(mmpgd.InputError, match="other pilots than the earlier slots, first for device 0"):
        trained.detect(CELL.draw(seed=2).problem)
    with pytest.raises(mmpgd.InputError, match="M = 20, but the earlier slots had L = 12, N = 40, M = 24"):
        trained.detect(replace(problem, received=problem.received[:, :20]))
    with pytest.raises(mmpgd.InputError, match="must be a Problem"):
        trained.detect(slots[50])
    with pytest.raises(mmpgd.InputError, match="no pool yet"):
        _ = start().pool
    rounded = replace(problem, pool=mmpgd.Pool(pilots=problem.pool.pilots.astype(np.complex64)))
    assert np.array_equal(trained.detect(rounded).scores, untouched.detect(problem).scores)


@pytest.mark.parametrize("name", ["learning", "mobility", "load"])
def test_the_sweeps_run_and_say_who_is_told_more(name):
    small = [f"--set={field}={value}" for field, value in (SIZES | {"warmup_slots": 1, "n_slots": 1}).items()]
    assert main(["run", name, *small, "--trials=1", "--serial", "--no-mlflow"]) == 0
    table = mmpgd.Results().summary(name)
    assert table.detector.nunique() == 3
    assert not table.failures.any()
    assert knowledge_note(table.detector).startswith("AMP-Robust is told each device's statistics")


def test_the_pages_example(capsys):
    (code,) = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / "amp-online.md").read_text(), re.M | re.S)
    exec(code, {})
    assert "array=line" in capsys.readouterr().out
    assert Path("pool.npz").exists()


def test_the_script_behind_the_page(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["online.py", "--fraction=0.004", "--trials=1", "--parts", "paper", "time", "age"])
    runpy.run_path(ROOT / "benchmarks" / "online.py", run_name="__main__")
    assert re.search(r"paper, slots .*times amp-robust's.*memory", capsys.readouterr().out, re.S)
