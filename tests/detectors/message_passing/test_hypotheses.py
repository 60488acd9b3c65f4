"""The two hypotheses' likelihood ratios and posterior moments, against dense sums over the phase and the levels."""

import numpy as np
from dense import gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from mmpgd.detectors.message_passing.cavities import Cavities, Moments, group_sizes, split
from mmpgd.detectors.message_passing.mismatch_grid import Mismatch
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.detectors.message_passing.population import LEVELS, Levels, Population, PopulationPosterior
from mmpgd.detectors.message_passing.profiles import Profiles

M = 6


def cavity(random, D):
    """Return directions, a cavity's r, and its noise as numbers and as a matrix."""
    U, noise = np.linalg.qr(gaussian(random, M, M)).Q[:, :D], random.uniform(0.5, 2, D + 1)
    return U, 2 * gaussian(random, M), noise, on_groups(U, noise)


def on_groups(U, values):
    return values[-1] * np.eye(M) + (U * (values[:-1] - values[-1])) @ U.conj().T


def assert_is_the_posterior(ratios, estimate, U, r, T, log_weights, means, covariances, even=False):
    """The prior is a mixture of Gaussians. With ``even``, a line of sight's variance is spread evenly, on purpose."""

    def log_density(x, C):
        return -np.linalg.slogdet(C)[1] - np.vecdot(x, np.linalg.solve(C, x[..., None])[..., 0]).real

    each = log_weights + log_density(r - means, covariances + T) - log_density(r, T)
    gains = covariances @ np.linalg.inv(covariances + T)
    given_each = means + (gains @ (r - means)[..., None])[..., 0]
    second = np.tensordot(softmax(each), gains @ T + given_each[:, :, None] * given_each[:, None].conj(), 1)
    along = (U.conj().T @ second @ U).diagonal().real
    power = np.append(along, (second.trace().real - along.sum()) / (M - U.shape[1]))
    np.testing.assert_allclose(ratios[0], logsumexp(each), atol=1e-8)
    np.testing.assert_allclose(estimate.rest[0] + U @ estimate.along[0], softmax(each) @ given_each, atol=1e-8)
    if not even or (U.shape[1] == 0 and np.allclose(covariances[0], covariances[0, 0, 0] * np.eye(M))):
        np.testing.assert_allclose(estimate.power[0], power, atol=1e-7)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), D=st.integers(0, 3), rank=st.integers(0, 3), floor=st.sampled_from([0, 0.7]))
def test_a_learnt_profile_is_a_mixture_over_the_phase_of_its_line_of_sight(seed, D, rank, floor):
    random = np.random.default_rng(seed)
    U, r, noise, T = cavity(random, D)
    columns, spectrum, shared = gaussian(random, rank + 1, M), random.uniform(1, 3, D + 1), random.uniform(0, 2)
    prior = MismatchPrior(
        Profiles(columns[None], np.array([[floor]]), np.array([shared]), np.ones(1, bool)), U, spectrum
    )
    R = floor * np.eye(M) + columns[:-1].T @ columns[:-1].conj() + shared * (U * spectrum[:-1]) @ U.conj().T
    means = np.exp(2j * np.pi * np.arange(200) / 200)[:, None] * columns[-1]
    cavities, row, errors = Cavities(*split(r[None], U), noise[None], U), np.arange(1), Mismatch(moved=3, gain=2)
    terms, estimate = (
        prior.terms(cavities, row, row, errors),
        Moments.zeros(cavities),
    )
    ratios, *posterior = prior.integrate(terms, errors)
    prior.add_moments(cavities, terms, *posterior, estimate)
    assert_is_the_posterior(ratios, estimate, U, r, T, -np.log(200), means, np.array([R] * 200), even=True)


@settings(max_examples=10)
@given(seed=st.integers(0, 999), D=st.integers(1, 3))
def test_the_population_is_a_mixture_over_its_two_levels(seed, D):
    random = np.random.default_rng(seed)
    U, r, noise, T = cavity(random, D)
    population, counts = Population(U, random.uniform(1, 3, D + 1)), np.zeros((len(LEVELS), len(LEVELS)))
    pairs, weights = [(29, 27), (33, 27), (31, 32)], random.dirichlet(np.ones(3))
    counts[tuple(zip(*pairs, strict=True))] = 1e14 * weights
    shape = population.spectrum[:-1] / population.spectrum[:-1].mean()
    covariances = np.array([on_groups(U, np.append(LEVELS[u] * shape, LEVELS[v])) for u, v in pairs])
    cavities = Cavities(*split(r[None], U), noise[None], U)
    found = PopulationPosterior(population, Levels(population, np.ones(1), (0.01, 100), counts, 0), cavities)
    found.add_moments(np.ones(1), estimate := Moments.zeros(cavities), group_sizes(U))
    assert_is_the_posterior(found.ratios, estimate, U, r, T, np.log(weights), np.zeros((3, M)), covariances)
