"""Hermitian positive definite matrices, through LAPACK without SciPy's checks and copies."""

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled

MOST_FOR_A_LOOP = 80
"""Up to this size, a compiled loop factorises a stack of matrices faster than a call of LAPACK for each."""


def factorise(matrix: Complex) -> Complex:
    """Return the Cholesky factor C of C C^H, from and into the lower triangle. Overwrites a Fortran-ordered input."""
    factor: Complex
    factor, failed = lapack.zpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError(
            "the covariance is singular in double precision: noise_variance is too small beside the channels' power"
        )
    return factor


@compiled
def log_determinant(factor: Complex) -> float:
    """Return log|C C^H|."""
    total = 0.0
    for i in range(len(factor)):
        total += np.log(factor[i, i].real)
    return 2 * total


def whiten(factor: Complex, vector: Complex) -> Complex:
    """Return C⁻¹ x."""
    result: Complex = blas.ztrsv(factor, vector, lower=1)
    return result


def finish_solve(factor: Complex, whitened: Complex) -> Complex:
    """Return (C C^H)⁻¹ x from C⁻¹ x."""
    result: Complex = blas.ztrsv(factor, whitened, lower=1, trans=2)
    return result


def invert_lower(factor: Complex) -> Complex:
    """Overwrite C with the lower triangle of (C C^H)⁻¹. The upper triangle is undefined."""
    result: Complex = lapack.zpotri(factor, lower=1, overwrite_c=1)[0]
    return result


def invert_factor(factor: Complex) -> Complex:
    """Overwrite C with C⁻¹, and return that with zeros above the diagonal."""
    return _clear_upper(lapack.ztrtri(factor, lower=1, overwrite_c=1)[0])


@compiled
def _clear_upper(matrix: Complex) -> Complex:
    for j in range(len(matrix)):
        for i in range(j):
            matrix[i, j] = 0
    return matrix


def invert(factor: Complex) -> Complex:
    """Overwrite C with all of (C C^H)⁻¹."""
    return _mirror(invert_lower(factor))


def add_outer_products(lower: Complex, rows: Complex, weight: float = 1.0) -> Complex:
    """Add weight · Σ x x^H over the rows x (n, d) to the lower triangle of a Fortran-ordered matrix, in place."""
    if rows.size:
        blas.zherk(weight, rows.T, 1, lower, lower=1, overwrite_c=1)
    return lower


def add_grams(total: Complex, weight: float, stack: Complex) -> None:
    """Add weight · Q^H Q to each matrix of a contiguous stack, in place."""
    if stack.shape[2] < 24:  # too small to be worth a call each
        total += weight * (stack.conj().mT @ stack)
    elif stack.shape[1]:
        for Q, gram in zip(stack, total, strict=True):
            _mirror(blas.zherk(weight, Q.T, 1, gram.T, lower=1, overwrite_c=1))


@compiled
def _mirror(lower: Complex) -> Complex:
    for j in range(len(lower)):
        for i in range(j):
            lower[i, j] = lower[j, i].conjugate()
    return lower


def whiten_each(matrices: Complex, rows: Complex) -> Real:
    """For a stack of matrices C C^H (n, k, k), overwrite each of the rows x (n, m, k) with C⁻¹ x.

    Overwrites the matrices too, and returns their log-determinants: NaN for one that is not positive definite.
    """
    if matrices.shape[1] <= MOST_FOR_A_LOOP:
        return _whiten_each(matrices, rows)
    log_determinants = np.full(len(matrices), np.nan)
    for n, matrix in enumerate(matrices):
        factor, failed = lapack.zpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)  # conj(C), as the order is Fortran's
        if not failed:
            log_determinants[n] = log_determinant(factor)
            rows[n] = blas.ztrsm(1, factor, rows[n].conj().T, lower=1, overwrite_b=1).T.conj()
    return log_determinants


@compiled
def _whiten_each(matrices: Complex, rows: Complex) -> Real:
    log_determinants = np.zeros(len(matrices))
    for n in range(len(matrices)):
        C, x = matrices[n], rows[n]
        for i in range(len(C)):
            pivot = C[i, i].real
            for k in range(i):
                pivot -= C[i, k].real ** 2 + C[i, k].imag ** 2
            log_determinants[n] += np.log(pivot) if pivot > 0 else np.nan
            scale = 1 / np.sqrt(pivot)
            for j in range(i + 1, len(C)):
                total = C[j, i]
                for k in range(i):
                    total -= C[j, k] * C[i, k].conjugate()
                C[j, i] = total * scale
            for j in range(len(x)):
                total = x[j, i]
                for k in range(i):
                    total -= C[i, k] * x[j, k]
                x[j, i] = total * scale
    return log_determinants
