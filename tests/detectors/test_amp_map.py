import itertools
from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit, logit

import mmpgd
from mmpgd.detectors.message_passing.amp import MatrixAmp
from mmpgd.detectors.message_passing.loop import pass_messages
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate

MEDIUM = mmpgd.Scenario(n_devices=80, n_active=10, n_antennas=24, pilot_length=14, n_scatterers=4)


@given(dense.problems)
def test_scores_are_exact_log_odds_at_a_local_maximum(problem):
    found, N = mmpgd.detector("amp-map", learn_gains=False).detect(problem), problem.pool.n_devices
    state, prior = (found.scores > 0).astype(float), logit(problem.n_active / N)
    off, on = ([dense.likelihood(problem, np.where(np.arange(N) == n, x, state))[0] for n in range(N)] for x in (0, 1))
    assert found.scores == pytest.approx(np.subtract(off, on) + prior, rel=1e-7, abs=1e-7)


def test_it_finds_the_maximum_of_an_exhaustive_search():
    scenario = mmpgd.Scenario(n_devices=12, n_active=3, n_antennas=4, pilot_length=5, n_scatterers=2, snr_db=3)
    states, hits = np.array(list(itertools.product([0.0, 1.0], repeat=12))), 0
    for trial in range(20):
        problem = scenario.draw(seed=1, trial=trial).problem
        means, parts = dense.moments(problem)
        sigmas = np.tensordot(states, parts, 1) + problem.noise_variance * np.eye(20)
        residuals = problem.received.ravel("F") - states @ means
        costs = (
            np.linalg.slogdet(sigmas)[1]
            + np.vecdot(residuals, np.linalg.solve(sigmas, residuals[..., None])[..., 0]).real
        )
        best = states[np.argmin(costs - logit(0.25) * states.sum(1))]
        hits += np.array_equal(mmpgd.detector("amp-map").detect(problem).scores > 0, best)
    assert hits >= 17  # a local search may stop short, but rarely


def test_message_passing_is_the_plain_recursion_where_v_is_full():
    problem, rate = dense.problem("per-device", 3, N=14, M=4, L=8), 0.2
    (S, H, Y), R, outer = (
        (problem.pool.pilots, problem.pool.mean, problem.received),
        dense.covariances(problem.pool),
        "ni,nj->nij",
    )
    x, z, V = rate * H, 0 * Y, (rate * R + rate * (1 - rate) * np.einsum(outer, H, H.conj())).sum(0) / 8
    for _ in range(3):
        T = V + problem.noise_variance * np.eye(4)
        z = (Y - S @ x + z @ V.T) @ np.linalg.inv(T).T
        r, inverse = x + S.conj().T @ z @ T.T, np.linalg.inv(R + T)
        solved = (inverse @ (r - H)[..., None])[..., 0]
        log_odds = (
            logit(rate)
            + np.linalg.slogdet(inverse @ T)[1]
            + (np.vecdot(r, r @ np.linalg.inv(T).T) - np.vecdot(r - H, solved)).real
        )
        on, m = expit(log_odds)[:, None, None], H + (R @ solved[..., None])[..., 0]
        x, V = on[:, 0] * m, (on * (T - T @ inverse @ T) + on * (1 - on) * np.einsum(outer, m, m.conj())).sum(0) / 8
    model = rotate(Model.of(problem))
    found = pass_messages(model, MatrixAmp(model, rate=rate, damping=1), rate=rate, learn_rate=False, iterations=3)
    np.testing.assert_allclose(found.log_odds, log_odds, atol=1e-9)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"near_fraction": 1},
        {"scatterers": "per-device"},
        {"rician_db": -np.inf},
        {"power_spread_db": 6},
        {"gain_error_db": 10},
    ],
    ids=str,
)
def test_it_misses_less_than_mm_pgd(fields):
    drawn = [replace(MEDIUM, **fields).draw(seed=1, trial=trial) for trial in range(40)]
    ours, theirs = (
        sum((~d.active[mmpgd.detector(name).detect(d.problem).top(10)]).sum() for d in drawn)
        for name in ("amp-map", "mm-pgd")
    )
    assert ours < theirs


@pytest.mark.parametrize("K", [2, 10, 20])
def test_without_k_it_finds_the_active_set(K):
    drawn = replace(MEDIUM, n_active=K, snr_db=12, rician_db=0).draw(seed=1)
    found = mmpgd.detector("amp-map").detect(replace(drawn.problem, n_active=None))
    assert set(found.decide()) == set(np.flatnonzero(drawn.active))
    assert np.array_equal(found.scores, mmpgd.detector("amp-map", use_n_active=False).detect(drawn.problem).scores)


@pytest.mark.parametrize("snr_db", [-20, 40, 90])
@pytest.mark.parametrize(
    "fields", [{}, {"near_fraction": 1, "rician_db": -np.inf}, {"n_active": 80}, {"n_active": 1}], ids=str
)
def test_it_stays_finite(snr_db, fields):
    drawn = replace(MEDIUM, snr_db=snr_db, **fields).draw()
    assert np.isfinite(mmpgd.detector("amp-map").detect(drawn.problem).scores).all()


def test_the_status_tells_of_wrong_gains():
    statuses = [
        mmpgd.detector("amp-map").detect(replace(MEDIUM, gain_error_db=x).draw().problem).status for x in (0, 10)
    ]
    assert statuses == ["converged", "learnt-gains"]


def test_it_falls_back_where_message_passing_diverges():
    """Pilots that share a strong common part are far from the independent entries that message passing assumes."""
    random = np.random.default_rng(0)
    pool = mmpgd.Pool(
        pilots=2 + dense.gaussian(random, 16, 60), mean=dense.gaussian(random, 60, 16), isotropic=np.ones(60)
    )
    received = pool.pilots[:, :5] @ (pool.mean[:5] + dense.gaussian(random, 5, 16)) + 0.3 * dense.gaussian(
        random, 16, 16
    )
    found = mmpgd.detector("amp-map").detect(
        mmpgd.Problem(pool=pool, received=received, noise_variance=0.09, n_active=5)
    )
    assert "fallback" in found.status
    assert set(found.decide()) == set(range(5))


@given(dense.problems)
def test_its_channels_are_the_posterior_means_given_its_decisions(problem):
    found, pool = mmpgd.detector("amp-map", learn_gains=False).detect(problem), problem.pool
    (means, parts), on = dense.moments(problem), found.scores > 0
    sigma = parts[on].sum(0) + problem.noise_variance * np.eye(means.shape[1])
    solved = np.linalg.solve(sigma, problem.received.ravel("F") - means[on].sum(0)).reshape(-1, len(pool.pilots))
    expected = pool.mean + (dense.covariances(pool) @ (solved @ pool.pilots.conj()).T[..., None])[..., 0]
    np.testing.assert_allclose(found.channels, on[:, None] * expected, atol=1e-7)
