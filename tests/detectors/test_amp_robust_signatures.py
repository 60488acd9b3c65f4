"""amp-robust with signatures, link gains and impulses, against exhaustive searches and dense formulas."""

import itertools
from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, softmax
from sites import with_means

import mmpgd
from mmpgd.likelihood.lmmse import lmmse
from mmpgd.likelihood.model import Model

ROBUST = mmpgd.detector("amp-robust")
FEW = {"n_devices": 5, "n_active": 2, "pilot_length": 5, "activity": "bernoulli"}
MEDIUM = mmpgd.Scenario(n_devices=80, n_active=8, n_antennas=32, pilot_length=16, n_scatterers=4, phase_error_deg=180)


def exhaustive(problem):
    """Return each device's posterior over being inactive and each way to transmit, (N, 1 + ways)."""
    pool, (L, M), N, rate = problem.pool, problem.received.shape, problem.pool.n_devices, problem.activity_rate
    signatures = pool.pilots[..., None] if pool.signatures is None else pool.signatures
    gains = np.ones((N, 1)) if pool.link_gains is None else pool.link_gains
    R = np.eye(M) * (pool.isotropic[:, None] * np.repeat(gains, M // gains.shape[1], axis=1))[:, None] + 0j
    R += 0 if pool.factors is None else pool.factors @ pool.factors.conj().mT
    means = np.einsum("nm,lnq->nqml", np.zeros((N, M)) if pool.mean is None else pool.mean, signatures)
    parts = np.einsum("nab,lnq,knq->nqalbk", R, signatures, signatures.conj())
    if pool.sends == "all":
        means, parts = means.sum(1, keepdims=True), parts.sum(1, keepdims=True)
    ways = means.shape[1]
    states = np.array(list(itertools.product(range(ways + 1), repeat=N)))
    sent = (states[..., None] == np.arange(1, ways + 1)).reshape(len(states), -1).astype(float)
    sigmas = np.tensordot(sent, parts.reshape(N * ways, M * L, M * L), 1) + problem.noise_variance * np.eye(M * L)
    residuals = problem.received.ravel("F") - sent @ means.reshape(N * ways, -1)
    costs = np.vecdot(residuals, np.linalg.solve(sigmas, residuals[..., None])[..., 0]).real
    posterior = softmax(np.log(rate / ways / (1 - rate)) * sent.sum(1) - costs - np.linalg.slogdet(sigmas)[1])
    return np.tensordot(posterior, states[..., None] == np.arange(ways + 1), 1)


@pytest.mark.parametrize(
    "scenario",
    [
        mmpgd.Scenario(**FEW, n_antennas=4, n_scatterers=2, max_delay=2, snr_db=0),
        mmpgd.RayleighScenario(**FEW, n_antennas=4, max_frequency_offset=0.25, snr_db=-3),
        mmpgd.RayleighScenario(**FEW, n_antennas=4, data_bits=1, pilots="iid-gaussian", snr_db=-2),
        mmpgd.RayleighScenario(**FEW, n_antennas=4, n_taps=2, snr_db=-2),
        mmpgd.CellFreeScenario(**FEW, n_access_points=3, side_m=300, snr_db=0),
        mmpgd.CellFreeScenario(**FEW, n_access_points=2, side_m=300, snr_db=0, max_delay=1),
    ],
    ids=["delays", "offsets", "data", "taps", "link-gains", "link-gains-and-delays"],
)
def test_its_probabilities_and_signatures_are_near_those_of_an_exhaustive_search(scenario):
    gaps, blind_gaps, named, best = [], [], [], []
    for trial in range(10):
        problem = scenario.draw(seed=1, trial=trial).problem
        exact, found = exhaustive(problem), ROBUST.detect(problem)
        blind = replace(problem, pool=replace(problem.pool, signatures=None, sends="one", link_gains=None))
        gaps.append(np.abs(expit(found.scores) - (1 - exact[:, 0])))
        blind_gaps.append(np.abs(expit(ROBUST.detect(blind).scores) - (1 - exact[:, 0])))
        assert (found.signature is None) == (exact.shape[1] == 2)
        named.append(exact[np.arange(5), 1 if found.signature is None else 1 + found.signature])
        best.append(exact[:, 1:].max(1))
    assert np.mean(gaps) < 0.05 and np.mean(gaps) < np.mean(blind_gaps)
    assert np.sum(named) > 0.95 * np.sum(best)


def sites_of(seed, D):
    model, random = Model.of(dense.problem("mixed", seed)), np.random.default_rng(seed)
    U, mean, variance = (
        np.linalg.qr(dense.gaussian(random, 7, 7))[0],
        dense.gaussian(random, 9, 7),
        random.random((9, D + 1)),
    )
    mean[2], variance[2] = 0, 0  # a signature that was dropped has no site
    variance[variance > 0] += 0.01
    return model, U, mean, variance, with_means(model, U[:, :D], mean, variance)


@settings(max_examples=15)
@given(st.integers(0, 2**31), st.integers(0, 2))
def test_a_signatures_cavity_is_without_all_sites_of_its_device(seed, D):
    model, U, mean, variance, sites = sites_of(seed, D)
    S, cavities = model.pilots, sites.cavities()
    sites.remove_own_sites(cavities, np.array([0, 4, 5, 9]))
    for own in (np.arange(4), np.array([4]), np.arange(5, 9)):
        others = np.delete(np.arange(9), own)
        for k in range(7):
            A = (S[:, others] * variance[others, min(k, D)]) @ S[:, others].conj().T + model.noise_variance * np.eye(4)
            b, residual = (
                np.linalg.solve(A, S[:, own]).T,
                (model.received - S[:, others] @ mean[others]) @ U[:, k].conj(),
            )
            c = np.vecdot(S[:, own].T, b).real
            assert cavities.noise[own, min(k, D)] == pytest.approx(1 / c)
            assert cavities.observed()[own] @ U[:, k].conj() == pytest.approx(np.vecdot(b, residual) / c)


@pytest.mark.parametrize("D", [0, 2])
def test_the_slope_in_a_sequence_equals_finite_differences(D):
    model, U, mean, variance, sites = sites_of(3, D)
    change, groups = dense.gaussian(np.random.default_rng(0), 4), np.minimum(np.arange(7), D)

    def solved(theta):
        S = model.pilots + theta * np.outer(change, np.arange(9) == 0)
        A = np.einsum("ln,nk,jn->klj", S, variance[:, groups], S.conj()) + model.noise_variance * np.eye(4)
        E = ((model.received - S @ mean) @ U.conj()).T
        Z = np.linalg.solve(A, E[..., None])[..., 0]
        return Z, -np.vdot(E, Z).real - np.linalg.slogdet(A)[1].sum()

    posterior = mean[0] + U @ (variance[0, groups] * (solved(0)[0] @ model.pilots[:, 0].conj()))
    sites.solve()
    gradient = sites.sequence_gradient(np.array([0]), change[None, None], posterior[None])[0]
    assert gradient[0, 0] == pytest.approx((solved(1e-6)[1] - solved(-1e-6)[1]) / 2e-6, rel=1e-5)


def test_far_above_the_noise_offsets_between_grid_values_cause_no_errors():
    errors = []
    for trial in range(4):
        drawn = replace(MEDIUM, max_frequency_offset=0.75, max_delay=1, snr_db=25).draw(seed=1, trial=trial)
        found = ROBUST.detect(replace(drawn.problem, n_active=None))
        assert set(found.decide()) == set(np.flatnonzero(drawn.active))
        assert drawn.has_signature(found.signature)[drawn.active].all()
        devices = np.flatnonzero(drawn.active)
        on_grid = lmmse(drawn.problem, devices, drawn.signature)
        errors += [np.linalg.norm(one - drawn.channels[devices]) for one in (found.channels[devices], on_grid)]
    assert sum(errors[0::2]) < sum(errors[1::2])  # Its channels beat those fitted to the nearest grid values.


def test_signatures_need_no_statistics_and_no_particular_units():
    drawn = replace(MEDIUM, max_delay=2, snr_db=15, statistics="none").draw(seed=1)
    problem, found = drawn.problem, ROBUST.detect(drawn.problem)
    assert drawn.active[found.top(8)].all() and drawn.has_signature(found.signature)[drawn.active].all()
    pool = mmpgd.Pool(pilots=problem.pool.pilots * 8, signatures=problem.pool.signatures * 8)
    scaled = replace(
        problem, pool=pool, received=problem.received / 2**20, noise_variance=problem.noise_variance / 2**40
    )
    assert expit(ROBUST.detect(scaled).scores) == pytest.approx(expit(found.scores), abs=1e-3)


@pytest.mark.parametrize(("impulses", "rate"), [("sample", 0.03), ("symbol", 0.15)])
@pytest.mark.parametrize("impulse_db", [25, 50])
def test_it_finds_the_impulses_and_says_so(impulses, rate, impulse_db):
    for trial in range(3):
        drawn = replace(MEDIUM, impulses=impulses, impulse_rate=rate, impulse_db=impulse_db, snr_db=5).draw(
            seed=1, trial=trial
        )
        hit = drawn.problem.received != drawn.true_problem().received
        found = ROBUST.detect(drawn.problem)
        status = {name: float(x) for name, x in (part.split("=") for part in found.status.split(", ")[1:])}
        assert drawn.active[found.top(8)].all()
        assert status.get(f"impulse_{impulses}s", 0) == pytest.approx(
            (hit if impulses == "sample" else hit[:, 0]).sum(), rel=0.2
        )
        assert not hit.any() or status["impulse_db"] == pytest.approx(impulse_db, abs=3)


@pytest.mark.parametrize(
    "fields", [{}, {"statistics": "none", "snr_db": 10}, {"noise_error_db": -15}, {"moved_fraction": 1}], ids=str
)
def test_wrong_statistics_are_not_taken_for_impulses(fields):
    for trial in range(6):
        assert "impulse" not in ROBUST.detect(replace(MEDIUM, **fields).draw(seed=1, trial=trial).problem).status
