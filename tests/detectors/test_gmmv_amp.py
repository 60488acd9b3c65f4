import runpy
from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian
from support import MORE_DATA, ROOT

import mmpgd

plain_gmmv_amp = runpy.run_path(ROOT / "benchmarks" / "published_amp.py")["plain_gmmv_amp"]


def problem_of(pilots, received):
    pool = mmpgd.Pool(pilots=np.vstack(pilots), subcarriers=len(pilots))
    return mmpgd.Problem(pool=pool, received=np.vstack(received), noise_variance=1)


def instance(P, L=14, N=50, M=4, K=5):
    random = np.random.default_rng(P)
    S = gaussian(random, P, L, N)
    return S, S[..., :K] @ (1 + 3 * gaussian(random, P, K, M)) + 0.3 * gaussian(random, P, L, M)


@pytest.mark.parametrize(("P", "halved"), [(1, False), (3, False), (3, True)])
def test_it_is_the_plain_iteration(P, halved):
    S, Y = instance(P)
    belief, channels, rounds = plain_gmmv_amp(S, Y, weight=0.5 if halved else 1)
    found = mmpgd.detector("gmmv-amp", halved_ratio=halved).detect(problem_of(S, Y))
    np.testing.assert_allclose(found.scores, belief, atol=1e-9)
    np.testing.assert_allclose(found.channels, channels.transpose(1, 0, 2).squeeze(), atol=1e-9)
    assert found.iterations == rounds and sorted(found.decide()) == [0, 1, 2, 3, 4]


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
@pytest.mark.parametrize(
    ("name", "options"),
    [("gmmv1", {"iterations": 1}), ("gmmv10", {"iterations": 10}), ("gmmv", {}), ("halved", {"halved_ratio": True})],
)
def test_its_output_is_the_authors(name, options):
    peer = np.load(MORE_DATA / "three-papers" / "subcarriers.npz")
    found = mmpgd.detector("gmmv-amp", **options).detect(problem_of(peer["pilots"], peer["Y"]))
    np.testing.assert_allclose(found.scores, peer[f"{name}_belief"], atol=1e-8, rtol=0)
    np.testing.assert_allclose(found.channels, peer[f"{name}_channels"].transpose(1, 0, 2), atol=1e-8, rtol=0)


def test_a_divergence_is_named_and_halts_as_in_the_plain_iteration():
    drawn = mmpgd.experiment("ofdm-paper").with_values({"n_subcarriers": [4], "pilot_length": [20]}).points[0].draw(9)
    found = mmpgd.detector("gmmv-amp").detect(drawn.problem)
    assert (found.status, found.converged, found.iterations) == ("diverged", False, 200)
    assert 50 < np.count_nonzero((found.scores > 0.5) != drawn.active) < 150  # the plain iteration has about 100


def test_it_takes_noise_alone_for_devices_as_the_plain_iteration_does():
    random = np.random.default_rng(0)
    S, Y = gaussian(random, 1, 14, 20), gaussian(random, 1, 14, 8)
    declared = np.flatnonzero(plain_gmmv_amp(S, Y)[0] > 0.5)
    assert sorted(mmpgd.detector("gmmv-amp").detect(problem_of(S, Y)).decide()) == list(declared) != []


def test_it_copes_with_other_units_a_dead_antenna_long_pilots_and_silence():
    detect, problem = mmpgd.detector("gmmv-amp").detect, problem_of(*instance(2))
    changed = [replace(problem, received=problem.received * scale) for scale in (1e-7, 1e7, [1, 1, 0, 1])]
    for one in [*changed, problem_of(*instance(2, L=50)), problem_of(*instance(2, L=70))]:
        assert sorted(detect(one).top(5)) == [0, 1, 2, 3, 4]
    assert not len(detect(replace(problem, received=0 * problem.received)).decide())
