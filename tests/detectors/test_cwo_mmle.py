"""CWO-MMLE where the powers span many dB. test_baselines.py compares it with its authors' code."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar

import mmpgd

SIZES = {"n_devices": 100, "n_active": 10, "pilot_length": 20, "n_antennas": 16}
WIDE = {
    "path-loss-at-50-db": mmpgd.RayleighScenario(**SIZES, path_loss_exponent=3.76, snr_db=50),
    "path-loss-at-100-db": mmpgd.RayleighScenario(**SIZES, path_loss_exponent=3.76, snr_db=100),
    "powers-over-100-db": mmpgd.RayleighScenario(**SIZES, power_spread_db=50, snr_db=50),
    "line-of-sight": mmpgd.Scenario(**SIZES, power_spread_db=30, rician_db=20, snr_db=80),
}


@pytest.mark.parametrize("name", WIDE)
def test_strong_devices_hide_no_weak_one(name):
    for trial in range(10):
        drawn = WIDE[name].draw(trial=trial)
        found = mmpgd.detector("cwo-mmle").detect(drawn.problem)
        assert found.converged and drawn.active[found.top(10)].all()


@pytest.mark.parametrize("name", ["path-loss-at-50-db", "powers-over-100-db"])
def test_it_ends_where_no_device_can_lower_the_cost(name):
    drawn = WIDE[name].draw()
    pool, Y = drawn.problem.pool, drawn.problem.received
    found = mmpgd.detector("cwo-mmle").detect(drawn.problem).scores

    def cost(device, value):
        powers = np.where(np.arange(100) == device, value, found) * pool.isotropic
        root = np.linalg.qr(np.hstack([np.eye(20), pool.pilots * np.sqrt(powers)]).conj().T, mode="r")
        return 32 * np.log(abs(root.diagonal())).sum() + np.linalg.norm(solve_triangular(root, Y, trans="C")) ** 2

    for device in [*np.flatnonzero(drawn.active), *np.flatnonzero(~drawn.active)[:5]]:
        best = minimize_scalar(lambda level, n=device: cost(n, 10**level), bounds=(-16, 0), method="bounded")
        assert cost(device, found[device]) <= best.fun + 1e-3
