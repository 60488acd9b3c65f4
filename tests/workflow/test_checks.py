"""What check_scenario and check_detector say of numbers that look wrong."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import mmpgd
from mmpgd.workflow import scenario_check

SIZES = {"n_devices": 20, "n_active": 3, "pilot_length": 8}


@dataclass(frozen=True)
class Slip:
    inner: object
    noise: float = 1
    gain: float = 1

    def draw(self, *, seed, trial):
        one = self.inner.draw(seed=seed, trial=trial)
        pool = replace(one.problem.pool, isotropic=self.gain * one.problem.pool.isotropic)
        told = replace(one.problem, pool=pool, noise_variance=self.noise * one.problem.noise_variance)
        return replace(one, problem=told)


def said(scenario, caplog):
    caplog.clear()
    scenario_check._warn_of_wrong_powers(scenario, [scenario.draw(seed=0, trial=trial) for trial in range(10)])
    return caplog.text


@pytest.mark.parametrize(
    "inner",
    [
        mmpgd.RayleighScenario(n_antennas=4, **SIZES),
        mmpgd.RayleighScenario(n_antennas=4, max_delay=2, **SIZES),
        mmpgd.CellFreeScenario(n_access_points=4, **SIZES),
    ],
)
def test_stated_powers_that_the_channels_contradict_are_named(inner, caplog):
    assert said(Slip(inner), caplog) == ""
    assert "more power than noise_variance" in said(Slip(inner, noise=0.5), caplog)
    assert "less power than noise_variance" in said(Slip(inner, noise=10), caplog)
    assert "less power than the pool's statistics" in said(Slip(inner, gain=10), caplog)


def test_check_scenario_gives_that_warning(caplog):
    mmpgd.check_scenario(Slip(mmpgd.RayleighScenario(**SIZES), noise=0.1))
    assert "10.0 dB more power than noise_variance" in caplog.text


def test_guessing_is_not_taken_for_a_wrong_sign():
    weights = np.random.default_rng(0).normal(size=(40, 20))
    with pytest.raises(mmpgd.InputError, match="untrained"):
        mmpgd.check_detector(lambda problem: weights @ problem.received[:, 0].real)
    with pytest.raises(mmpgd.InputError, match="a larger score must mean"):
        mmpgd.check_detector(lambda problem: -mmpgd.detector("cwo").detect(problem).scores)
