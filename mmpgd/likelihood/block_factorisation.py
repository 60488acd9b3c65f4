"""Two ways to factorise the dL × dL block Σ_q E_q ⊗ C_q of ``subspace.py``."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from mmpgd.likelihood import hermitian, packed
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import ROUNDING, has_wide_span
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.numerics.native import compiled

Finish = Callable[[], tuple[Complex, Real]]
"""Returns Σ⁻¹ r as (d, L), and the packed T_q with tr(Σ⁻¹ E_q ⊗ C) = tr(T_q C). It may be called once."""

LEAST_SIZE_TO_ELIMINATE = 150
"""Below this dL, the further calls of ``SharedPaths`` cost more than they save."""


class BlockFactorisation(Protocol):
    """A choice of the E_q, with E_0 = I."""

    @property
    def weights(self) -> Real:
        """w_nq of the devices with factors, for q from 1."""

    def factorise(self, sums: Real, residual: Complex) -> tuple[float, Finish]:
        """Return log|Σ| + r^H Σ⁻¹ r of the block, from the packed C_q and the residual (d, L)."""


def quickest_factorisation(model: Model) -> BlockFactorisation:
    """Return the quickest form that fits a rotated model."""
    (_, d, r), L = model.factors.shape, len(model.pilots)
    if r == d >= 4 and d * L >= LEAST_SIZE_TO_ELIMINATE:
        columns_h, strength = model.factors_h, energy(model.factors_h)
        paths_h = columns_h[strength.argmax(0), range(r)] / np.sqrt(np.maximum(strength.max(0), 1e-300))[:, None]
        outside = columns_h - np.vecdot(paths_h, columns_h)[..., None] * paths_h
        if (energy(outside) <= ROUNDING**2 * strength).all():
            return SharedPaths(paths_h.conj().T, strength, L)
    return AnyFactors(model)


def _plain(basis: Real, sums: Real, residual: Complex) -> tuple[float, Finish]:
    d, L = residual.shape
    factor = hermitian.factorise(packed.kronecker_sum(basis, sums, d, L))
    whitened = hermitian.whiten(factor, residual.ravel())

    def finish() -> tuple[Complex, Real]:
        solved = hermitian.finish_solve(factor, whitened).reshape(d, L)
        return solved, basis @ packed.block_traces(hermitian.invert_lower(factor), d, L)

    return hermitian.log_determinant(factor) + float(np.vdot(whitened, whitened).real), finish


class AnyFactors:
    """The E_q are a basis of the F_n F_n^H, or those themselves where they have little in common."""

    def __init__(self, model: Model) -> None:
        (count, d, r), covariances = model.factors.shape, packed.pack(model.factors @ model.factors_h)
        little_in_common = has_wide_span(d, r) and 2 * count < d * d
        self.weights, basis = (np.eye(count), covariances) if little_in_common else _real_basis(covariances)
        self._basis = np.vstack([np.eye(d).ravel(), basis])

    def factorise(self, sums: Real, residual: Complex) -> tuple[float, Finish]:
        return _plain(self._basis, sums, residual)


class SharedPaths:
    """Every device's column k is a multiple of one vector a_k, and E_k = a_k a_k^H.

    Turn the coordinates so that [a_1 … a_d] is lower triangular. The first j coordinates then meet only the first j
    paths, through U ⊗ I; the others meet those through B ⊗ I. With D = diag(C_1 … C_j), Cholesky's first j steps are

        I ⊗ A + U D U^H = C C^H          Z = C⁻¹ U D          D' = D − Z^H Z,

    and leave a Kronecker sum again, on d − j coordinates and with D' for D. That spares the long panels of those steps.
    """

    def __init__(self, paths: Complex, weights: Real, L: int) -> None:
        d = len(paths)
        self.weights, self._j, self._L = weights, (j := d // 4), L
        unitary, upper = scipy.linalg.qr(paths[:, ::-1], check_finite=False)
        self._unitary, lower = unitary[:, ::-1], upper[::-1, ::-1]
        self._U, self._B = lower[:j, :j], lower[j:, :j]
        self._units = np.eye(j * j)
        self._top = np.vstack([np.eye(j).ravel(), packed.pack_outer_products(self._U.T)])
        couplings = [self._B @ packed.unpack(unit, j) @ self._B.conj().T for unit in self._units]
        own = packed.pack_outer_products(lower[j:, j:].T)
        self._rest = np.vstack([np.eye(d - j).ravel(), packed.pack(np.array(couplings)), own])

    def factorise(self, sums: Real, residual: Complex) -> tuple[float, Finish]:
        j, L, residual = self._j, self._L, self._unitary.conj().T @ residual
        factor = hermitian.factorise(packed.kronecker_sum(self._top, sums[: j + 1], j, L))
        Z = blas.ztrsm(1, factor, _scaled_blocks(self._U, sums, L), lower=1, overwrite_b=1)
        coupled = packed.block_traces(blas.zherk(-1, Z, trans=2, lower=1), j, L)
        coupled[:: j + 1] += sums[1 : j + 1]
        whitened = hermitian.whiten(factor, residual[:j].ravel())
        left = residual[j:] - self._B @ (whitened.conj() @ Z).conj().reshape(j, L)
        value, finish_rest = _plain(self._rest, np.concatenate([sums[:1], coupled, sums[j + 1 :]]), left)

        def finish() -> tuple[Complex, Real]:
            """With T = B^H Σ⁻¹ B of the rest and H = Z^H C⁻¹, Σ⁻¹ starts with the block X = (C C^H)⁻¹ + H^H T H.

            The first paths' T_k are the diagonal blocks of U^H X U + T − T H U − (T H U)^H.
            """
            rest, traces = finish_rest()
            top = hermitian.finish_solve(factor, whitened - Z @ (self._B.conj().T @ rest).ravel()).reshape(j, L)
            T = packed.kronecker_sum(self._units, traces[1 : j * j + 1], j, L)
            H_h = blas.ztrsm(1, factor, Z, lower=1, trans_a=2, overwrite_b=1)
            TH_h = blas.zhemm(1, T, H_h, side=1, lower=1)
            X = blas.zgemm(1, TH_h, H_h, 1, hermitian.invert_lower(factor), trans_b=2, overwrite_c=1)
            own = self._top @ packed.block_traces(X, j, L)
            _add_rest(own, traces, self._U, TH_h)
            return self._unitary @ np.concatenate([top, rest]), np.concatenate([own, traces[j * j + 1 :]])

        return value + hermitian.log_determinant(factor) + float(np.vdot(whitened, whitened).real), finish


@compiled
def _scaled_blocks(U: Complex, sums: Real, L: int) -> Complex:
    """Return U D in Fortran order, from the packed C_k."""
    j = len(U)
    result = np.empty((j, L, j, L), dtype=np.complex128)
    for k in range(j):
        C = sums[k + 1].reshape(L, L)
        for column in range(L):
            for row in range(L):
                entry = complex(C[row, column] + C[column, row], C[row, column] - C[column, row]) / 2
                for a in range(j):
                    result[k, column, a, row] = U[a, k] * entry
    return result.reshape(j * L, j * L).T


@compiled
def _add_rest(own: Real, traces: Real, U: Complex, TH_h: Complex) -> None:
    """Add the rest's T_0 to the first row, and the packed diagonal blocks of T − T H U − (T H U)^H to the others."""
    j, L = len(U), len(TH_h) // len(U)
    own[0] += traces[0]
    for k in range(j):
        own[k + 1] += traces[1 + k * (j + 1)]
        block = own[k + 1].reshape(L, L)
        for row in range(L):
            for column in range(L):
                entry = 0j
                for a in range(k, j):
                    entry += TH_h[a * L + column, k * L + row].conjugate() * U[a, k]
                block[row, column] -= entry.real + entry.imag
                block[column, row] -= entry.real - entry.imag


def _real_basis(rows: Real) -> tuple[Real, Real]:
    """Return weights and an orthonormal basis, with rows = weights @ basis to each row's own rounding error."""
    if len(rows) == 0:
        return np.zeros((0, 0)), rows
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    basis, triangle, _ = scipy.linalg.qr(unit.T, mode="economic", pivoting=True, check_finite=False)
    basis = basis[:, : int((np.abs(triangle.diagonal()) > ROUNDING).sum())]
    return rows @ basis, basis.T
