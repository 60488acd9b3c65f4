from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize_scalar
from support import DATA, MORE_DATA

import mmpgd
from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input

PEER_FILES = [
    DATA / "small_rayleigh_snr0.npz",
    *(sorted(MORE_DATA.glob("peer-outputs/large*.npz")) if MORE_DATA else []),
]


@pytest.mark.parametrize("path", PEER_FILES, ids=lambda path: path.stem)
def test_outputs_are_the_public_codes(path):
    peer = np.load(path)
    statistics = {"isotropic": peer["g"]}
    if "mean" in peer:
        statistics = {"mean": peer["mean"], "isotropic": peer["g"] * ~peer["is_nf"], "factors": peer["nf_factor"]}
    pool = mmpgd.Pool(pilots=peer["pilots"], **statistics)
    problem = mmpgd.Problem(pool=pool, received=peer["Y"], noise_variance=peer["noise_var"], n_active=peer["K"])
    whole = {
        "cwo": ("cwo_gamma", "cwo_sweeps"),
        "sbl": ("sbl_score", "sbl_iters"),
        "sniht": ("sniht_score", "sniht_iters"),
    }
    for name, (scores, count) in (
        whole | ({"cwo-mmle": ("mmle_gamma", "mmle_sweeps")} if "mean" in peer else {})
    ).items():
        found = mmpgd.detector(name).detect(problem)
        np.testing.assert_allclose(found.scores, peer[scores], atol=1e-8, rtol=0)
        assert found.iterations == peer[count]
    np.testing.assert_allclose(
        mmpgd.detector("cwo", sweeps=1).detect(problem).scores, peer["cwo1_gamma"], atol=1e-8, rtol=0
    )
    for name, support, scores in (("cl-mp", "clmp_support", "clmp_gamma"), ("somp", "somp_support", "somp_row_norm")):
        found = mmpgd.detector(name).detect(problem)
        assert set(found.decide()) == set(peer[support])
        np.testing.assert_allclose(found.scores[peer[support]], peer[scores], atol=1e-8, rtol=0)


@settings(max_examples=20)
@given(dense.problems)
def test_a_cwo_mmle_sweep_minimises_the_isotropic_likelihood_along_each_coordinate(problem):
    power = np.trace(dense.covariances(problem.pool), axis1=1, axis2=2).real / problem.received.shape[1]
    isotropic = replace(problem, pool=replace(problem.pool, isotropic=power, factors=0 * problem.pool.factors))
    found = mmpgd.detector("cwo-mmle", sweeps=1).detect(problem).scores
    for n in range(min(len(found), 4)):

        def along(x, n=n):
            return dense.likelihood(isotropic, np.concatenate([found[:n], [x], np.zeros(len(found) - n - 1)]))[0]

        assert along(found[n]) <= minimize_scalar(along, bounds=(0, 1), method="bounded").fun + 1e-9


def plain_sniht(S, Y, K):
    def strongest(X):
        return np.argsort(-np.linalg.norm(X, axis=1), kind="stable")[:K]

    X, support = np.zeros((S.shape[1], Y.shape[1]), complex), strongest(S.conj().T @ Y)
    for iteration in range(500):
        G = S.conj().T @ (Y - S @ X)
        step = (np.linalg.norm(G[support]) / np.linalg.norm(S[:, support] @ G[support])) ** 2
        while True:
            support, new = strongest(X + step * G), np.zeros_like(X)
            new[support] = (X + step * G)[support]
            if iteration == 0 or np.linalg.norm(Y - S @ new) <= np.linalg.norm(Y - S @ X):
                break
            step /= 2
        change, X = (np.linalg.norm(new - X) / np.linalg.norm(new)) ** 2, new
        if change < 1e-8:
            break
    return np.linalg.norm(X, axis=1)


@pytest.mark.parametrize("K", [3, 8, 16])
@pytest.mark.parametrize("trial", range(4))
def test_sniht_is_the_plain_iteration(K, trial):
    problem = mmpgd.Scenario(n_devices=50, n_active=K, n_antennas=16, pilot_length=12).draw(trial=trial).problem
    expected = plain_sniht(problem.pool.pilots, problem.received, K)
    np.testing.assert_allclose(mmpgd.detector("sniht").detect(problem).scores, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("name", ["cl-mp", "sniht", "somp"])
@pytest.mark.parametrize(("K", "L", "snr_db"), [(20, 4, 0), (30, 2, 0), (20, 10, -30)])
def test_greedy_detectors_pick_k_distinct_devices_even_past_the_pilot_length(name, K, L, snr_db):
    problem = mmpgd.Scenario(n_devices=30, n_active=K, n_antennas=8, pilot_length=L, snr_db=snr_db).draw().problem
    assert len(mmpgd.detector(name).detect(problem).decide()) == K
    with pytest.raises(mmpgd.InputError, match="needs n_active"):
        mmpgd.detector(name).detect(replace(problem, n_active=None))


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_conforms_decides_by_threshold_and_survives_silence(name):
    mmpgd.check_detector(mmpgd.detector(name))
    drawn = mmpgd.Scenario(n_devices=30, n_active=3, near_fraction=0, snr_db=15).draw()
    problem = drawn.problem if Input.K in DETECTORS[name].needs else replace(drawn.problem, n_active=None)
    assert set(mmpgd.detector(name).detect(problem).decide()) == set(np.flatnonzero(drawn.active))
    assert len(mmpgd.detector(name).detect(replace(problem, received=0 * problem.received)).scores) == 30


def test_a_pool_of_pilots_alone_serves_only_the_detectors_that_need_no_more():
    drawn = mmpgd.Scenario(n_devices=30, n_active=3).draw().problem
    bare = replace(drawn, pool=mmpgd.Pool(pilots=drawn.pool.pilots))
    assert np.array_equal(*(mmpgd.detector("cwo").detect(problem).scores for problem in (drawn, bare)))
    with pytest.raises(mmpgd.InputError, match="needs channel statistics"):
        mmpgd.detector("mm-pgd").detect(bare)


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_takes_a_rate_for_k_and_no_active_device(name):
    drawn = mmpgd.Scenario(n_devices=30, n_active=3, n_antennas=16, near_fraction=0, snr_db=15).draw()
    found = mmpgd.detector(name).detect(replace(drawn.problem, n_active=None, activity_rate=0.1))
    assert set(found.decide()) == set(np.flatnonzero(drawn.active))
    if not DETECTORS[name].uses & (Input.NOISE | Input.K):
        return  # it cannot tell noise from weak devices
    noise = np.sqrt(drawn.problem.noise_variance) * dense.gaussian(np.random.default_rng(0), 30, 16)
    assert len(mmpgd.detector(name).detect(replace(drawn.problem, received=noise, n_active=0)).decide()) == 0


@pytest.mark.parametrize("name", ["block-cd", "cluster-cd", "rcwo", "rcl-mp"])
@pytest.mark.parametrize(("gain", "pilot_norm"), [(1e-14, 1), (1e9, 1), (1e-12, 30**0.5), (1, 1e-4)])
def test_the_other_papers_detectors_do_not_depend_on_units(name, gain, pilot_norm):
    problem = mmpgd.RayleighScenario(n_devices=40, n_active=6, n_antennas=8, snr_db=-5).draw().problem
    scaled = replace(
        problem,
        pool=mmpgd.Pool(pilots=problem.pool.pilots * pilot_norm, isotropic=problem.pool.isotropic * gain),
        received=problem.received * pilot_norm * gain**0.5,
        noise_variance=problem.noise_variance * pilot_norm**2 * gain,
    )
    plain, found = (mmpgd.detector(name).detect(one) for one in (problem, scaled))
    np.testing.assert_allclose(found.scores / gain, plain.scores, atol=1e-8)
    assert found.decide().tolist() == plain.decide().tolist()


@pytest.mark.parametrize("name", ["block-cd", "cluster-cd", "rcwo", "rcl-mp"])
@pytest.mark.parametrize("snr_db", [30, 60])
def test_the_other_papers_detectors_miss_nobody_at_a_high_snr(name, snr_db):
    drawn = mmpgd.RayleighScenario(n_devices=40, n_active=6, n_antennas=16, snr_db=snr_db).draw()
    assert drawn.active[mmpgd.detector(name).detect(drawn.problem).top(6)].all()
