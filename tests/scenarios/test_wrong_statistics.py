from dataclasses import replace

import dense
import numpy as np
import pytest

import mmpgd
from mmpgd.detectors.genie import Genie, TrueGenie

BASE = mmpgd.Scenario(n_devices=300, n_active=6, n_antennas=16, pilot_length=8, n_scatterers=4)
SAMPLED = mmpgd.SampledScenario(
    channels=1 + dense.gaussian(np.random.default_rng(0), 300, 6, 8), n_active=6, pilot_length=8, rank=2
)
PARTS = ("pilots", "mean", "isotropic", "factors")


def changed(one, other):
    names = {name for name in PARTS if not np.array_equal(getattr(one.pool, name), getattr(other.pool, name))}
    return names | {
        name for name in ("received", "noise_variance") if np.any(getattr(one, name) != getattr(other, name))
    }


@pytest.mark.parametrize(
    ("base", "fields", "part"),
    [
        (BASE, {"phase_error_deg": 90}, "mean"),
        (BASE, {"angle_error_deg": 2}, "mean"),
        (BASE, {"moved_fraction": 0.5}, "factors"),
        (BASE, {"noise_error_db": -3}, "noise_variance"),
        (SAMPLED, {"phase_error_deg": 90}, "mean"),
        (SAMPLED, {"noise_error_db": 3}, "noise_variance"),
    ],
)
def test_an_error_changes_one_stored_part_and_the_true_genie_sees_none(base, fields, part):
    right, wrong = base.draw(seed=1), replace(base, **fields).draw(seed=1)
    assert changed(right.problem, wrong.problem) == {part}
    assert np.array_equal(right.active, wrong.active)
    assert np.array_equal(TrueGenie().score(wrong).scores, Genie().score(right).scores)
    assert not np.allclose(Genie().score(wrong).scores, Genie().score(right).scores)


@pytest.mark.parametrize("base", [BASE, SAMPLED])
def test_each_mean_is_turned_whole_by_a_uniform_phase_and_the_noise_is_signed(base):
    right, wrong = base.draw().problem, replace(base, phase_error_deg=60, noise_error_db=-3).draw().problem
    turns = wrong.pool.mean / right.pool.mean
    np.testing.assert_allclose(turns, np.exp(1j * np.angle(turns[:, :1])) * np.ones_like(turns))
    np.testing.assert_allclose(np.sort(np.angle(turns[:, 0], deg=True)), np.linspace(-60, 60, 300), atol=10)
    assert wrong.noise_variance / right.noise_variance == pytest.approx(10**-0.3)


@pytest.mark.parametrize("scatterers", ["shared", "per-device"])
@pytest.mark.parametrize(("fraction", "count"), [(0.1, 0), (0.125, 1), (0.625, 3), (1, 4)])
def test_the_moved_share_is_rounded_half_up_and_keeps_its_weights(scatterers, fraction, count):
    base = replace(BASE, scatterers=scatterers, near_fraction=1)
    right, wrong = (replace(base, moved_fraction=x).draw().problem.pool.factors for x in (0, fraction))
    assert ((right != wrong).any(1).sum(1) == count).all()
    np.testing.assert_allclose(np.abs(wrong), np.abs(right))
    assert scatterers != "shared" or np.linalg.matrix_rank(np.hstack(list(wrong))) == 4


@pytest.mark.parametrize(
    ("scatterers", "rho", "expected"), [("shared", 0.6, 0.6), ("shared", 1, 1), ("per-device", 1, 0)]
)
def test_two_devices_fading_on_a_path_has_the_correlation(scatterers, rho, expected):
    base = replace(BASE, n_devices=2, n_active=2, near_fraction=1, n_scatterers=1, scatterers=scatterers, snr_db=100)
    fading = []
    for trial in range(500):
        problem = replace(base, path_correlation=rho).draw(trial=trial).problem
        F = problem.pool.factors[..., 0]
        scattered = np.linalg.lstsq(problem.pool.pilots, problem.received)[0] - problem.pool.mean
        fading.append(np.vecdot(F, scattered) / np.vecdot(F, F))
    np.testing.assert_allclose(np.cov(np.transpose(fading)), [[1, expected], [expected, 1]], atol=0.15)
    assert changed(base.draw(trial=499).problem, problem) <= {"received", "noise_variance"}


@pytest.mark.parametrize(
    "fields", [{"phase_error_deg": 181}, {"moved_fraction": 50}, {"noise_error_db": np.nan}, {"path_correlation": -0.1}]
)
def test_values_out_of_range_are_refused(fields):
    with pytest.raises(mmpgd.InputError, match=next(iter(fields))):
        mmpgd.Scenario(**fields)
