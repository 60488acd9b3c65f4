"""The paper's reference evaluator: factorise the whole LM × LM covariance."""

import math

import numpy as np

from mmpgd.arrays import Real, energy
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Evaluation, Model


class Cholesky:
    """Forms Σ as one matrix product over devices, and inverts it for the gradient. Costs O((LM)³)."""

    def __init__(self, model: Model) -> None:
        self._model = model
        N, M = model.mean.shape
        covariances = (model.isotropic[:, None, None] * np.eye(M)).astype(np.complex128)
        covariances[model.structured] += model.factors @ model.factors_h
        self._covariances = covariances.reshape(N, -1)
        self._outer = np.einsum("in,jn->nij", model.pilots, model.pilots.conj()).reshape(N, -1)

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ."""
        model, on = self._model, gamma > 0
        L, M = model.received.shape
        blocks = ((self._covariances[on].T * gamma[on]) @ self._outer[on]).reshape(M, M, L, L)
        covariance = blocks.transpose(1, 3, 0, 2).reshape(L * M, L * M).T  # Fortran-ordered
        covariance[np.diag_indices(L * M)] += model.noise_variance
        factor = hermitian.factorise(covariance)
        whitened = hermitian.whiten(factor, model.residual(gamma).T.ravel())

        def slope(_: bool) -> Real:
            inverse = hermitian.invert(factor.copy(order="F")).T.reshape(M, L, M, L).transpose(3, 1, 2, 0)
            trace: Real = np.vecdot(self._covariances, self._outer.conj() @ inverse.reshape(L * L, M * M)).real
            return trace + model.data_term(hermitian.finish_solve(factor, whitened).reshape(M, L).T)

        return Evaluation(gamma, hermitian.log_determinant(factor) + float(energy(whitened)), slope)
