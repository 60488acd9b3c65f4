"""The paper's reference evaluator: factorise the whole LM × LM covariance."""

import math

import numpy as np

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.numerics.arrays import Real, energy


class Cholesky:
    """Forms Σ with one matrix product over devices, and inverts it for the gradient. Costs O((LM)³)."""

    def __init__(self, model: Model) -> None:
        self._model = model
        (L, M), pilots = model.received.shape, model.pilots.T[model.structured]
        self._covariances = (model.factors @ model.factors_h).reshape(len(pilots), M * M)
        self._outer = (pilots[:, :, None] * pilots.conj()[:, None]).reshape(len(pilots), L * L)

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ."""
        model, weights = self._model, gamma[self._model.structured]
        (L, M), on = model.received.shape, weights > 0
        blocks = ((self._covariances[on].T * weights[on]) @ self._outer[on].conj()).reshape(M, M, L, L)
        blocks[range(M), range(M)] += model.isotropic_covariance(gamma).T  # each block is transposed, ...
        factor = hermitian.factorise(blocks.transpose(1, 2, 0, 3).reshape(L * M, L * M).T)  # ... for Fortran order
        whitened = hermitian.whiten(factor, model.residual(gamma).T.ravel())

        def compute_gradient(_: bool) -> Real:
            inverse = hermitian.invert(factor.copy(order="F")).T.reshape(M, L, M, L).transpose(0, 2, 1, 3)
            gradient = model.data_term(hermitian.finish_solve(factor, whitened).reshape(M, L).T)
            gradient += model.isotropic * model.pilot_forms(np.trace(inverse).T)
            gradient[model.structured] += (self._covariances @ inverse.reshape(M * M, L * L) * self._outer).real.sum(1)
            return gradient

        return Evaluation(gamma, hermitian.log_determinant(factor) + float(energy(whitened)), compute_gradient)
