"""``rcwo`` and ``rcl-mp``, against their formulas with a fresh inverse at each step."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2
from support import MORE_DATA

import mmpgd


def impulsive(seed, L, M, noise, N=25, K=4):
    random = np.random.default_rng(seed)
    pilots = np.exp(2j * np.pi * random.random((L, N))) * random.uniform(0.8, 1.2, N)
    received = pilots[:, :K] @ (10 ** random.uniform(-0.7, 0, (K, 1)) * dense.gaussian(random, K, M))
    received += np.sqrt(noise) * np.where(random.random((L, M)) < 0.04, 10, 1) * dense.gaussian(random, L, M)
    return mmpgd.Problem(pool=mmpgd.Pool(pilots=pilots), received=received, noise_variance=noise, n_active=K)


problems = st.builds(impulsive, st.integers(0, 2**31), st.integers(3, 10), st.integers(2, 14), st.floats(0.05, 5))


class Formulas:
    def __init__(self, problem):
        self.S, self.Y, self.noise = problem.pool.pilots, problem.received, problem.noise_variance
        self.L, self.M = self.Y.shape
        self.c = chi2.ppf(0.9, 2 * self.L) / 2
        self.B = chi2.cdf(2 * self.c, 2 * self.L + 2) + 0.1 * self.c / self.L

    def inverse(self, gamma, n, x):
        powers = np.where(np.arange(len(gamma)) == n, x, gamma)
        return np.linalg.inv(self.noise * np.eye(self.L) + (self.S * powers) @ self.S.conj().T)

    def distances(self, P):
        return np.sum(self.Y.conj() * (P @ self.Y), axis=0).real

    def cost(self, gamma, n, x):
        t = self.distances(P := self.inverse(gamma, n, x))
        loss = np.where(t <= self.c, t, self.c * (np.log(t / self.c) + 1))
        return loss.sum() / (self.B * self.M) - np.linalg.slogdet(P)[1]

    def step(self, gamma, n, x, weight):
        b = self.inverse(gamma, n, 0) @ self.S[:, n]
        a, u = np.vdot(self.S[:, n], b).real, np.minimum(1, self.c / self.distances(self.inverse(gamma, n, x)))
        return (weight * u @ np.abs(self.Y.conj().T @ b) ** 2 - a) / a**2


@settings(max_examples=15)
@given(problems)
def test_rcwo_is_the_plain_iteration(problem):
    f, gamma = Formulas(problem), np.zeros(25)
    for _ in range(20):
        before = gamma.copy()
        for n in range(25):
            for _ in range(10):
                old, gamma[n] = gamma[n], max(f.step(gamma, n, gamma[n], f.B / f.M), 0)
                if abs(gamma[n] - old) < 0.005:
                    break
        if np.abs(gamma - before).max() < 0.005 * gamma.max():
            break
    np.testing.assert_allclose(mmpgd.detector("rcwo").detect(problem).scores, gamma, atol=1e-8, rtol=0)


@settings(max_examples=15)
@given(problems)
def test_rcl_mp_is_the_plain_iteration(problem):
    f, gamma, x, picks = Formulas(problem), np.zeros(25), np.zeros(25), []
    for _ in range(4):
        candidates = [n for n in range(25) if n not in picks]
        for n in candidates:
            rises = f.cost(gamma, n, 0.001) > f.cost(gamma, n, 0)
            x[n] *= not rises
            for _ in range(0 if rises else 10):
                old, x[n] = x[n], f.step(gamma, n, x[n], 1 / (f.B * f.M))
                if abs(x[n] - old) / x[n] < 0.005:
                    break
        picks.append(min(candidates, key=lambda n: f.cost(gamma, n, x[n])))
        gamma[picks[-1]] = x[picks[-1]]
    found, power = mmpgd.detector("rcl-mp").pursue(problem)
    assert found.tolist() == picks
    np.testing.assert_allclose(power, gamma[picks], atol=1e-8, rtol=0)


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_their_outputs_are_the_authors():
    peer = np.load(MORE_DATA / "peer-outputs" / "impulsive.npz")
    pool = mmpgd.Pool(pilots=peer["pilots"])
    problem = mmpgd.Problem(pool=pool, received=peer["Y"], noise_variance=peer["noise_var"], n_active=peer["K"])
    np.testing.assert_allclose(mmpgd.detector("rcwo").detect(problem).scores, peer["rcwo_gamma"], atol=1e-8, rtol=0)
    assert np.array_equal(mmpgd.detector("rcl-mp").pursue(problem)[0], peer["rclmp_support"])
    scores = mmpgd.detector("rcl-mp").detect(problem).scores
    np.testing.assert_allclose(scores[peer["rclmp_support"]], peer["rclmp_gamma"], atol=1e-8, rtol=0)


@pytest.mark.parametrize("name", ["rcwo", "rcl-mp"])
def test_unit_norm_pilots_give_what_the_authors_units_give(name):
    theirs = impulsive(3, L=16, M=12, noise=1.0)
    theirs = replace(theirs, pool=mmpgd.Pool(pilots=theirs.pool.pilots / np.abs(theirs.pool.pilots)))
    ours = replace(theirs, pool=mmpgd.Pool(pilots=theirs.pool.pilots / 4))
    detect = mmpgd.detector(name).detect
    np.testing.assert_allclose(detect(ours).scores, 16 * detect(theirs).scores, atol=1e-9)
