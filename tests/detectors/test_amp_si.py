import runpy
from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian
from support import MORE_DATA, ROOT

import mmpgd

plain_amp_si = runpy.run_path(ROOT / "benchmarks" / "published_amp.py")["plain_amp_si"]


def run(S, g, slots, **options):
    receiver, pool = mmpgd.detector("amp-si", **options).start(), mmpgd.Pool(pilots=S, isotropic=g)
    return [receiver.detect(mmpgd.Problem(pool=pool, received=Y, noise_variance=1, activity_rate=0.1)) for Y in slots]


def instance(L=30, N=100, M=2):
    random = np.random.default_rng(0)
    S, g = gaussian(random, L, N) / np.sqrt(L), 10 ** random.uniform(1, 3, N)
    on = [slice(first, first + 10) for first in (0, 4, 8)]
    return S, g, [S[:, k] * np.sqrt(g[k]) @ gaussian(random, 10, M) + gaussian(random, L, M) for k in on]


@pytest.mark.parametrize("persistence", [0.55, 0.9, None])
def test_it_is_the_plain_iteration(persistence):
    S, g, slots = instance()
    plain = plain_amp_si(S, g, slots, 0.1, persistence or 0.1)
    for found, (scores, channels) in zip(run(S, g, slots, persistence=persistence), plain, strict=True):
        np.testing.assert_allclose(found.scores, scores, rtol=1e-7)
        np.testing.assert_allclose(found.channels, channels, atol=1e-7)


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
@pytest.mark.parametrize(("name", "persistence"), [("amp", None), ("si", 0.55)])
def test_its_output_is_the_authors(name, persistence):
    peer = np.load(MORE_DATA / "three-papers" / "markov.npz")
    channels = [found.channels for found in run(peer["pilots"], peer["g"], peer["Y"], persistence=persistence)]
    np.testing.assert_allclose(channels, peer[f"{name}_channels"], atol=1e-8 * np.abs(channels).max(), rtol=0)


def test_the_pilots_norms_may_be_anywhere():
    S, g, slots = instance()
    S, norms = S / np.linalg.norm(S, axis=0), np.geomspace(0.1, 30, 100)
    for one, other in zip(run(S, g, slots), run(S * norms, g / norms**2, slots), strict=True):
        np.testing.assert_allclose(other.scores, one.scores, rtol=1e-6)
        np.testing.assert_allclose(other.channels * norms[:, None], one.channels, atol=1e-6)


@pytest.mark.parametrize("persistence", [0, 1])
def test_a_certain_chain_and_pilots_on_which_amp_diverges_still_give_scores(persistence):
    S, g, slots = instance()
    assert np.isfinite([found.scores for found in run(S, g, slots, persistence=persistence)]).all()
    alike = (S + 1) / np.linalg.norm(S + 1, axis=0)
    (found,) = run(alike, g, [30 * alike[:, :10] @ np.ones((10, 2))], persistence=persistence)
    assert found.status == "diverged" and not found.converged and np.isfinite(found.scores).all()


def test_a_receiver_refuses_another_cell():
    problem = mmpgd.RayleighScenario(n_devices=30, n_active=3, n_antennas=2).draw().problem
    receiver = mmpgd.detector("amp-si").start()
    receiver.detect(problem)
    with pytest.raises(mmpgd.InputError, match=r"call start\(\) for another cell"):
        receiver.detect(replace(problem, pool=replace(problem.pool, subcarriers=2)))
