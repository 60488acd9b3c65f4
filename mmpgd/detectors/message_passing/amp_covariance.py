"""The inverse of T + g I for each device's isotropic power g, where T is the (d, d) noise covariance of matrix AMP.

Both forms here write (T + g I)⁻¹ = X^H X. One eigendecomposition T = U Λ U^H gives X = (Λ + g I)^(−1/2) U^H for every
g. A Cholesky factorisation T + g I = C C^H gives X = C⁻¹ for one g only, but takes about a tenth of the time. So it
serves pools with power control, in which few values of g occur.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.rotation import ROUNDING
from mmpgd.numerics.arrays import Complex, Indices, Real

MOST_FACTORISATIONS = 4
LEAST_SIZE_TO_FACTORISE = 32
"""Below this d, the calls for several Cholesky factors take longer than one eigendecomposition."""


class PowerLevels:
    """The isotropic powers (N,), grouped into values that differ by more than rounding error.

    Attributes:
        values: the distinct powers in ascending order. The first is 0.
        index: each device's index into them, (N,).
    """

    def __init__(self, powers: Real) -> None:
        ordered = np.sort(np.append(powers, 0))
        self.values: Real = ordered[np.diff(ordered, prepend=-1) > ROUNDING * ordered]
        self.index: Indices = np.searchsorted(self.values, powers, side="right") - 1


class ShiftedInverse(Protocol):
    """(T + g I)⁻¹ = X^H X. Vectors are the rows of an array (n, k, d), and ``levels`` (n,) gives each stack's g."""

    def whiten(self, rows: Complex, levels: Indices) -> Complex:
        """Return X x."""

    def finish_solve(self, whitened: Complex, levels: Indices) -> Complex:
        """Return (T + g I)⁻¹ x from X x."""

    def log_determinants(self) -> Real:
        """Return log|T + g I| − log|T| for each level."""

    def error_covariance(self, weights: Real) -> Complex:
        """Return the lower triangle of the weighted sum of g T (T + g I)⁻¹ over the levels, in Fortran order."""


def shifted_inverse(interference: Complex, noise_variance: float, powers: Real) -> ShiftedInverse:
    """Return the quicker form for T = V + σ² I, from the lower triangle of V and the distinct powers."""
    if len(interference) >= LEAST_SIZE_TO_FACTORISE and len(powers) <= MOST_FACTORISATIONS:
        try:
            return ByCholesky(interference, noise_variance, powers)
        except np.linalg.LinAlgError:  # V's rounding errors exceed σ². The other form sets negative eigenvalues to 0.
            pass
    return ByEigenvalues(interference, noise_variance, powers)


class ByEigenvalues:
    """X = (Λ + g I)^(−1/2) U^H."""

    def __init__(self, interference: Complex, noise_variance: float, powers: Real) -> None:
        values, self._vectors = np.linalg.eigh(interference)
        self._values, self._powers = np.maximum(values, 0) + noise_variance, powers[:, None]
        self._scales = (self._values + self._powers)[:, None] ** -0.5

    def whiten(self, rows: Complex, levels: Indices) -> Complex:
        whitened = _product(rows, self._vectors.conj())
        whitened *= self._scales[levels]
        return whitened

    def finish_solve(self, whitened: Complex, levels: Indices) -> Complex:
        return _product(whitened * self._scales[levels], self._vectors.T)

    def log_determinants(self) -> Real:
        log_determinants: Real = np.log1p(self._powers / self._values).sum(1)
        return log_determinants

    def error_covariance(self, weights: Real) -> Complex:
        values = self._values * (weights @ (self._powers / (self._values + self._powers)))
        return hermitian.add_outer_products(
            np.zeros_like(self._vectors, order="F"), (self._vectors * np.sqrt(values)).T
        )


class ByCholesky:
    """X = C⁻¹, with a factor C for each level."""

    def __init__(self, interference: Complex, noise_variance: float, powers: Real) -> None:
        self._powers, self._diagonal = powers, np.diag_indices(len(interference))
        self._whiteners, self._log_determinants = [], np.empty(len(powers))
        for level, power in enumerate(powers):
            matrix = interference.copy(order="F")
            matrix[self._diagonal] += noise_variance + power
            self._log_determinants[level] = hermitian.log_determinant(factor := hermitian.factorise(matrix))
            self._whiteners.append(lapack.ztrtri(factor, lower=1, overwrite_c=1)[0])

    def whiten(self, rows: Complex, levels: Indices) -> Complex:
        return self._apply(rows, levels, adjoint=False)

    def finish_solve(self, whitened: Complex, levels: Indices) -> Complex:
        return self._apply(whitened, levels, adjoint=True)

    def _apply(self, rows: Complex, levels: Indices, *, adjoint: bool) -> Complex:
        result = np.empty_like(rows)
        for level in np.unique(levels):
            own = levels == level
            chosen = rows[own]
            columns = chosen.reshape(-1, rows.shape[2]).T
            product = blas.ztrmm(1, self._whiteners[level], columns, lower=1, trans_a=2 * adjoint, overwrite_b=1)
            if own.all():
                return np.asarray(product.T.reshape(rows.shape))
            result[own] = product.T.reshape(chosen.shape)
        return result

    def log_determinants(self) -> Real:
        log_determinants: Real = self._log_determinants - self._log_determinants[0]
        return log_determinants

    def error_covariance(self, weights: Real) -> Complex:
        total: Complex = np.zeros_like(self._whiteners[0])
        for weight, power, whitener in zip(weights[1:], self._powers[1:], self._whiteners[1:], strict=True):
            inverse = lapack.zlauum(whitener, lower=1)[0]
            inverse *= weight * power**2
            total -= inverse
        total[self._diagonal] += weights @ self._powers  # g T (T + g I)⁻¹ = g I − g² (T + g I)⁻¹
        return total


def _product(rows: Complex, matrix: Complex) -> Complex:
    """Multiply a stack by one matrix, in one call of BLAS."""
    n, k, d = rows.shape
    return (rows.reshape(n * k, d) @ matrix).reshape(n, k, d)
