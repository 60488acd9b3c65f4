"""The doubted prior and the cavities, against dense Gaussians summed over a fine grid."""

import math

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

import mmpgd
from mmpgd.detectors.passing.cavities import Cavities, Sites
from mmpgd.detectors.passing.doubted import Doubted
from mmpgd.detectors.passing.errors import LADDERS, Errors, Ramps, gain_prior
from mmpgd.detectors.passing.loop import with_unit_pilots
from mmpgd.detectors.passing.relocation import shared_directions
from mmpgd.likelihood.model import Model
from mmpgd.scenarios.array import LinearArray

M = 12
errors = st.builds(Errors, **{kind: st.integers(0, len(ladder) - 1) for kind, ladder in LADDERS.items()})


def log_gaussian(x, covariance):
    return -np.linalg.slogdet(covariance)[1] - np.vecdot(x, x @ np.linalg.inv(covariance).T).real


def integrated(model, R_factors, prior, n, r, T, errors):
    """Return the log-likelihood ratio, and an active device's posterior mean and covariance."""
    kappa, moved = errors.value("phase"), errors.value("moved")
    phases = np.zeros(1) if kappa == math.inf else np.linspace(-np.pi, np.pi, 180, endpoint=False)
    phase_prior = np.zeros(1) if kappa == math.inf else kappa * np.cos(phases) - logsumexp(kappa * np.cos(phases))
    R = (model.isotropic[n] + moved * R_factors.trace().real / M) * np.eye(M) + (1 - moved) * R_factors
    sights = (np.exp(1j * phases)[:, None, None] * prior.ramps.vectors * model.mean[n]).reshape(-1, M)
    sight_prior = (phase_prior[:, None] + prior.ramps.prior(errors.value("angle"))[n]).ravel()
    logs, means, covariances = [], [], []
    for u, weight in zip(*gain_prior(errors.value("gain")), strict=True):
        gain = u * u * R @ np.linalg.inv(u * u * R + T)
        logs.append(weight + sight_prior + log_gaussian(r - u * sights, u * u * R + T))
        means.append(u * sights + (r - u * sights) @ gain.T)
        covariances.append(gain @ T)
    posterior, means = softmax(logs), np.array(means)
    mean = np.einsum("gk,gkm->m", posterior, means)
    second = np.tensordot(posterior.sum(1), covariances, 1) + sum(
        (m.T * p) @ m.conj() for m, p in zip(means, posterior, strict=True)
    )
    return logsumexp(logs) - log_gaussian(r, T), mean, second


@settings(max_examples=25)
@given(st.sampled_from(dense.KINDS), st.integers(0, 2**31), st.integers(0, 3), errors)
def test_ratio_and_moments_equal_numerical_integration(kind, seed, D, errors):
    problem, random = dense.problem(kind, seed, N=2, M=M), np.random.default_rng(seed)
    model, U = Model.of(problem), np.linalg.qr(dense.gaussian(random, M, M))[0][:, :D]
    r, noise = model.mean * 1j + dense.gaussian(random, 2, M), random.uniform(0.5, 3, (2, D + 1))
    outside = np.eye(M) - U @ U.conj().T
    prior, seen = Doubted(model, U), Cavities(r @ U.conj(), r @ outside.T, noise)
    terms = prior.terms(seen, prior.products(seen, errors), np.arange(2), errors)
    ratios, weights, turns = prior.integrate(terms, errors)
    channels, variance = prior.moments(seen, terms, 0.7 * weights, turns)
    for n, F in enumerate(problem.pool.factors):
        T = (U * noise[n, :D]) @ U.conj().T + noise[n, D] * outside
        ratio, mean, second = integrated(model, F @ F.conj().T, prior, n, r[n], T, errors)
        assert ratios[n] == pytest.approx(ratio, abs=1e-5)
        np.testing.assert_allclose(channels[n], 0.7 * mean, atol=1e-4)
        if errors.phase == errors.angle == 0:  # otherwise the line of sight's variance is spread evenly, on purpose
            covariance = 0.7 * second - 0.49 * np.outer(mean, mean.conj())
            exact = [*(U.conj().T @ covariance @ U).diagonal(), (outside @ covariance).trace() / (M - D)]
            np.testing.assert_allclose(variance[n], np.real(exact), atol=1e-4)


def test_the_line_of_sights_variance_has_the_right_total():
    problem, errors = dense.problem("far", 1, N=2, M=M), Errors(phase=4, angle=5)
    model, r = Model.of(problem), 0.3j * problem.pool.mean
    prior, seen = Doubted(model, np.zeros((M, 0), complex)), Cavities(r[:, :0].copy(), r, np.full((2, 1), 2.0))
    terms = prior.terms(seen, prior.products(seen, errors), np.arange(2), errors)
    variance = prior.moments(seen, terms, *prior.integrate(terms, errors)[1:])[1]
    _, mean, second = integrated(model, np.zeros((M, M)), prior, 0, r[0], 2 * np.eye(M), errors)
    assert M * variance[0, 0] == pytest.approx(second.trace().real - np.vdot(mean, mean).real, rel=1e-5)


@given(st.integers(0, 2**31), st.integers(0, 2))
def test_a_cavity_is_the_best_linear_estimate_without_the_devices_own_site(seed, D):
    model, random = with_unit_pilots(Model.of(dense.problem("mixed", seed))), np.random.default_rng(seed)
    S, U = model.pilots, np.linalg.qr(dense.gaussian(random, 7, 7))[0]
    mean, variance = dense.gaussian(random, 9, 7), random.uniform(0.01, 2, (9, D + 1))
    sites = Sites(model, U[:, :D], mean, variance)
    seen = sites.cavities()
    for k, others in enumerate(variance[1:, np.minimum(np.arange(7), D)].T):
        b = np.linalg.solve((S[:, 1:] * others) @ S[:, 1:].conj().T + model.noise_variance * np.eye(4), S[:, 0])
        c, residual = np.vdot(S[:, 0], b).real, (model.received - S[:, 1:] @ mean[1:]) @ U[:, k].conj()
        assert seen.noise[0, min(k, D)] == pytest.approx(1 / c)
        assert sites.observed(seen)[0] @ U[:, k].conj() == pytest.approx(np.vdot(b, residual) / c)


@pytest.mark.parametrize("angle_deg", [0, 40, 70, 140])
def test_ramps_follow_a_real_angle_error_and_their_prior_its_size(angle_deg):
    array, error = LinearArray(64, 0.1), np.radians(3.0)
    stored, true = (array.steering(np.array([40.0]), np.radians([angle_deg]) + x) for x in (0, error))
    ramps = Ramps(stored)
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
    assert Ramps(Model.of(mmpgd.Scenario(rician_db=-math.inf).draw().problem).mean).vectors.shape == (1, 64)
