import dense
import numpy as np
import pytest
from hypothesis import given

import mmpgd
from mmpgd.likelihood import EVALUATORS


def as_printed(problem, iterations):
    gamma, curvature = np.full(problem.pool.n_devices, problem.n_active / problem.pool.n_devices), 20
    for _ in range(iterations):
        value, gradient = dense.likelihood(problem, gamma)
        while True:
            step = np.clip(gamma - gradient / curvature, 0, 1) - gamma
            if dense.likelihood(problem, gamma + step)[0] <= value + gradient @ step + curvature / 2 * step @ step:
                break
            curvature *= 1.5
        gamma = gamma + step
    return gamma


@pytest.mark.parametrize("scatterers", ["shared", "per-device"])
def test_iterates_are_algorithm_1s(scatterers):
    sizes = {"n_devices": 30, "n_active": 5, "n_antennas": 12, "pilot_length": 7, "n_scatterers": 4, "snr_db": 10}
    problem = mmpgd.Scenario(**sizes, scatterers=scatterers).draw().problem
    expected = as_printed(problem, 25)
    for evaluator in EVALUATORS:
        found = mmpgd.detector("mm-pgd", evaluator=evaluator).detect(problem)
        np.testing.assert_allclose(found.scores, expected, atol=1e-9, rtol=0)
        assert (found.iterations, len(found.objective), found.converged) == (25, 26, False)


@given(dense.problems)
def test_evaluators_end_at_one_gamma_and_descent_is_monotone(problem):
    reference, *others = (mmpgd.detector("mm-pgd", evaluator=name).detect(problem) for name in EVALUATORS)
    for found in others:
        np.testing.assert_allclose(found.scores, reference.scores, atol=1e-9, rtol=0)
        assert np.diff(found.objective).max(initial=0) <= 1e-13 * (
            np.abs(found.objective).max() + problem.received.size
        )
    assert reference.objective[-1] == pytest.approx(dense.likelihood(problem, reference.scores)[0], abs=1e-8)


@pytest.mark.parametrize("kind", dense.KINDS)
def test_mm_pgd_and_nf_cd_reach_stationary_points_of_the_dense_likelihood(kind):
    problem = dense.problem(kind, 1, noise=1)
    for detector in (mmpgd.detector("mm-pgd", iterations=10**5, tolerance=1e-8), mmpgd.detector("nf-cd")):
        found = detector.detect(problem)
        gradient = dense.likelihood(problem, found.scores)[1]
        assert found.converged
        assert np.abs(found.scores - np.clip(found.scores - gradient, 0, 1)).max() < 1e-3
        assert np.diff(found.objective).max() < 1e-10


def test_units_do_not_matter():
    problem = dense.problem("both", 2)
    pool, unit = problem.pool, 1e-7
    scaled = mmpgd.Pool(
        pilots=pool.pilots, mean=pool.mean * unit, isotropic=pool.isotropic * unit**2, factors=pool.factors * unit
    )
    physical = mmpgd.Problem(pool=scaled, received=problem.received * unit, noise_variance=0.3 * unit**2, n_active=3)
    for name in ("mm-pgd", "amp-map", "nf-cd", "cwo-mmle"):
        np.testing.assert_allclose(*(mmpgd.detector(name).detect(p).scores for p in (problem, physical)), atol=1e-7)


@pytest.mark.parametrize("options", [{"iterations": 0}, {"iteration": 5}, {"evaluator": "qr"}, {"backtracking": 1}])
def test_bad_options_are_named(options):
    with pytest.raises(mmpgd.InputError, match=next(iter(options))):
        mmpgd.detector("mm-pgd", **options)
