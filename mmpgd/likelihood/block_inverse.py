"""The inverse of the covariance's dL × dL block, in the two forms that low-rank updates can keep current.

The block is I ⊗ A + B B^H, with a column u_n f ⊗ s_n in B for each column f of each sending device's factors.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian, packed
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real

BAND_ROWS = 128


class BlockInverse(Protocol):
    """A Hermitian matrix G, whose index is (coordinate, pilot symbol)."""

    @property
    def entries_per_device(self) -> int:
        """How many numbers ``forms`` holds for each device."""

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

    Z = C⁻¹ B^H (I ⊗ A⁻¹), with W = C C^H. As C is triangular, Z's first rows see a pilot s only through the few
    s_m^H A⁻¹ s of the first devices. So each band of rows is kept as U (I ⊗ P), where P has at most L rows.
    """

    def __init__(self, model: Model, amplitudes: Real, A_inverse: Complex) -> None:
        self._model, self._A_inverse, self._c = model, A_inverse, model.pilot_forms(A_inverse)
        L, (_, d, r), on = len(A_inverse), model.factors.shape, amplitudes[model.structured] > 0
        self._bands: list[tuple[Complex, Complex, float]] = []
        self._updates: list[tuple[Complex, Complex, float]] = []
        if not on.any():
            return
        devices, factors_h = model.structured[on], model.factors_h[on]
        pilots_h, columns_h = amplitudes[devices, None] * model.pilots_h[devices], factors_h.reshape(-1, d)
        left = pilots_h @ A_inverse
        W = columns_h @ columns_h.conj().T * (left @ pilots_h.conj().T).repeat(r, 0).repeat(r, 1)
        W.flat[:: len(W) + 1] += 1
        whitener, step = hermitian.invert_factor(hermitian.factorise(W)), max(1, BAND_ROWS // r)
        for first in range(0, len(devices), step):
            last = min(first + step, len(devices))
            band = whitener[first * r : last * r, : last * r].reshape(-1, last, r).transpose(1, 0, 2)
            U = np.ascontiguousarray((band @ factors_h[:last]).transpose(1, 2, 0))
            U, P = (U, left[:last]) if last <= L else (U @ left[:last], np.eye(L, dtype=np.complex128))
            self._bands.append((U.reshape(len(U), -1), P, 1.0))

    @property
    def entries_per_device(self) -> int:
        d = self._model.factors.shape[1]
        return int(d * max(BAND_ROWS, d))

    def times(self, columns: Complex) -> Complex:
        stack = columns.reshape(-1, len(self._A_inverse), columns.shape[1])
        result: Complex = self._A_inverse @ stack
        for U, P, sign in self._bands + self._updates:
            inner = U @ (P @ stack).reshape(-1, columns.shape[1])
            result -= sign * (P.T @ (U.T @ inner.conj()).reshape(len(stack), len(P), -1)).conj()
        return result.reshape(columns.shape)

    def forms(self, devices: Indices, vectors: Complex | None) -> Complex:
        d = self._model.factors.shape[1]
        gram = np.eye(d, dtype=np.complex128) if vectors is None else vectors.conj().mT @ vectors
        forms: Complex = self._c[devices, None, None] * gram
        for U, P, sign in self._bands:
            subtract_from_forms(forms, P @ self._model.pilots[:, devices], vectors, U, sign)
        return forms

    def subtract(self, rows: Complex, sign: float) -> None:
        self._updates.append((rows, np.eye(len(self._A_inverse), dtype=np.complex128), sign))


class Dense:
    """G itself."""

    def __init__(self, model: Model, amplitudes: Real, A: Complex) -> None:
        on, L, d = amplitudes[model.structured] > 0, len(A), model.factors.shape[1]
        pilots = (model.pilots * amplitudes).T[model.structured[on]]
        left = np.vstack([np.eye(d).ravel(), packed.pack(model.factors[on] @ model.factors_h[on])])
        right = np.vstack([packed.pack(A), packed.pack_outer_products(pilots)])
        self._model, self._G = model, hermitian.invert(hermitian.factorise(packed.kronecker_sum(left, right, d, L)))
        self._traces = packed.block_traces(self._G, d, L)

    @property
    def entries_per_device(self) -> int:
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
