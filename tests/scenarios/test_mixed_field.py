from dataclasses import replace

import dense
import numpy as np
import pytest

import mmpgd
from mmpgd.scenarios.array import LinearArray

SMALL = mmpgd.Scenario(n_devices=20, n_active=4, n_antennas=8, pilot_length=6, n_scatterers=3)


@pytest.mark.parametrize(
    "fields",
    [
        {"n_active": 201},
        {"cell_radius_m": 150},
        {"snr_db": np.nan},
        {"rician_db": np.inf},
        {"near_fraction": 1.5},
        {"n_devices": 2.5},
        {"n_antennas": True},
        {"pilot_length": "30"},
        {"scatterers": "own"},
        {"pilots": "zadoff-chu"},
        {"activity": 0.1},
        {"n_device": 5},
    ],
)
def test_bad_fields_are_named(fields):
    with pytest.raises(mmpgd.InputError, match=next(iter(fields))):
        mmpgd.Scenario(**fields)


def test_steering_follows_the_distances_to_each_antenna():
    array, r, angle = LinearArray(64, 0.1), 23.0, 2.1
    distances = np.hypot(r * np.cos(angle), r * np.sin(angle) - (np.arange(1, 65) - 32.5) * 0.05)
    expected = np.exp(-2j * np.pi / 0.1 * (distances - r)) / 8
    np.testing.assert_allclose(array.steering(np.array(r), np.array(angle)), expected, atol=1e-12)
    assert (array.reactive_distance, array.rayleigh_distance) == pytest.approx((10.961, 198.45), rel=1e-4)


@pytest.mark.parametrize(("scatterers", "span"), [("shared", 3), ("per-device", 8)])
def test_statistics_have_the_papers_normalisation(scatterers, span):
    pool, kappa = replace(SMALL, scatterers=scatterers, near_fraction=0.325).draw().problem.pool, 10**-0.5
    np.testing.assert_allclose(np.abs(pool.pilots.view(float)), 12**-0.5)
    np.testing.assert_allclose(np.linalg.norm(pool.mean, axis=1) ** 2, 8 * kappa / (kappa + 1))
    np.testing.assert_allclose(np.trace(dense.covariances(pool), axis1=1, axis2=2), 8 / (kappa + 1))
    assert (pool.isotropic == 0).sum() == pool.factors.any((1, 2)).sum() == 7
    assert np.linalg.matrix_rank(np.hstack(list(pool.factors))) == span


def test_rayleigh_has_no_mean():
    assert not replace(SMALL, rician_db=-np.inf).draw().problem.pool.mean.any()


def test_observations_follow_the_stored_statistics():
    whitened = []
    for trial in range(300):
        drawn = replace(SMALL, power_spread_db=6, snr_db=5).draw(seed=1, trial=trial)
        means, parts = dense.moments(drawn.problem)
        root = np.linalg.cholesky(parts[drawn.active].sum(0) + drawn.problem.noise_variance * np.eye(48))
        whitened.append(np.linalg.solve(root, drawn.problem.received.ravel("F") - means[drawn.active].sum(0)))
    whitened = np.array(whitened)
    assert np.mean(np.abs(whitened) ** 2) == pytest.approx(1, abs=0.03)
    assert abs(np.mean(whitened**2)) < 0.03


def test_snr_is_set_from_each_realizations_own_signal():
    clean, noisy = (replace(SMALL, snr_db=snr).draw(trial=3).problem for snr in (100, 7))
    assert np.mean(np.abs(clean.received) ** 2) / noisy.noise_variance == pytest.approx(10**0.7, rel=1e-4)


@pytest.mark.parametrize(
    ("field", "signal_changes"), [("angle_error_deg", False), ("gain_error_db", False), ("power_spread_db", True)]
)
def test_errors_reach_only_the_detector_and_the_spread_reaches_both(field, signal_changes):
    exact, changed = SMALL.draw().problem, replace(SMALL, **{field: 5}).draw().problem
    assert np.array_equal(exact.received, changed.received) != signal_changes
    assert not np.allclose(exact.pool.mean, changed.pool.mean)
    gains = 10 * np.log10(changed.pool.channel_power)
    assert np.abs(gains).max() < 1e-9 if field == "angle_error_deg" else 3 < np.abs(gains).max() <= 5


def test_neighbouring_points_share_their_luck_but_trials_and_seeds_do_not():
    base, more = SMALL.draw(trial=2), replace(SMALL, n_active=6, n_antennas=12).draw(trial=2)
    assert np.array_equal(base.problem.pool.pilots, more.problem.pool.pilots)
    assert more.active[base.active].all()
    assert len({SMALL.draw(seed=s, trial=t).checksum for s in range(3) for t in range(3)}) == 9


@pytest.mark.parametrize("split", ["random", "first"])
def test_a_sampled_scenario_never_tests_on_what_it_learnt(split):
    channels = np.eye(6) * np.arange(1, 5)[:, None, None]  # sample t of every device lies on antenna t
    scenario = mmpgd.SampledScenario(channels=channels, n_active=1, snr_db=100, training_samples=3, split=split)
    for trial in range(10):
        drawn = scenario.draw(trial=trial)
        learnt, sent = drawn.problem.pool.mean[drawn.active][0] != 0, np.abs(drawn.problem.received[0]).argmax()
        assert learnt.sum() == 3
        assert not learnt[sent]
        assert split == "random" or learnt[:3].all()


def test_power_control_equalises_and_units_do_not_matter():
    channels = dense.gaussian(np.random.default_rng(0), 4, 60, 5) * np.array([1, 1, 10, 10])[:, None, None]
    equal, unequal, scaled = (
        mmpgd.SampledScenario(channels=channels * unit, n_active=2, power_control=control).draw().problem
        for unit, control in ((1, True), (1, False), (1e-6, False))
    )
    np.testing.assert_allclose(equal.pool.channel_power, 1, rtol=0.5)
    assert unequal.pool.channel_power[2] > 50 * unequal.pool.channel_power[0]
    np.testing.assert_allclose(scaled.received, unequal.received)
