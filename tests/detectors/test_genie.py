"""The genies and the LMMSE estimate with signatures and link gains, against dense Gaussians."""

from dataclasses import replace

import numpy as np
import pytest

import mmpgd
from mmpgd.detectors.genie import Genie, TrueGenie
from mmpgd.likelihood.lmmse import lmmse

SIZES = {"n_devices": 7, "n_active": 3, "pilot_length": 5}
RAYLEIGH = mmpgd.RayleighScenario(**SIZES, n_antennas=4, power_spread_db=5)
CELL_FREE = mmpgd.CellFreeScenario(**SIZES, n_access_points=3, side_m=300, activity="fixed")


def antenna_powers(problem):
    gains = np.ones((7, 1)) if problem.pool.link_gains is None else problem.pool.link_gains
    return problem.pool.isotropic[:, None] * np.repeat(gains, problem.received.shape[1] // gains.shape[1], axis=1)


def dense_ratios(problem, sent, active):
    """``sent`` has each device's sequences, (L, N, any)."""

    def log_likelihood(on):
        covariances = np.einsum("nm,lnq,knq->mlk", antenna_powers(problem)[on], sent[:, on], sent[:, on].conj())
        covariances += problem.noise_variance * np.eye(len(sent))
        Y = problem.received.T
        return -np.linalg.slogdet(covariances)[1].sum() - np.vdot(Y, np.linalg.solve(covariances, Y[..., None])).real

    return [log_likelihood(active | own) - log_likelihood(active & ~own) for own in np.eye(7, dtype=bool)]


@pytest.mark.parametrize(
    "scenario",
    [replace(RAYLEIGH, n_taps=3), replace(RAYLEIGH, max_delay=2), CELL_FREE, replace(CELL_FREE, data_bits=1)],
)
def test_the_genie_gives_the_exact_ratios(scenario):
    drawn = scenario.draw()
    pool = drawn.problem.pool
    sent = pool.pilots[..., None] if pool.signatures is None else pool.signatures
    sent = sent if drawn.signature is None else sent[:, np.arange(7), drawn.signature, None]
    for genie in (Genie(), TrueGenie()):
        assert genie.score(drawn).scores == pytest.approx(dense_ratios(drawn.problem, sent, drawn.active))


def test_the_estimate_uses_the_named_signatures_and_the_link_gains():
    drawn = replace(CELL_FREE, max_delay=2).draw()
    devices, problem = np.flatnonzero(drawn.active), drawn.problem
    S, estimate = (
        problem.pool.signatures[:, devices, drawn.signature[devices]],
        lmmse(problem, devices, drawn.signature),
    )
    for m, g in enumerate(antenna_powers(problem)[devices].T):
        expected = g * (S.conj().T @ np.linalg.solve((S * g) @ S.conj().T + np.eye(7), problem.received[:, m]))
        assert estimate[:, m] == pytest.approx(expected)
