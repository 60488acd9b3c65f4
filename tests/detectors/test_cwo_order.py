"""CWO with the devices in a new random order in each sweep."""

import numpy as np
import pytest
from support import MORE_DATA

import mmpgd
from mmpgd.detectors import cwo


@pytest.mark.parametrize("P", [1, 2])
def test_another_order_leads_to_the_same_minimum(P):
    problem = mmpgd.RayleighScenario(n_devices=30, n_active=5, pilot_length=8, n_subcarriers=P).draw().problem

    def scores(sweeps):
        detectors = (
            mmpgd.detector("cwo", shuffle=shuffle, sweeps=sweeps, tolerance=1e-10) for shuffle in (False, True)
        )
        return [detector.detect(problem).scores for detector in detectors]

    assert not np.allclose(*scores(1), atol=0.1)
    np.testing.assert_allclose(*scores(500), atol=1e-6)


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_in_the_authors_orders_it_gives_their_powers(monkeypatch):
    peer = np.load(MORE_DATA / "three-papers" / "covariance.npz")
    monkeypatch.setattr(cwo, "random_order", lambda _, sweep: peer["order"][sweep])
    problem = mmpgd.Problem(
        pool=mmpgd.Pool(pilots=peer["pilots"]), received=peer["Y"], noise_variance=peer["noise_var"]
    )
    found = mmpgd.detector("cwo", shuffle=True, sweeps=10, tolerance=0).detect(problem)
    np.testing.assert_allclose(found.scores, peer["ml_gamma"], atol=1e-8, rtol=0)
