from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import TINY

import mmpgd

BASE = mmpgd.RayleighScenario(n_devices=4000, n_active=400, n_antennas=50, pilot_length=8, snr_db=3)
SAMPLES = np.random.default_rng(0).normal(size=(24, 6, 4, 2)).view(complex)[..., 0]
SMALL = [
    mmpgd.Scenario(**TINY),
    mmpgd.SampledScenario(channels=SAMPLES, n_active=5, pilot_length=6),
    mmpgd.RayleighScenario(n_devices=24, n_active=5, n_antennas=4, pilot_length=6),
]


def test_the_snr_belongs_to_one_device_symbol_and_antenna():
    drawn = replace(BASE, n_antennas=500, n_devices=400).draw()
    problem = drawn.problem
    signal = problem.pool.pilots @ drawn.channels
    assert problem.pool.isotropic / problem.noise_variance == pytest.approx(8 * 10**0.3)
    assert np.mean(abs(problem.received - signal) ** 2) == pytest.approx(problem.noise_variance, rel=0.05)
    assert np.mean(abs(signal) ** 2) / problem.noise_variance == pytest.approx(400 * 10**0.3, rel=0.05)
    assert stats.kstest((abs(drawn.channels) ** 2).ravel() / problem.pool.isotropic[0], "expon").pvalue > 0.01


def test_gains_are_uniform_in_db_or_follow_devices_in_a_ring():
    spread = replace(BASE, power_spread_db=7.5).draw().problem.pool.isotropic
    assert stats.kstest(10 * np.log10(spread / 8), stats.uniform(3 - 7.5, 15).cdf).pvalue > 0.01
    gains = replace(BASE, snr_db=23 - 128.1 + 109, path_loss_exponent=3.76).draw().problem.pool.isotropic
    kilometres = 10 ** ((23 + 109 - 10 * np.log10(gains / 8) - 128.1) / 37.6)  # the usual cell's link budget
    assert stats.kstest(kilometres**2, stats.uniform(0.05**2, 1 - 0.05**2).cdf).pvalue > 0.01


@pytest.mark.parametrize(("spread", "exponent"), [(6, 0), (0, 3.76), (6, 2)])
def test_the_values_for_a_theory_are_the_gains_distribution(spread, exponent):
    scenario = replace(BASE, power_spread_db=spread, path_loss_exponent=exponent)
    assert stats.ks_2samp(scenario.snrs(), scenario.draw().problem.pool.isotropic).statistic < 0.025
    assert BASE.snrs() == pytest.approx([8 * 10**0.3])


def test_each_kind_of_pilot_has_unit_norm_and_its_own_distribution():
    qpsk, gaussian, phase = (
        replace(BASE, pilots=kind).draw().problem.pool.pilots for kind in ("QPSK", "gaussian", "phase")
    )
    for pilots in (qpsk, gaussian, phase):
        assert np.linalg.norm(pilots, axis=0) == pytest.approx(1)
    assert len(np.unique(qpsk)) == 4
    assert stats.kstest(abs(gaussian[0]) ** 2, stats.beta(1, 7).cdf).pvalue > 0.01
    assert abs(phase) == pytest.approx(8**-0.5)
    assert stats.kstest(np.angle(phase[0]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize("scenario", SMALL, ids=lambda scenario: type(scenario).__name__)
def test_under_bernoulli_activity_detectors_know_only_the_rate(scenario):
    drawn = [replace(scenario, n_active=1, activity="bernoulli", snr_db=60).draw(trial=trial) for trial in range(150)]
    counts = np.bincount([min(one.active.sum(), 3) for one in drawn])
    chances = np.diff([0, *stats.binom.cdf([0, 1, 2], 24, 1 / 24), 1])
    assert stats.chisquare(counts, 150 * chances).pvalue > 0.01
    assert {(one.problem.n_active, one.problem.activity_rate) for one in drawn} == {(None, 1 / 24)}
    noise = [
        (one.problem.received - one.problem.pool.pilots @ one.channels) / one.problem.noise_variance**0.5
        for one in drawn
    ]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("fields", [{"inner_radius_m": 2000}, {"n_active": 201}, {"path_loss_exponent": -1}])
def test_bad_fields_are_named(fields):
    with pytest.raises(mmpgd.InputError, match=next(iter(fields))):
        mmpgd.RayleighScenario(**fields)
