from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from support import MORE_DATA

import mmpgd


def problem_of(pilots, gains, received, noise_variance):
    pool = mmpgd.Pool(pilots=pilots, isotropic=gains.mean(1), link_gains=gains / gains.mean(1, keepdims=True))
    return mmpgd.Problem(pool=pool, received=received, noise_variance=noise_variance)


def plain_cluster_cd(S, gains, Y, noise, T):
    """The paper's steps, with the roots of its polynomial."""
    (L, N), parts = S.shape, np.hsplit(Y, gains.shape[1])

    def inverses(gamma):
        return [np.linalg.inv(noise * np.eye(L) + (S * (gamma * g)) @ S.conj().T) for g in gains.T]

    def cost(gamma):
        pairs = zip(inverses(gamma), parts, strict=True)
        return sum(np.vdot(y, P @ y).real / y.shape[1] - np.linalg.slogdet(P)[1] for P, y in pairs)

    gamma = np.zeros(N)
    for _ in range(10):
        before = gamma.copy()
        for n, s in enumerate(S.T):
            P, cluster = inverses(gamma), np.argsort(-gains[n])[:T]
            a = np.array([gains[n, m] * np.vdot(s, P[m] @ s).real for m in cluster])
            b = np.array([gains[n, m] * np.mean(np.abs(parts[m].conj().T @ P[m] @ s) ** 2) for m in cluster])
            terms = [Polynomial([a[m] - b[m], a[m] ** 2]) for m in range(len(a))]
            for m, k in zip(*np.nonzero(1 - np.eye(len(a))), strict=True):
                terms[m] *= Polynomial([1, a[k]]) ** 2
            roots = sum(terms).roots()
            d = np.append(roots.real[(roots.imag == 0) & (roots.real > -gamma[n])], -gamma[n])[:, None]
            gamma[n] += d[np.sum(np.log1p(d * a) - d * b / (1 + d * a), axis=1).argmin(), 0]
        if len(cluster) > 1 and cost(gamma) >= cost(before):
            return before * gains.max(1)
    return gamma * gains.max(1)


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.integers(1, 4), st.integers(1, 4), st.integers(1, 7), st.sampled_from([0.1, 1]))
def test_it_is_the_plain_iteration(seed, A, T, antennas, noise):
    random, (N, K, L) = np.random.default_rng(seed), (12, 4, 5)
    pilots, gains = dense.gaussian(random, L, N), 10 ** random.uniform(-1.5, 1, (N, A))
    channels = np.sqrt(gains[:K].repeat(antennas, 1)) * dense.gaussian(random, K, A * antennas)
    received = pilots[:, :K] @ channels + np.sqrt(noise) * dense.gaussian(random, L, A * antennas)
    found = mmpgd.detector("cluster-cd", access_points=T).detect(problem_of(pilots, gains, received, noise))
    np.testing.assert_allclose(found.scores, plain_cluster_cd(pilots, gains, received, noise, T), atol=1e-6, rtol=0)


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_its_output_is_the_authors():
    peer = np.load(MORE_DATA / "peer-outputs" / "cell_free.npz")
    problem = problem_of(peer["pilots"], peer["gains"], peer["Y"], peer["noise_var"])
    found = mmpgd.detector("cluster-cd", access_points=1).detect(problem)
    np.testing.assert_allclose(found.scores, peer["strongest_gamma"], atol=1e-8, rtol=0)


def test_without_link_gains_it_is_cwo():
    problem = dense.problem("far", 0)
    cwo = mmpgd.detector("cwo", sweeps=10, tolerance=0).detect(problem)
    np.testing.assert_allclose(mmpgd.detector("cluster-cd").detect(problem).scores, cwo.scores, atol=1e-9)


def test_an_access_point_that_hears_nobody_changes_nothing():
    problem = dense.problem("far", 0, M=4)
    gains = np.tile([1.0, 0.0], (9, 1))
    both = problem_of(problem.pool.pilots, gains, problem.received, problem.noise_variance)
    alone = replace(problem, pool=mmpgd.Pool(pilots=problem.pool.pilots), received=problem.received[:, :2])
    np.testing.assert_allclose(*(mmpgd.detector("cluster-cd", sweeps=3).detect(p).scores for p in (both, alone)), 1e-9)
