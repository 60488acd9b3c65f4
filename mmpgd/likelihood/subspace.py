"""The evaluator for factors that share a subspace. Its factorisation does not grow with N."""

import numpy as np
import scipy.linalg

from mmpgd.arrays import Complex, Real, energy
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.likelihood.rotation import ROUNDING


class Subspace:
    """Splits the covariance of a rotated model into I_(M−d) ⊗ A and the dL × dL block

        I_d ⊗ A + Σ_n γ_n F_n F_n^H ⊗ s_n s_n^H  =  Σ_q E_q ⊗ C_q.

    E_0 = I and C_0 = A. The other E_q are a basis in which F_n F_n^H = Σ_q w_nq E_q with real weights, so that
    C_q = Σ_n γ_n w_nq s_n s_n^H. Shared scatterers need d of them, not d². Sums over devices are real matrix
    products, on packed Hermitian matrices.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        L, d = len(model.pilots), model.factors.shape[1]
        self._rows, self._columns = np.triu_indices(d)
        if d == 0:
            return
        pilots = model.pilots_h[model.structured]
        self._outer = _pack(pilots[:, :, None] * pilots.conj()[:, None])  # conj(s_n s_n^H)
        self._weights, basis = _real_basis(_pack(model.factors @ model.factors_h))
        self._basis = np.concatenate([np.eye(d)[None], _unpack(basis, d)])[:, self._rows, self._columns]
        self._diagonal_blocks = np.flatnonzero(self._rows == self._columns)
        self._half = np.triu(np.ones((L, L))) - np.eye(L) / 2

    def evaluate(self, gamma: Real) -> Evaluation:
        """Factorise the covariance at γ."""
        model = self._model
        (L, M), d = model.received.shape, model.factors.shape[1]
        A, residual = model.isotropic_covariance(gamma), model.residual(gamma)
        outer_factor = hermitian.factorise(A.copy(order="F"))
        A_inverse = hermitian.inverse(outer_factor)
        solved = A_inverse @ residual
        value = (M - d) * hermitian.log_determinant(outer_factor) + np.vdot(residual[:, d:], solved[:, d:]).real
        if d:
            factor = hermitian.factorise(self._inner_covariance(gamma, A))
            whitened = hermitian.whiten(factor, residual[:, :d].T.ravel())
            value += hermitian.log_determinant(factor) + energy(whitened)

        def slope(_: bool) -> Real:
            gradient, isotropic_trace = np.zeros(len(gamma)), (M - d) * A_inverse
            if d:
                solved[:, :d] = hermitian.finish_solve(factor, whitened).reshape(d, L).T
                traces = self._partial_traces(hermitian.lower_inverse(factor))
                isotropic_trace += traces[0].T
                gradient[model.structured] = np.vecdot(self._outer @ _pack(traces[1:]).T, self._weights)
            return gradient + model.isotropic * model.pilot_forms(isotropic_trace) + model.data_term(solved)

        return Evaluation(gamma, float(value), slope)

    def _inner_covariance(self, gamma: Real, A: Complex) -> Complex:
        """Return the lower triangle of Σ_q E_q ⊗ C_q in Fortran order: the upper one of its conjugate in C order."""
        L, d = len(A), self._model.factors.shape[1]
        sums = _unpack((self._weights.T * gamma[self._model.structured]) @ self._outer, L)
        blocks = self._basis.conj().T @ np.concatenate([A.conj()[None], sums]).reshape(-1, L * L)
        covariance = np.empty((d, L, d, L), dtype=complex)
        covariance[self._rows, :, self._columns] = blocks.reshape(-1, L, L)
        return covariance.reshape(d * L, d * L).T

    def _partial_traces(self, inverse: Complex) -> Complex:
        """Return conj(T_q) from the lower triangle of the block's inverse X, where tr(X E_q ⊗ s s^H) = s^H T_q s."""
        L, d = len(self._half), self._model.factors.shape[1]
        blocks = inverse.T.reshape(d, L, d, L)[self._rows, :, self._columns]
        blocks[self._diagonal_blocks] *= self._half
        half = (self._basis @ blocks.reshape(-1, L * L)).reshape(-1, L, L)
        traces: Complex = half + half.conj().mT
        return traces


def _pack(matrices: Complex) -> Real:
    """Flatten Hermitian matrices X to Re X + Im X. The dot product of two packed matrices is tr(X Y)."""
    return (matrices.real + matrices.imag).reshape(len(matrices), -1)


def _unpack(packed: Real, size: int) -> Complex:
    """Invert ``_pack``: the real part is the symmetric half, and the imaginary part the antisymmetric half."""
    half = packed.reshape(-1, size, size) / 2
    matrices = np.empty(half.shape, dtype=complex)
    np.add(half, half.mT, out=matrices.real)
    np.subtract(half, half.mT, out=matrices.imag)
    return matrices


def _real_basis(rows: Real) -> tuple[Real, Real]:
    """Return weights and an orthonormal basis, with rows = weights @ basis to each row's own rounding error."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    basis, triangle, _ = scipy.linalg.qr(unit.T, mode="economic", pivoting=True, check_finite=False)
    basis = basis[:, : max(1, int((np.abs(triangle.diagonal()) > ROUNDING).sum()))]
    return rows @ basis, basis.T
