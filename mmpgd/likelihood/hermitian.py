"""Hermitian positive definite matrices, through LAPACK without SciPy's checks and copies."""

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.arrays import Complex


def factorise(matrix: Complex) -> Complex:
    """Return the Cholesky factor C of C C^H, from and into the lower triangle. Overwrites a Fortran-ordered input."""
    factor: Complex
    factor, failed = lapack.zpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError(
            "the covariance is singular in double precision: noise_variance is too small beside the channels' power"
        )
    return factor


def log_determinant(factor: Complex) -> float:
    """Return log|C C^H|."""
    return 2 * float(np.log(factor.diagonal().real).sum())


def whiten(factor: Complex, vector: Complex) -> Complex:
    """Return C⁻¹ x."""
    result: Complex = blas.ztrsv(factor, vector, lower=1)
    return result


def finish_solve(factor: Complex, whitened: Complex) -> Complex:
    """Return (C C^H)⁻¹ x from C⁻¹ x."""
    result: Complex = blas.ztrsv(factor, whitened, lower=1, trans=2)
    return result


def lower_inverse(factor: Complex) -> Complex:
    """Return (C C^H)⁻¹ in the lower triangle. The upper triangle is undefined."""
    result: Complex = lapack.zpotri(factor, lower=1)[0]
    return result


def inverse(factor: Complex) -> Complex:
    """Return all of (C C^H)⁻¹."""
    lower = lower_inverse(factor)
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.conj().T)
