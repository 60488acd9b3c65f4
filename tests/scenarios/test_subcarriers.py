"""Subcarriers in the Rayleigh scenario, and in that of Ke et al."""

from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian
from scipy import stats

import mmpgd
from mmpgd import InputError, RayleighScenario, scenarios

SMALL = {"n_devices": 40, "n_active": 8, "n_antennas": 6, "pilot_length": 10}


def noise_of(drawn):
    pool = drawn.problem.pool
    pilots = pool.pilots.reshape(pool.subcarriers, -1, pool.n_devices)
    return drawn.problem.received - np.einsum("pln,npm->plm", pilots, drawn.channels).reshape(len(pool.pilots), -1)


def test_each_subcarrier_has_its_own_pilots_and_fading_and_the_first_is_the_plain_draw():
    plain = RayleighScenario(**SMALL, power_spread_db=5)
    one, many = plain.draw(seed=3), replace(plain, n_subcarriers=50).draw(seed=3)
    pool = many.problem.pool
    assert (pool.subcarriers, pool.pilots.shape, many.channels.shape) == (50, (500, 40), (40, 50, 6))
    np.testing.assert_allclose(many.problem.received[:10], one.problem.received)
    np.testing.assert_allclose(np.linalg.norm(pool.pilots.reshape(50, 10, 40), axis=1), 1)
    assert len(np.unique(pool.pilots.reshape(50, -1), axis=0)) == 50
    fading = many.channels[many.active] / np.sqrt(pool.isotropic[many.active, None, None])
    assert np.mean(abs(fading) ** 2) == pytest.approx(1, abs=0.07)
    assert abs(np.mean(fading[:, 1:] * fading[:, :-1].conj())) < 0.07
    assert np.mean(abs(noise_of(many)) ** 2) == pytest.approx(1, abs=0.06)


def test_given_pilots_hold_all_subcarriers():
    pilots = gaussian(np.random.default_rng(0), 12, 20)
    scenario = RayleighScenario(pilots=pilots, n_subcarriers=3, n_active=2)
    assert (scenario.pilot_length, scenario.n_devices) == (4, 20)
    expected = pilots.reshape(3, 4, 20) / np.linalg.norm(pilots.reshape(3, 4, 20), axis=1, keepdims=True)
    np.testing.assert_allclose(scenario.draw().problem.pool.pilots, expected.reshape(12, 20))
    with pytest.raises(InputError, match="12 rows, which 5 subcarriers"):
        RayleighScenario(pilots=pilots, n_subcarriers=5, n_active=2)
    with pytest.raises(InputError, match=r"\(n_subcarriers · L, N\) = \(12, 20\), but pilot_length is 12"):
        RayleighScenario(pilots=pilots, n_subcarriers=3, pilot_length=12, n_active=2)


@pytest.mark.parametrize("field", ["max_delay", "max_frequency_offset", "data_bits", "n_taps"])
def test_signatures_are_refused_before_any_work(field):
    with pytest.raises(InputError, match=f"{field}=2 and n_subcarriers=4 do not combine"):
        mmpgd.Sweep(name="s", scenario="rayleigh", axis={"n_subcarriers": [1, 4]}, fixed={field: 2})


@pytest.mark.parametrize("slots", [1, 2])
def test_the_ofdm_channels_have_their_paths_in_adjacent_bins_and_the_snr_is_that_of_the_sum(slots):
    drawn = scenarios.build("ofdm", n_subcarriers=4, n_active=200, n_slots=slots).draw(seed=1)
    bins = np.fft.ifft(drawn.channels[drawn.active])
    used = abs(bins[:, 0]) > 1e-9
    assert set(used.sum(1)) == set(range(8, 15))
    assert ((used != np.roll(used, 1, axis=1)).sum(1) == 2).all()
    np.testing.assert_allclose(abs(bins), abs(bins[:, :1]).repeat(4, 1), atol=1e-12)
    assert np.mean(abs(bins[:, 0][used]) ** 2) == pytest.approx(1, abs=0.07)
    assert abs(np.mean((bins[:, 0] * bins[:, 1].conj())[used])) < 0.1
    stored = abs(np.fft.ifft(drawn.problem.pool.factors[drawn.active], axis=1)).sum(2)
    np.testing.assert_allclose(stored, used, atol=1e-12)
    assert drawn.problem.noise_variance == pytest.approx(200 * 11 / 1000, rel=0.1)
    assert np.mean(abs(noise_of(drawn)) ** 2) == pytest.approx(drawn.problem.noise_variance, rel=0.08)


def test_the_devices_of_a_square_cell_are_uniform_outside_the_inner_radius():
    fields = {"n_devices": 20000, "pilot_length": 1, "n_antennas": 1, "path_loss_exponent": 2}
    scenario = RayleighScenario(**fields, cell_shape="square", inner_radius_m=400)
    distances = scenario.draw().problem.pool.isotropic ** -0.5
    truth = np.hypot(*np.random.default_rng(0).uniform(-1, 1, (2, 40000)))
    assert stats.ks_2samp(distances, truth[truth > 0.4]).pvalue > 0.01
