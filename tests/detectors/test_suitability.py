from dataclasses import replace

import numpy as np
import pytest

import mmpgd
from mmpgd.detectors.suitability import warnings


def signs(name, trial=0, change=lambda pool: pool, **fields):
    drawn = mmpgd.Scenario(**fields).draw(trial=trial)
    problem = replace(drawn.problem, pool=change(drawn.problem.pool))
    return list(warnings(name, [problem], [np.flatnonzero(drawn.active)]))


def scaled(gain):
    return lambda pool: replace(
        pool, mean=pool.mean * gain, factors=pool.factors * gain, isotropic=pool.isotropic * gain**2
    )


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"snr_db": -15},
        {"snr_db": 40, "rician_db": 20},
        {"power_spread_db": 5, "n_active": 60},
        {"n_active": 1, "snr_db": 20, "n_scatterers": 1, "near_fraction": 1},
        {"n_active": 2, "n_devices": 8, "n_antennas": 2, "pilot_length": 3},
    ],
)
def test_a_sound_observation_raises_no_sign(fields):
    assert not [sign for trial in range(20) for sign in signs("mm-pgd", trial, **fields)]


@pytest.mark.parametrize(
    ("name", "unaffected", "fields", "words"),
    [
        ("mm-pgd", "cwo-mmle", {"power_spread_db": 7.5}, "powers span 15 dB"),
        ("cwo-mmle", "amp-map", {"power_spread_db": 15}, "powers span 30 dB"),
        ("somp", "cl-mp", {"n_active": 20}, "20 active devices are too many"),
        ("cwo", "mm-pgd", {"n_active": 40}, "40 active devices are too many"),
        ("mm-pgd", "cwo", {"change": scaled(10)}, "far lower"),
        ("mm-pgd", "cwo", {"change": scaled(0.1)}, "far higher"),
        ("amp-map", "mine", {"noise_error_db": 10}, "far lower"),
        ("amp-map", "cwo", {"phase_error_deg": 180, "rician_db": 5}, "stale"),
        ("mm-pgd", "cwo", {"change": lambda pool: replace(pool, mean=pool.mean.conj())}, "conjugated"),
    ],
)
def test_each_sign_is_raised_for_the_detectors_that_it_harms(name, unaffected, fields, words):
    (sign,) = signs(name, **fields)
    assert words in sign
    assert "amp-robust" in sign
    assert not signs(unaffected, **fields)


def test_too_small_a_noise_variance_shows_for_any_detector():
    (sign,) = signs("mine", noise_error_db=-10)
    assert "10 dB more power than the noise" in sign


def test_signatures_raise_a_sign_only_for_the_detectors_that_ignore_them():
    """Every device has sent its second signature, which its pilot does not explain."""

    def with_another_pilot(pool):
        other = np.roll(pool.pilots, 1, axis=0)
        return replace(pool, pilots=other, signatures=np.stack([other, pool.pilots], axis=2))

    fields = {"change": with_another_pilot, "n_active": 5, "snr_db": 20}
    (sign,) = signs("mm-pgd", **fields)
    assert "2 signatures, but mm-pgd sees only its pilot" in sign
    assert not [sign for name in ("block-cd", "amp-robust", "mine") for sign in signs(name, **fields)]


def test_link_gains_raise_a_sign_only_for_the_detectors_that_ignore_them():
    fields = {"change": lambda pool: replace(pool, link_gains=np.tile([0.5, 1.5], (pool.n_devices, 1)))}
    (sign,) = signs("cwo", **fields)
    assert "ignores the link gains" in sign
    assert not [sign for name in ("cluster-cd", "amp-robust", "mine") for sign in signs(name, **fields)]
