"""Every built-in detector on several subcarriers: jointly, or on each with its scores added."""

from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian

import mmpgd
from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input


def drawn(seed, P=3, L=6, N=20, M=4, K=4, spread=0.0):
    random = np.random.default_rng(seed)
    S = gaussian(random, P, L, N) / np.sqrt(L) * 10 ** (spread * random.uniform(-1, 1, (P, 1, N)))
    Y = S[..., :K] @ (5 * gaussian(random, P, K, M)) + gaussian(random, P, L, M)
    pool = mmpgd.Pool(pilots=np.vstack(S), isotropic=np.full(N, 25), subcarriers=P)
    return S, Y, mmpgd.Problem(pool=pool, received=np.vstack(Y), noise_variance=1, n_active=K)


@pytest.mark.parametrize("name", [name for name, kind in DETECTORS.items() if Input.SUBCARRIERS not in kind.uses])
def test_a_detector_for_one_subcarrier_runs_on_each(name):
    (S, Y, problem), detector = drawn(0), mmpgd.detector(name)
    pools = [replace(problem.pool, pilots=pilots, subcarriers=1) for pilots in S]
    parts = [detector.detect(replace(problem, pool=pool, received=y)) for pool, y in zip(pools, Y, strict=True)]
    found = detector.detect(problem)
    np.testing.assert_allclose(found.scores, sum(part.scores for part in parts))
    assert found.status.endswith("scores of 3 subcarriers added")
    assert found.threshold == (parts[0].threshold and pytest.approx(sum(part.threshold for part in parts)))
    if parts[0].channels is not None:
        np.testing.assert_array_equal(found.channels, np.stack([part.channels for part in parts], axis=1))


@pytest.mark.parametrize(("seed", "spread", "M"), [(0, 0, 4), (1, 0, 1), (2, 1, 4), (3, 1, 1)])
def test_cwo_descends_to_a_minimum_of_the_joint_likelihood(seed, spread, M):
    S, Y, problem = drawn(seed, spread=spread, M=M)

    def cost(gamma):
        covariances = np.eye(6) + (S * gamma) @ S.conj().mT
        return np.linalg.slogdet(covariances)[1].sum() + np.vdot(Y, np.linalg.solve(covariances, Y)).real / M

    path = [mmpgd.detector("cwo", sweeps=sweeps, tolerance=1e-10).detect(problem).scores for sweeps in (1, 2, 3, 500)]
    assert (np.diff([cost(0), *map(cost, path)]) < 0).all()
    gamma = path[-1]
    slopes = np.array([(cost(gamma + step) - cost(gamma - step)) / 2e-6 for step in 1e-6 * np.eye(20)])
    assert abs(slopes[gamma > 0]).max() < 1e-4 and slopes[gamma == 0].min() > -1e-4


def test_cwo_on_copies_of_one_subcarrier_is_cwo_on_that_one():
    S, Y, single = drawn(0, P=1)
    pool = mmpgd.Pool(pilots=np.vstack([*S, *S]), subcarriers=2)
    double = replace(single, pool=pool, received=np.vstack([*Y, *Y]))
    np.testing.assert_allclose(*(mmpgd.detector("cwo").detect(one).scores for one in (single, double)), atol=1e-7)
