"""The inverse of the covariance's dL × dL block, in the two forms that low-rank updates can keep current.

The block is I ⊗ A + B B^H, with a column u_n f ⊗ s_n in B for each column f of each sending device's factors.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian, packed
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

BAND_ROWS = 64


class BlockInverse(Protocol):
    """A Hermitian matrix G, whose index is (coordinate, pilot symbol)."""

    def entries_per_device(self, width: int | None) -> int:
        """Return how many numbers ``forms`` holds for each device, if V_n has this many columns."""

    def times(self, columns: Complex) -> Complex:
        """Return G X, for X of dL rows."""

    def forms(self, devices: Indices, vectors: Complex | None) -> Complex:
        """Return V_n^H J_n V_n, where J_n = (I ⊗ s_n)^H G (I ⊗ s_n) as G was built. None stands for V_n = I."""

    def subtract(self, rows: Complex, sign: float) -> None:
        """Subtract ±U^H U."""


def subtract_from_forms(forms: Complex, pilots: Complex, vectors: Complex | None, rows: Complex, sign: float) -> None:
    """Update the forms of the devices with these pilots (L, n) in place, for G's loss of ±U^H U."""
    L, count = pilots.shape
    Q = (pilots.T @ rows.reshape(-1, L).T).reshape(count, len(rows), rows.shape[1] // L)
    hermitian.add_grams(forms, -sign, Q if vectors is None else Q @ vectors)


def is_dense_cheaper(columns: int, size: int, n_devices: int) -> bool:
    """Compare the operations that building a form and every device's J_n take."""
    return 4 * size**2 + 3 * n_devices * size < 4 * columns**2 + 8 * n_devices * columns


def block_inverse(model: Model, amplitudes: Real, A: Complex, A_inverse: Complex) -> BlockInverse:
    """Return the cheaper form."""
    on, (_, d, r) = amplitudes[model.structured] > 0, model.factors.shape
    if is_dense_cheaper(int(on.sum()) * r, d * len(A), len(amplitudes)):
        return Dense(model, amplitudes, A)
    return LowRank(model, amplitudes, A_inverse)


class LowRank:
    """G = I ⊗ A⁻¹ − Z^H Z (Woodbury), less each update's ±U^H U.

    Z = C⁻¹ B^H (I ⊗ A⁻¹), with W = I + B^H (I ⊗ A⁻¹) B = C C^H. A pilot s meets the k columns f of B only through the
    products τ = u_m s_m^H A⁻¹ s with their devices. With Φ (k, d) the matrix of the f^H,

        J = c I − Q^H Q          Q = C⁻¹ diag(τ) Φ          c = s^H A⁻¹ s.

    Attributes:
        n_columns: k.
    """

    def __init__(self, model: Model, amplitudes: Real, A_inverse: Complex) -> None:
        self._model, self._A_inverse, self._c = model, A_inverse, model.pilot_forms(A_inverse)
        on, (_, d, self._rank) = amplitudes[model.structured] > 0, model.factors.shape
        devices, self._columns_h = model.structured[on], model.factors_h[on].reshape(-1, d)
        self.n_columns, self._updates = len(self._columns_h), list[tuple[Complex, float]]()
        pilots_h = amplitudes[devices, None] * model.pilots_h[devices]
        self._left, self._gram = pilots_h @ A_inverse, self._columns_h @ self._columns_h.conj().T
        self._W = self._gram * (self._left @ pilots_h.conj().T).repeat(self._rank, 0).repeat(self._rank, 1)
        self._W.flat[:: self.n_columns + 1] += 1
        self._whitener, self._log_determinant = self._W, 0.0
        if self.n_columns:
            factor = hermitian.factorise(np.array(self._W, order="F"))
            self._log_determinant = hermitian.log_determinant(factor)
            self._whitener = hermitian.invert_factor(factor)

    @cached_property
    def _bands(self) -> list[tuple[Complex, Complex]]:
        """Z in bands of rows U (I ⊗ P). As C is triangular, the first bands need only the first devices' τ."""
        (L, _), r, bands = self._A_inverse.shape, self._rank, []
        count, step = len(self._left), max(1, BAND_ROWS // r)
        factors_h = self._columns_h.reshape(count, r, self._columns_h.shape[1])
        for first in range(0, count, step):
            last = min(first + step, count)
            band = self._whitener[first * r : last * r, : last * r].reshape(-1, last, r).transpose(1, 0, 2)
            U, P = np.ascontiguousarray((band @ factors_h[:last]).transpose(1, 2, 0)), self._left[:last]
            U, P = (U, P) if last <= L else (U @ P, np.eye(L, dtype=np.complex128))
            bands.append((U.reshape(len(U), -1), P))
        return bands

    def entries_per_device(self, width: int | None) -> int:
        k, d = self._columns_h.shape
        return int(d * max(BAND_ROWS, d) if self._uses_bands(width) else max(k, d) * (width or 0))

    def _uses_bands(self, width: int | None) -> bool:
        """Compare the operations for a row of Q V: about d for each device of a band, or k / 2 for each column of V."""
        k, d = self._columns_h.shape
        return width is None or 2 * d * min(self._left.shape) < k * width

    def _couplings(self, devices: Indices) -> Complex:
        """Return τ for each of these devices, (devices, k)."""
        couplings: Complex = (self._model.pilots.T[devices] @ self._left.T).repeat(self._rank, 1)
        return couplings

    def times(self, columns: Complex) -> Complex:
        (count, L), (k, d), n = self._left.shape, self._columns_h.shape, columns.shape[1]
        stack = columns.reshape(d, L, n).transpose(1, 0, 2).reshape(L, d * n)
        factors_h = self._columns_h.reshape(count, self._rank, d)
        whitened = self._whitener @ (factors_h @ (self._left @ stack).reshape(count, d, n)).reshape(k, n)
        weights_conj = (self._whitener.T @ whitened.conj()).reshape(count, self._rank, n)
        solved = self._A_inverse @ stack - (self._left.T @ (factors_h.mT @ weights_conj).reshape(count, d * n)).conj()
        result: Complex = solved.reshape(L, d, n).transpose(1, 0, 2).reshape(columns.shape)
        for U, sign in self._updates:
            result -= sign * (U.T @ (U @ columns).conj()).conj()
        return result

    def forms(self, devices: Indices, vectors: Complex | None) -> Complex:
        (k, d), c = self._columns_h.shape, self._c[devices, None, None]
        forms: Complex = c * (np.eye(d, dtype=np.complex128) if vectors is None else vectors.conj().mT @ vectors)
        if vectors is None or self._uses_bands(vectors.shape[2]):
            for U, P in self._bands:
                subtract_from_forms(forms, P @ self._model.pilots[:, devices], vectors, U, 1.0)
        elif k:
            rows = np.ascontiguousarray(vectors.mT)
            products = (rows.reshape(-1, d) @ self._columns_h.T).reshape(len(rows), -1, k)
            products *= self._couplings(devices)[:, None]
            Q = blas.ztrmm(1, self._whitener, products.reshape(-1, k).T, lower=1, overwrite_b=1).T.reshape(
                products.shape
            )
            forms -= Q.conj() @ Q.mT
        return forms

    def isotropic_terms(
        self, devices: Indices, h: Complex, p: Complex, added: Real, y: Real
    ) -> tuple[Real, Real, Real]:
        """Return h^H J h, log|I + a J| and w^H (I + a J)⁻¹ w with w = p − y J h, without any (d, d) matrix.

        With t = 1 + a c and E = diag(τ) Φ, both come from the (k, k) matrix W' = W − (a / t) E E^H:

            |I + a J| = t^d |W'| / |W|          t (I + a J)⁻¹ = I + (a / t) E^H W'⁻¹ E.

        Args:
            devices: n devices. G must not have been updated.
            h, p: a vector for each, (n, d).
            added, y: the values of a and y, (targets, n).
        """
        c, tau, columns_h = self._c[devices], self._couplings(devices), self._columns_h
        weights = (tau * (h @ columns_h.T) @ self._whitener.T).conj() @ self._whitener
        Jh = c[:, None] * h - ((tau * weights) @ columns_h).conj()
        t, w = 1 + added * c, p - y[..., None] * Jh
        log_determinants, quadratics = h.shape[1] * np.log(t), energy(w)
        if self.n_columns:
            products, scales = tau * (w @ columns_h.T), added / t
            for target, n in np.argwhere(added):
                matrix = self._W - self._gram * np.outer(scales[target, n] * tau[n], tau[n].conj())
                rows = products[target, n][None, None]
                log_determinants[target, n] += hermitian.whiten_each(matrix[None], rows)[0] - self._log_determinant
                quadratics[target, n] += scales[target, n] * energy(rows[0, 0])
        return np.vecdot(h, Jh).real, log_determinants, quadratics / t

    def subtract(self, rows: Complex, sign: float) -> None:
        self._updates.append((rows, sign))


class Dense:
    """G itself."""

    def __init__(self, model: Model, amplitudes: Real, A: Complex) -> None:
        on, L, d = amplitudes[model.structured] > 0, len(A), model.factors.shape[1]
        pilots = (model.pilots * amplitudes).T[model.structured[on]]
        left = np.vstack([np.eye(d).ravel(), packed.pack(model.factors[on] @ model.factors_h[on])])
        right = np.vstack([packed.pack(A), packed.pack_outer_products(pilots)])
        self._model, self._G = model, hermitian.invert(hermitian.factorise(packed.kronecker_sum(left, right, d, L)))
        self._traces = packed.block_traces(self._G, d, L)

    def entries_per_device(self, width: int | None) -> int:
        return int(len(self._model.pilots) ** 2 // 2 + self._model.factors.shape[1] ** 2)

    def times(self, columns: Complex) -> Complex:
        return self._G @ columns

    def forms(self, devices: Indices, vectors: Complex | None) -> Complex:
        d = self._model.factors.shape[1]
        products = packed.pack_outer_products(self._model.pilots.T[devices])
        half = (products @ self._traces.T).reshape(len(devices), d, d) / 2
        J: Complex = half * (1 + 1j) + half.mT * (1 - 1j)
        return np.ascontiguousarray(J) if vectors is None else vectors.conj().mT @ J @ vectors

    def subtract(self, rows: Complex, sign: float) -> None:
        self._G = blas.zgemm(-sign, rows, rows, 1, self._G, trans_a=2, overwrite_c=1)
