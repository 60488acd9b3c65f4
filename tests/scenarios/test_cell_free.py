"""The cell-free and the partial-CSI scenarios, against their papers' models."""

import numpy as np
import pytest
from scipy import stats

from mmpgd import CellFreeScenario, scenarios


def powers(pool):
    return pool.isotropic[:, None] * pool.link_gains


def test_each_device_sets_its_snr_at_its_strongest_access_point():
    drawn = CellFreeScenario(antennas_per_access_point=500).draw()
    pool = drawn.problem.pool
    assert powers(pool).max(1) / drawn.problem.noise_variance == pytest.approx(10**0.6)
    assert np.mean(np.abs(pool.pilots) ** 2) == pytest.approx(1, abs=0.03) and drawn.problem.activity_rate == 0.1
    measured = (np.abs(drawn.channels[drawn.active].reshape(-1, 20, 500)) ** 2).mean(2)
    assert measured == pytest.approx(powers(pool)[drawn.active], rel=0.25)


def test_gains_and_silent_devices_agree_with_a_direct_simulation():
    rng, ratios, able = np.random.default_rng(0), [], []
    copies = 2000 * np.array([x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)])
    for _ in range(60):
        devices, access_points = (2000 * (rng.random(size) + 1j * rng.random(size)) for size in (400, 20))
        distance = np.abs(devices[:, None, None] - access_points[:, None] - copies).min(2)
        gains = np.sort(-30.5 - 36.7 * np.log10(distance) + 4 * rng.normal(size=distance.shape))
        ratios.append(gains[:, -1] - gains[:, -2])
        able.append(10 ** ((6 - 109 - gains[:, -1]) / 10) <= 200)
    drawn = [CellFreeScenario(n_active=400).draw(trial=trial) for trial in range(60)]
    ours = [np.diff(10 * np.log10(np.sort(powers(one.problem.pool))[:, -2:])) for one in drawn]
    assert stats.ks_2samp(np.ravel(ratios), np.ravel(ours)).statistic < 0.04
    assert np.mean([one.active for one in drawn]) == pytest.approx(np.mean(able), abs=0.015)
    assert np.mean(able) < 0.98


def test_a_stated_count_is_that_of_the_devices_that_transmit():
    drawn = CellFreeScenario(activity="fixed", max_power_mw=20).draw()
    assert drawn.problem.n_active == drawn.active.sum() < 40


def test_partly_known_channels_have_unit_power_and_an_unknown_phase():
    drawn = scenarios.build("partial-csi", n_antennas=400, csi_error=0.6, snr_db=10).draw()
    known, channels = drawn.problem.pool.mean[drawn.active], drawn.channels[drawn.active]
    assert drawn.problem.noise_variance == pytest.approx(0.1) and drawn.problem.pool.isotropic == pytest.approx(0.36)
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(1, abs=0.03)
    products = np.vecdot(known, channels) / 400
    assert np.abs(products).mean() == pytest.approx(0.64, abs=0.02) and abs(products.mean()) < 0.25
