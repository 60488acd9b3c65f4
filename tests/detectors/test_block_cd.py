from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MORE_DATA

import mmpgd


def shifts(pilots, max_delay):
    return np.stack([np.pad(pilots, ((d, max_delay - d), (0, 0))) for d in range(max_delay + 1)], axis=2)


def delayed(seed, N=12, K=4, L=6, D=2, M=3, noise=0.2):
    """A problem, and the delays of its first K devices, which are active."""
    random = np.random.default_rng(seed)
    signatures, delays = shifts(dense.gaussian(random, L, N), D), random.integers(D + 1, size=K)
    received = signatures[:, range(K), delays] @ dense.gaussian(random, K, M)
    received += np.sqrt(noise) * dense.gaussian(random, L + D, M)
    pool = mmpgd.Pool(pilots=signatures[:, :, 0], signatures=signatures)
    return mmpgd.Problem(pool=pool, received=received, noise_variance=noise), delays


def plain_block_cd(problem):
    S, Y = problem.pool.signatures, problem.received
    (L, N, Q), M = S.shape, Y.shape[1]

    def covariance(gamma):
        return problem.noise_variance * np.eye(L) + np.einsum("lnq,nq,knq->lk", S, gamma, S.conj())

    def cost(gamma):
        return np.linalg.slogdet(covariance(gamma))[1] + np.vdot(Y, np.linalg.solve(covariance(gamma), Y)).real / M

    gamma, sweeps, change = np.zeros((N, Q)), 0, np.inf
    while sweeps < 200 and change >= 1e-3:
        before = cost(gamma)
        for n in range(N):
            gamma[n] = 0
            P, candidates = np.linalg.inv(covariance(gamma)), np.repeat(gamma[None], Q, 0)
            for q, s in enumerate(S[:, n].T):
                a, b = np.vdot(s, P @ s).real, np.linalg.norm(Y.conj().T @ P @ s) ** 2 / M
                candidates[q, n, q] = max((b - a) / a**2, 0)
            gamma = min(candidates, key=cost)
        sweeps, change = sweeps + 1, abs(cost(gamma) - before)
    return gamma, sweeps


def assert_finds(found, gamma, sweeps):
    np.testing.assert_allclose(found.scores, gamma.sum(1), atol=1e-8, rtol=0)
    assert np.array_equal(found.signature[gamma.any(1)], gamma.argmax(1)[gamma.any(1)])
    assert found.iterations == sweeps


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.integers(2, 7), st.integers(0, 3), st.integers(1, 12), st.sampled_from([0.02, 4]))
def test_it_is_the_plain_iteration(seed, L, D, M, noise):
    problem, _ = delayed(seed, L=L, D=D, M=M, noise=noise)
    assert_finds(mmpgd.detector("block-cd").detect(problem), *plain_block_cd(problem))


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_its_output_is_the_authors():
    peer = np.load(MORE_DATA / "peer-outputs" / "delays.npz")
    signatures = shifts(peer["pilots"], int(peer["max_delay"]))
    pool = mmpgd.Pool(pilots=signatures[:, :, 0], signatures=signatures)
    problem = mmpgd.Problem(pool=pool, received=peer["Y"], noise_variance=peer["noise_var"])
    assert_finds(mmpgd.detector("block-cd").detect(problem), peer["blockcd_gamma"], peer["blockcd_sweeps"])


def test_it_finds_the_delays_and_declares_by_its_threshold():
    problem, delays = delayed(0, N=30, L=16, M=32)
    found = mmpgd.detector("block-cd", threshold=0.12).detect(problem)
    assert (sorted(found.decide()), found.threshold) == ([0, 1, 2, 3], 0.12)
    assert np.array_equal(found.signature[:4], delays)


@pytest.mark.parametrize("sends", ["all", "only its pilot"])
def test_without_a_choice_of_signature_it_is_cwo_summed_by_device(sends):
    problem, _ = delayed(1)
    pool = replace(problem.pool, sends="all") if sends == "all" else replace(problem.pool, signatures=None)
    columns = pool.signatures.reshape(len(pool.pilots), -1) if sends == "all" else pool.pilots
    cwo = mmpgd.detector("cwo", sweeps=5, tolerance=0).detect(replace(problem, pool=mmpgd.Pool(pilots=columns)))
    found = mmpgd.detector("block-cd", sweeps=5, tolerance=0).detect(replace(problem, pool=pool))
    np.testing.assert_allclose(found.scores, cwo.scores.reshape(12, -1).sum(1), atol=1e-9)
    assert found.signature is None
