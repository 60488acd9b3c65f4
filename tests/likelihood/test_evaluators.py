from dataclasses import replace
from unittest import mock

import dense
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import mmpgd
from mmpgd.likelihood import EVALUATORS, block_factorisation, hermitian, packed
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.system.limits import as_worker_with

seeds = st.integers(0, 2**31)


def awkward_gamma(problem, seed):
    random, N = np.random.default_rng(seed), problem.pool.n_devices
    special = random.choice([0, 0, 1, 5e-324, 1e-200, 1e-17, 1e-9, 1e-4], N)
    return np.where(random.random(N) < random.choice([0, 0.5, 1]), special, random.random(N))


@pytest.mark.parametrize("name", EVALUATORS)
@given(dense.problems, seeds)
def test_value_and_gradient_are_the_dense_formulas(name, problem, seed):
    gamma = awkward_gamma(problem, seed)
    value, gradient = dense.likelihood(problem, gamma)
    found, close = EVALUATORS[name](Model.of(problem)).evaluate(gamma), {"rel": 1e-9, "abs": 1e-9}
    assert found.value == pytest.approx(value, **close)
    assert found.gradient() == pytest.approx(gradient, **close)
    assert found.projected_gradient() == pytest.approx(np.where(gamma > 0, gradient, np.minimum(gradient, 0)), **close)


@pytest.mark.parametrize("name", EVALUATORS)
@given(dense.problems, seeds)
def test_gradient_is_the_finite_difference(name, problem, seed):
    gamma, direction = np.random.default_rng(seed).uniform([[0.1], [-1]], [[0.9], [1]], (2, problem.pool.n_devices))
    evaluate = EVALUATORS[name](Model.of(problem)).evaluate
    difference = (evaluate(gamma + 1e-6 * direction).value - evaluate(gamma - 1e-6 * direction).value) / 2e-6
    assert evaluate(gamma).gradient() @ direction == pytest.approx(difference, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("name", ["woodbury", "subspace"])
@given(dense.problems, seeds)
def test_a_ceiling_cuts_only_values_above_it(name, problem, seed):
    gamma = awkward_gamma(problem, seed)
    value, gradient = dense.likelihood(problem, gamma)
    assert EVALUATORS[name](Model.of(problem)).evaluate(gamma, value - 0.999).value == pytest.approx(value, abs=1e-8)
    cut = EVALUATORS[name](Model.of(problem)).evaluate(gamma, -1e9)
    assert cut.value > -1e9
    assert cut.gradient() == pytest.approx(gradient, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("kind", "most"), [("near", 3), ("mixed-basis", 3), ("collinear", 3), ("far", 0)])
def test_the_shared_subspace_is_found(kind, most):
    assert rotate(Model.of(dense.problem(kind, 0, N=40, M=12, r=3))).factors.shape[1] <= most


def test_the_papers_pool_has_a_subspace_of_its_scatterers():
    assert {rotate(Model.of(mmpgd.Scenario().draw(trial=t).problem)).factors.shape[1] for t in range(20)} == {8}


@given(seeds, st.integers(1, 4), st.integers(1, 5))
def test_packed_loops_are_the_plain_products(seed, d, L):
    random = np.random.default_rng(seed)
    E, C, X = (x + x.conj().mT for x in (dense.gaussian(random, 3, n, n) for n in (d, L, d * L)))
    parts = [np.kron(e, c) for e, c in zip(E, C, strict=True)]
    np.testing.assert_allclose(
        np.tril(packed.kronecker_sum(packed.pack(E), packed.pack(C), d, L)), np.tril(sum(parts)), atol=1e-12
    )
    traces = packed.pack(E) @ packed.block_traces(np.asfortranarray(np.tril(X[0])), d, L)
    np.testing.assert_allclose(np.vecdot(traces, packed.pack(C)), [np.trace(X[0] @ p).real for p in parts], atol=1e-10)
    np.testing.assert_allclose(packed.unpack(packed.pack(C)[0], L), C[0], atol=1e-14)


def test_small_factorisations_are_lapacks():
    random = np.random.default_rng(0)
    roots, rows = dense.gaussian(random, 4, 5, 7), dense.gaussian(random, 4, 3, 5)
    matrices, whitened = roots @ roots.conj().mT, rows.copy()
    np.testing.assert_allclose(hermitian.whiten_each(matrices.copy(), whitened), np.linalg.slogdet(matrices)[1])
    np.testing.assert_allclose(whitened.mT, np.linalg.solve(np.linalg.cholesky(matrices), rows.mT))
    assert np.isnan(hermitian.whiten_each(-matrices, rows)).all()


@given(dense.problems, seeds)
def test_woodbury_without_its_whole_gram_matrix(problem, seed):
    gamma = awkward_gamma(problem, seed)
    with mock.patch.multiple("mmpgd.likelihood.woodbury", MOST_KEPT_COLUMNS=0, COLUMNS_AT_ONCE=3):
        found = EVALUATORS["woodbury"](Model.of(problem)).evaluate(gamma)
        value, gradient = dense.likelihood(problem, gamma)
        assert [found.value, *found.gradient()] == pytest.approx([value, *gradient], rel=1e-9, abs=1e-9)


def test_subspace_with_a_term_for_every_device():
    problem = dense.problem("per-device", 0, N=24, M=7, r=2)
    found, (value, gradient) = (
        EVALUATORS["subspace"](Model.of(problem)).evaluate(np.full(24, 0.3)),
        dense.likelihood(problem, np.full(24, 0.3)),
    )
    assert [found.value, *found.gradient()] == pytest.approx([value, *gradient], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("gigabytes", "expected"), [(20, "Subspace"), (0.5, "Woodbury")])
def test_auto_takes_the_quicker_evaluator_that_fits(gigabytes, expected):
    """With long pilots, subspace's table of their outer products is large, though its factorisation is the quicker."""
    model = Model.of(
        mmpgd.Scenario(n_devices=600, pilot_length=300, n_scatterers=2, n_antennas=8, near_fraction=1).draw().problem
    )
    with as_worker_with(gigabytes * 1e9), mock.patch(f"mmpgd.likelihood.auto.{expected}") as evaluator:
        assert EVALUATORS["auto"](model).evaluate(np.ones(600)) is evaluator.return_value.evaluate.return_value


@given(st.sampled_from(["near", "mixed", "both", "padded"]), seeds, st.integers(4, 12), st.sampled_from([0.003, 3]))
def test_eliminating_the_first_shared_paths_changes_nothing(kind, seed, paths, noise):
    problem = dense.problem(kind, seed, N=14, M=13, L=3, r=paths, noise=noise)
    model, gamma = rotate(Model.of(problem)), awkward_gamma(problem, seed)
    with mock.patch.object(block_factorisation, "LEAST_SIZE_TO_ELIMINATE", 0):
        assume(isinstance(block_factorisation.quickest_factorisation(model), block_factorisation.SharedPaths))
        found = EVALUATORS["subspace"](model).evaluate(gamma)
    value, gradient = dense.likelihood(problem, gamma)
    assert [found.value, *found.gradient()] == pytest.approx([value, *gradient], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("snr_db", [0, 40])
def test_the_papers_pool_has_shared_paths_and_the_same_iterates_with_them(snr_db):
    problem = mmpgd.Scenario(n_devices=60, n_active=8, snr_db=snr_db).draw(seed=1).problem
    assert isinstance(
        block_factorisation.quickest_factorisation(rotate(Model.of(problem))), block_factorisation.SharedPaths
    )
    ours, theirs = (mmpgd.detector("mm-pgd", evaluator=name).detect(problem) for name in ("subspace", "woodbury"))
    np.testing.assert_allclose(ours.scores, theirs.scores, atol=1e-9)


@pytest.mark.parametrize(("n_devices", "span"), [(11, 88), (30, 96)])
def test_unshared_factors_are_rotated_only_if_they_are_too_few_to_fill_the_space(n_devices, span):
    model = Model.of(dense.problem("near", 0, N=n_devices, M=96, L=2, r=8))
    factors = dense.gaussian(np.random.default_rng(0), *model.factors.shape)
    assert rotate(replace(model, factors=factors)).factors.shape[1] == span
