from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize

import mmpgd


def cost(problem, x):
    S, M = problem.pool.pilots, problem.received.shape[1]
    g = np.trace(dense.covariances(problem.pool), axis1=1, axis2=2).real / M
    C = problem.noise_variance * np.eye(len(S)) + (S * (np.abs(x) ** 2 * g)) @ S.conj().T
    E = problem.received - (S * x) @ problem.pool.mean
    return M * np.linalg.slogdet(C)[1] + np.vdot(E, np.linalg.solve(C, E)).real


@settings(max_examples=20)
@given(dense.problems)
def test_each_step_is_the_numerical_minimum_along_its_amplitude(problem):
    """The second sweep's step of a device sees the earlier devices' new amplitudes, and the later ones' old."""
    old, new = (mmpgd.detector("phase-ml", sweeps=k, tolerance=0).amplitudes(problem)[0] for k in (1, 2))
    n = len(old) // 2

    def along(pair):
        return cost(problem, np.concatenate([new[:n], [complex(*pair)], old[n + 1 :]]))

    least = min(minimize(along, start).fun for start in ([1, 0.1], [-0.5, -1]))
    assert least - 1e-5 <= along([new[n].real, new[n].imag]) <= least + 1e-9


@pytest.mark.parametrize("kind", ["far", "mixed", "per-device"])
def test_it_ends_at_a_minimum_over_all_amplitudes(kind):
    problem = dense.problem(kind, 1, N=6, L=5)
    x, _, converged = mmpgd.detector("phase-ml", sweeps=5000, tolerance=1e-9).amplitudes(problem)
    start = (x + 0.02 * dense.gaussian(np.random.default_rng(0), 6)).view(float)
    found = minimize(lambda pairs: cost(problem, pairs.copy().view(complex)), start, tol=1e-10)
    assert converged
    np.testing.assert_allclose(found.x.view(complex), x, atol=1e-4)


def test_the_stored_phases_do_not_matter():
    scenario = mmpgd.Scenario(n_devices=40, n_active=5, n_antennas=16, pilot_length=10)
    right, rotated = (replace(scenario, phase_error_deg=x).draw().problem for x in (0, 180))
    np.testing.assert_allclose(*(mmpgd.detector("phase-ml").detect(p).scores for p in (right, rotated)), atol=1e-9)


def test_the_authors_start_is_the_regularised_fit_and_their_score_the_channels_norm():
    problem = dense.problem("far", 2, N=6, L=5)
    atoms = dense.moments(problem)[0].T
    gram = atoms.conj().T @ atoms + problem.noise_variance / 0.1 * np.eye(6)
    start = np.linalg.solve(gram, atoms.conj().T @ problem.received.ravel("F"))
    theirs = mmpgd.detector("phase-ml", sweeps=1, start="ridge", score="channel")
    x = theirs.amplitudes(problem)[0]
    for n in range(6):

        def along(pair, n=n):
            return cost(problem, np.concatenate([x[:n], [complex(*pair)], start[n + 1 :]]))

        np.testing.assert_allclose(complex(*minimize(along, [1, 0.1], tol=1e-10).x), x[n], atol=1e-5)
    norms = np.sqrt(np.linalg.norm(problem.pool.mean, axis=1) ** 2 + 7 * problem.pool.isotropic)
    np.testing.assert_allclose(theirs.detect(problem).scores, np.abs(x) * norms)
