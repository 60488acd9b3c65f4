"""amp-robust where the problem is not as it is told, against the true activity and against CWO on the same trials."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from support import ROOT

import mmpgd

ROBUST, CWO = mmpgd.detector("amp-robust"), mmpgd.detector("cwo")
SCRIPT = ROOT / "benchmarks" / "unmodelled.py"
BENCHMARK = runpy.run_path(str(SCRIPT))
CELL, EFFECTS, K, missed = (BENCHMARK[name] for name in ("CELL", "EFFECTS", "K", "missed"))
SIZES = {name: getattr(CELL, name) for name in ("n_devices", "n_active", "n_antennas", "pilot_length")}


def trials(effects, count, seed=1, cell=CELL):
    return BENCHMARK["trials"](effects, count, seed, cell)


def status(found):
    return {name: float(value) for name, value in (part.split("=") for part in found.status.split(", ")[1:])}


@settings(max_examples=20)
@given(st.sets(st.sampled_from(EFFECTS), min_size=1, max_size=4), st.integers(1, 999))
def test_it_is_never_clearly_worse_than_cwo(effects, seed):
    """Clearly worse is more than three standard errors of a Poisson count, and one miss."""
    own, cwo = np.sum(
        [[missed(one.detect(p), a) for one in (ROBUST, CWO)] for p, a in trials(effects, 4, seed)], axis=0
    )
    assert own <= cwo + 3 * np.sqrt(cwo + 1) + 1


@pytest.mark.parametrize(
    ("effects", "key", "value"),
    [
        (["interferer"], "interferers", 1),
        (["tone", "no statistics"], "interferers", 1),
        (["noisy antennas"], "noisy_antennas", 3),
        (["calibration"], "wrong_share", pytest.approx(1, abs=0.06)),
    ],
    ids=str,
)
def test_the_status_names_what_it_has_found(effects, key, value):
    found = [(ROBUST.detect(problem), active) for problem, active in trials(effects, 5)]
    assert np.median([status(one).get(key, 0) for one, _ in found]) == value
    assert sum(missed(*one) for one in found) <= 1


def test_the_script_behind_the_page(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["unmodelled.py", "--trials", "1"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    assert "| interferer | " in capsys.readouterr().out


def test_an_interferer_that_all_pilots_together_would_fit_is_removed():
    for problem, active in trials([], 6):
        found = ROBUST.detect(replace(problem, received=problem.received + 300 * np.exp(2j * np.arange(16))[:, None]))
        assert missed(found, active) <= 1 and status(found)["interferers"] == 1


def test_it_names_nothing_where_nothing_is_wrong():
    usual = {"phase_error_deg", "angle_error_deg", "moved_share", "gain_error_db", "noise_error_db"}
    assert all(set(status(ROBUST.detect(problem))) == usual for problem, _ in trials([], 10))


@pytest.mark.parametrize("effect", ["one strong device", "spread powers"])
def test_without_gains_any_spread_of_powers_works(effect):
    assert sum(missed(ROBUST.detect(p), active) for p, active in trials([effect, "no statistics", "no K"], 8)) <= 1


def test_it_is_not_sure_of_inactive_devices_that_fit_what_its_model_lacks():
    cell = replace(CELL, snr_db=25)
    sure = [active[expit(ROBUST.detect(p).scores) > 0.99] for p, active in trials(["doppler", "no K"], 15, cell=cell)]
    assert np.concatenate(sure).mean() >= 0.98 and len(np.concatenate(sure)) > 0.9 * 15 * K


def test_the_channel_estimate_follows_the_noise_far_down():
    drawn = replace(CELL, snr_db=50).draw(seed=1)
    own, exact = (
        np.linalg.norm(one.detect(drawn.problem).channels - drawn.channels)
        for one in (ROBUST, mmpgd.detector("amp-map"))
    )
    assert own < 1.12 * exact


def test_offsets_far_above_the_noise_are_no_interferers():
    cell = mmpgd.RayleighScenario(**SIZES, max_frequency_offset=0.5, snr_db=40)
    for drawn in (cell.draw(seed=1, trial=trial) for trial in range(8)):
        found = ROBUST.detect(drawn.problem)
        assert missed(found, drawn.active) == 0 and "interferers" not in found.status


def test_with_few_antennas_and_nearly_as_many_devices_as_symbols_it_is_as_good_as_amp():
    sizes = {"n_devices": 600, "n_active": 60, "n_antennas": 2, "pilot_length": 85}
    cell = mmpgd.RayleighScenario(**sizes, pilots="iid-gaussian", path_loss_exponent=3.67, snr_db=16)
    drawn = [cell.draw(seed=1, trial=trial) for trial in range(3)]
    amp = mmpgd.detector("mmv-amp", iterations=60)
    own, other = (sum(missed(one.detect(each.problem), each.active) for each in drawn) for one in (ROBUST, amp))
    assert own <= other + 2


def test_subcarriers_together_beat_their_added_scores():
    cell = mmpgd.RayleighScenario(n_devices=60, n_active=12, n_antennas=2, pilot_length=10, n_subcarriers=4, snr_db=15)
    drawn = [cell.draw(seed=1, trial=trial) for trial in range(10)]
    own, added = (
        sum(missed(one.detect(each.problem), each.active) for each in drawn)
        for one in (ROBUST, mmpgd.detector("amp-map"))
    )
    assert own < added / 2
