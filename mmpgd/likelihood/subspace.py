"""The evaluator for factors that share a subspace. Its factorisation does not grow with N."""

import math

import numpy as np

from mmpgd.likelihood import hermitian, packed
from mmpgd.likelihood.block_factorisation import quickest_factorisation
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.numerics.arrays import Real


class Subspace:
    """Splits the covariance of a rotated model into I_(M−d) ⊗ A and the dL × dL block

        I_d ⊗ A + Σ_n γ_n F_n F_n^H ⊗ s_n s_n^H  =  Σ_q E_q ⊗ C_q.

    E_0 = I and C_0 = A. The other E_q are matrices with F_n F_n^H = Σ_q w_nq E_q for real weights, so that
    C_q = Σ_n γ_n w_nq s_n s_n^H. Shared scatterers need d of them, not d².
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._block = quickest_factorisation(model)
        weights = np.zeros((len(model.isotropic), 1 + self._block.weights.shape[1]))
        weights[:, 0], weights[model.structured, 1:] = model.isotropic, self._block.weights
        self._outer_products = packed.OuterProducts(model.pilots.T, weights)

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ, unless A alone shows that the value is above the ceiling."""
        model = self._model
        (L, M), d = model.received.shape, model.factors.shape[1]
        sums = self._outer_products.sums(gamma)
        sums[0, :: L + 1] += model.noise_variance
        outer_factor, residual = hermitian.factorise(packed.unpack(sums[0], L)), model.residual(gamma)
        log_determinant, A_inverse = hermitian.log_determinant(outer_factor), hermitian.invert(outer_factor)
        solved = A_inverse @ residual
        value = (M - d) * log_determinant + np.vdot(residual[:, d:], solved[:, d:]).real
        if value + d * log_determinant > ceiling + 1:  # the block is at least I ⊗ A; 1 is far above rounding error
            return Evaluation(gamma, math.inf, lambda projected: self.evaluate(gamma).compute_gradient(projected))
        if d:
            inner, finish = self._block.factorise(sums, residual[:, :d].T)
            value += inner

        gradient: Real | None = None

        def compute_gradient(_: bool) -> Real:
            nonlocal gradient
            if gradient is None:  # The factor is inverted in place, so this can run only once.
                solved.T[:d], traces = finish() if d else (0, np.zeros((1, L * L)))
                traces[0] += (M - d) * packed.pack(A_inverse)
                gradient = self._outer_products.traces(traces) + model.data_term(solved)
            return gradient

        return Evaluation(gamma, float(value), compute_gradient)
