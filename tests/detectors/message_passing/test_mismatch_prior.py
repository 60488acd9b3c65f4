"""The mismatch prior and the cavities, against dense Gaussians summed over a fine grid."""

import math

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from sites import with_means

import mmpgd
from mmpgd.detectors.message_passing.cavities import Cavities, Moments, group_energies, group_sizes
from mmpgd.detectors.message_passing.loop import with_unit_pilots
from mmpgd.detectors.message_passing.mismatch_grid import GRIDS, Mismatch, PhaseRamps, gain_prior
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.detectors.message_passing.moved_scatterers import shared_directions
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.likelihood.model import Model
from mmpgd.scenarios.array import LinearArray

M = 12
mismatch = st.builds(Mismatch, **{kind: st.integers(0, len(grid) - 1) for kind, grid in GRIDS.items()})


def log_gaussian(x, covariance):
    return -np.linalg.slogdet(covariance)[1] - np.vecdot(x, x @ np.linalg.inv(covariance).T).real


def integrated(model, R_factors, prior, n, r, T, mismatch):
    """Return the log-likelihood ratio, and an active device's posterior mean and covariance."""
    kappa, moved = mismatch.value("phase"), mismatch.value("moved")
    phases = np.zeros(1) if kappa == math.inf else np.linspace(-np.pi, np.pi, 180, endpoint=False)
    phase_prior = np.zeros(1) if kappa == math.inf else kappa * np.cos(phases) - logsumexp(kappa * np.cos(phases))
    R = (model.isotropic[n] + moved * R_factors.trace().real / M) * np.eye(M) + (1 - moved) * R_factors
    lines_of_sight = (np.exp(1j * phases)[:, None, None] * prior.ramps.vectors * model.mean[n]).reshape(-1, M)
    line_of_sight_prior = (phase_prior[:, None] + prior.ramps.prior(mismatch.value("angle"))[n]).ravel()
    logs, means, covariances = [], [], []
    for u, weight in zip(*gain_prior(mismatch.value("gain")), strict=True):
        gain = u * u * R @ np.linalg.inv(u * u * R + T)
        logs.append(weight + line_of_sight_prior + log_gaussian(r - u * lines_of_sight, u * u * R + T))
        means.append(u * lines_of_sight + (r - u * lines_of_sight) @ gain.T)
        covariances.append(gain @ T)
    posterior, means = softmax(logs), np.array(means)
    mean = np.einsum("gk,gkm->m", posterior, means)
    second = np.tensordot(posterior.sum(1), covariances, 1) + sum(
        (m.T * p) @ m.conj() for m, p in zip(means, posterior, strict=True)
    )
    return logsumexp(logs) - log_gaussian(r, T), mean, second


def posterior(problem, cavities, mismatch, active=1.0):
    """Return the prior, its log-likelihood ratios, and the posterior's means and variances."""
    U, rows, moments = cavities.directions, np.arange(2), Moments.zeros(cavities)
    prior = MismatchPrior(Profiles.stored(problem.pool, np.ones(2), M), U, np.zeros(U.shape[1] + 1))
    terms = prior.terms(cavities, rows, rows, mismatch)
    ratios, weights, phase_rotations = prior.integrate(terms, mismatch)
    prior.add_moments(cavities, terms, active * weights, phase_rotations, moments)
    variance = moments.power - group_energies(moments.along, moments.rest) / group_sizes(U)
    return prior, ratios, moments.rest + moments.along @ U.T, variance


@settings(max_examples=25)
@given(st.sampled_from(dense.KINDS), st.integers(0, 2**31), st.integers(0, 3), mismatch)
def test_ratio_and_moments_equal_numerical_integration(kind, seed, D, mismatch):
    problem, random = dense.problem(kind, seed, N=2, M=M), np.random.default_rng(seed)
    model, U = Model.of(problem), np.linalg.qr(dense.gaussian(random, M, M))[0][:, :D]
    r, noise = model.mean * 1j + dense.gaussian(random, 2, M), random.uniform(0.5, 3, (2, D + 1))
    outside = np.eye(M) - U @ U.conj().T
    prior, ratios, channels, variance = posterior(
        problem, Cavities(r @ U.conj(), r @ outside.T, noise, U), mismatch, 0.7
    )
    for n, F in enumerate(problem.pool.factors):
        T = (U * noise[n, :D]) @ U.conj().T + noise[n, D] * outside
        ratio, mean, second = integrated(model, F @ F.conj().T, prior, n, r[n], T, mismatch)
        assert ratios[n] == pytest.approx(ratio, abs=1e-5)
        np.testing.assert_allclose(channels[n], 0.7 * mean, atol=1e-4)
        if mismatch.phase == mismatch.angle == 0:  # otherwise the line of sight's variance is spread evenly, on purpose
            covariance = 0.7 * second - 0.49 * np.outer(mean, mean.conj())
            exact = [*(U.conj().T @ covariance @ U).diagonal(), (outside @ covariance).trace() / (M - D)]
            np.testing.assert_allclose(variance[n], np.real(exact), atol=1e-4)


def test_the_line_of_sights_variance_has_the_right_total():
    problem, mismatch = dense.problem("far", 1, N=2, M=M), Mismatch(phase=4, angle=5)
    model, r = Model.of(problem), 0.3j * problem.pool.mean
    cavities = Cavities(r[:, :0].copy(), r, np.full((2, 1), 2.0), np.zeros((M, 0), complex))
    prior, _, _, variance = posterior(problem, cavities, mismatch)
    _, mean, second = integrated(model, np.zeros((M, M)), prior, 0, r[0], 2 * np.eye(M), mismatch)
    assert M * variance[0, 0] == pytest.approx(second.trace().real - np.vdot(mean, mean).real, rel=1e-5)


@given(st.integers(0, 2**31), st.integers(0, 2))
def test_a_cavity_is_the_best_linear_estimate_without_the_devices_own_site(seed, D):
    model, random = with_unit_pilots(Model.of(dense.problem("mixed", seed))), np.random.default_rng(seed)
    S, U = model.pilots, np.linalg.qr(dense.gaussian(random, 7, 7))[0]
    mean, variance = dense.gaussian(random, 9, 7), random.uniform(0.01, 2, (9, D + 1))
    sites = with_means(model, U[:, :D], mean, variance)
    cavities = sites.cavities()
    for k, others in enumerate(variance[1:, np.minimum(np.arange(7), D)].T):
        b = np.linalg.solve((S[:, 1:] * others) @ S[:, 1:].conj().T + model.noise_variance * np.eye(4), S[:, 0])
        c, residual = np.vdot(S[:, 0], b).real, (model.received - S[:, 1:] @ mean[1:]) @ U[:, k].conj()
        assert cavities.noise[0, min(k, D)] == pytest.approx(1 / c)
        assert cavities.observed()[0] @ U[:, k].conj() == pytest.approx(np.vdot(b, residual) / c)


@pytest.mark.parametrize("angle_deg", [0, 40, 70, 140])
def test_ramps_follow_a_real_angle_error_and_their_prior_its_size(angle_deg):
    array, error = LinearArray(64, 0.1), np.radians(3.0)
    stored, true = (array.steering(np.array([40.0]), np.radians([angle_deg]) + x) for x in (0, error))
    ramps = PhaseRamps(stored, np.ones(1, bool))
    match = np.abs((ramps.vectors * stored).conj() @ true[0])
    assert match.max() > 0.97
    offsets = np.arange(-ramps.side, ramps.side + 1)
    assert np.sqrt(np.exp(ramps.prior(3.0)[0]) @ offsets**2) == pytest.approx(
        128 * error * abs(np.cos(np.radians(angle_deg))), rel=0.1
    )


@pytest.mark.parametrize("linear", [True, False])
def test_a_shared_direction_is_found_on_any_array_and_none_in_noise(linear):
    random = np.random.default_rng(1)
    direction = (
        LinearArray(64, 0.1).steering(np.array(20.0), np.array(0.4)) if linear else dense.gaussian(random, 64) / 8
    )
    direction, noise = direction / np.linalg.norm(direction), dense.gaussian(random, 16, 64)
    found, _ = shared_directions(noise + 8 * dense.gaussian(random, 16, 1) * direction)
    assert np.linalg.norm(np.linalg.qr(found.T)[0].conj().T @ direction) > 0.95
    assert len(shared_directions(noise)[0]) == 0


def test_a_pool_without_means_has_one_ramp():
    mean = Model.of(mmpgd.Scenario(rician_db=-math.inf).draw().problem).mean
    assert PhaseRamps(mean, np.ones(len(mean), bool)).vectors.shape == (1, 64)
