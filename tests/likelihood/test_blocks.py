"""Subcarriers and access points, against one dense Gaussian model of the whole of Y."""

from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian

from mmpgd import Detection, InputError, Pool, Problem, Realization
from mmpgd.detectors.genie import Genie
from mmpgd.likelihood.lmmse import lmmse
from mmpgd.sweep.channel_errors import ChannelErrors

N, P, L, M = 6, 3, 4, 4
ACTIVE = np.arange(N) % 3 == 0


def drawn(access_points=1):
    random = np.random.default_rng(0)
    powers = random.uniform(0.5, 2, (N, access_points))
    gains = {"link_gains": powers / powers.mean(1, keepdims=True)} if access_points > 1 else {}
    pool = Pool(
        pilots=gaussian(random, P * L, N), mean=gaussian(random, N, M), isotropic=powers.mean(1), subcarriers=P, **gains
    )
    variances = np.repeat(powers, M // access_points, axis=1)[:, None] * np.ones((P, 1))
    channels = ACTIVE[:, None, None] * (pool.mean[:, None] + np.sqrt(variances) * gaussian(random, N, P, M))
    received = np.einsum("pln,npm->plm", pool.pilots.reshape(P, L, N), channels).reshape(-1, M)
    problem = Problem(pool=pool, received=received + gaussian(random, P * L, M), noise_variance=1)
    return Realization(problem, ACTIVE, channels=channels), variances


def dense_model(problem, variances, active):
    """The matrix from all channels to Y, the channels' mean and variances, Y's covariance, and its residual."""
    pilots = problem.pool.pilots.reshape(P, L, N) * active
    mixing = np.einsum("pln,pq,mk->plmnqk", pilots, np.eye(P), np.eye(M)).reshape(P * L * M, -1)
    mean, spread = np.repeat(problem.pool.mean[:, None], P, axis=1).ravel(), variances.ravel()
    covariance = (mixing * spread) @ mixing.conj().T + np.eye(P * L * M)
    return mixing, mean, spread, covariance, problem.received.ravel() - mixing @ mean


@pytest.mark.parametrize("access_points", [1, 2])
def test_the_genie_and_the_channel_estimate_cover_all_blocks(access_points):
    realization, variances = drawn(access_points)
    problem = realization.problem

    def log_likelihood(device, state):
        *_, covariance, residual = dense_model(problem, variances, np.where(np.arange(N) == device, state, ACTIVE))
        return -np.linalg.slogdet(covariance)[1] - np.vdot(residual, np.linalg.solve(covariance, residual)).real

    ratios = [log_likelihood(n, True) - log_likelihood(n, False) for n in range(N)]
    np.testing.assert_allclose(Genie().score(realization).scores, ratios, rtol=1e-8)
    mixing, mean, spread, covariance, residual = dense_model(problem, variances, ACTIVE)
    estimate = (mean + spread * (mixing.conj().T @ np.linalg.solve(covariance, residual))).reshape(N, P, M)
    np.testing.assert_allclose(lmmse(problem, np.flatnonzero(ACTIVE)), estimate[ACTIVE], rtol=1e-8)
    assert lmmse(problem, np.zeros(0, int)).shape == (0, P, M)


def test_the_error_of_an_estimate_covers_all_subcarriers():
    realization, _ = drawn()
    errors, truth, none = ChannelErrors(realization), realization.channels, np.zeros(0, int)
    assert errors.of(Detection(np.ones(N)), none) == pytest.approx(np.sum(abs(truth) ** 2))
    assert errors.of(Detection(np.ones(N), channels=truth + 1), none) == pytest.approx(N * P * M)
    flat = Detection(np.ones(N), channels=truth[:, 0])
    assert errors.of(flat, none) == pytest.approx(np.sum(abs(truth - truth[:, :1]) ** 2))
    with pytest.raises(InputError, match=r"\(N, P, M\) = \(6, 3, 4\), not \(6, 2, 4\)"):
        errors.of(Detection(np.ones(N), channels=truth[:, :2]), none)
    with pytest.raises(InputError, match=r"channels must have shape \(N=6, P=3, M=4\)"):
        replace(realization, channels=truth[:, 0])
    assert Detection(np.ones(N), channels=truth[:, :1]).channels.shape == (N, M)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"subcarriers": 3}, "4 rows, which 3 subcarriers cannot share"),
        ({"subcarriers": 0}, "subcarriers must be at least 1"),
        ({"signatures": np.ones((4, 2, 2))}, "signatures and subcarriers=2 do not combine"),
        ({"pilots": [[1, 1], [1, 1], [0, 1], [0, 1]]}, "device 0 is all zero on subcarrier 1"),
    ],
)
def test_bad_subcarriers_are_refused_with_their_cause(fields, message):
    with pytest.raises(InputError, match=message):
        Pool(**{"pilots": np.ones((4, 2)), "subcarriers": 2} | fields)
