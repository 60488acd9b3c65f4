"""The inverse of the covariance's dL × dL block, in the two forms that low-rank updates can keep current.

The block is I ⊗ A + B B^H, with a column u_n f ⊗ s_n in B for each column f of each sending device's factors.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian, packed
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real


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
    """G = I ⊗ A⁻¹ − Z^H Z (Woodbury), less each update's ±U^H U."""

    def __init__(self, model: Model, amplitudes: Real, A_inverse: Complex) -> None:
        self._model, self._A_inverse, self._c = model, A_inverse, model.pilot_forms(A_inverse)
        L, (_, d, r), on = len(A_inverse), model.factors.shape, amplitudes[model.structured] > 0
        self._Z = np.zeros((0, d * L), dtype=np.complex128)
        if on.any():
            devices, columns_h = model.structured[on], model.factors_h[on].reshape(-1, d)
            pilots_h = amplitudes[devices, None] * model.pilots_h[devices]
            left = pilots_h @ A_inverse
            W = columns_h @ columns_h.conj().T * (left @ pilots_h.conj().T).repeat(r, 0).repeat(r, 1)
            W.flat[:: len(W) + 1] += 1
            B = (columns_h[:, :, None] * left.repeat(r, 0)[:, None]).reshape(len(W), d * L)
            self._Z = blas.ztrsm(1, hermitian.factorise(W), B.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        self._terms = [(self._Z, 1.0)]

    @property
    def entries_per_device(self) -> int:
        d = self._model.factors.shape[1]
        return int(d * max(len(self._Z), d))

    def times(self, columns: Complex) -> Complex:
        L = len(self._A_inverse)
        result: Complex = (self._A_inverse @ columns.reshape(-1, L, columns.shape[1])).reshape(columns.shape)
        for rows, sign in self._terms:
            result -= sign * (rows.T @ (rows @ columns).conj()).conj()
        return result

    def forms(self, devices: Indices, vectors: Complex | None) -> Complex:
        d = self._model.factors.shape[1]
        gram = np.eye(d, dtype=np.complex128) if vectors is None else vectors.conj().mT @ vectors
        forms: Complex = self._c[devices, None, None] * gram
        subtract_from_forms(forms, self._model.pilots[:, devices], vectors, self._Z, 1)
        return forms

    def subtract(self, rows: Complex, sign: float) -> None:
        self._terms.append((rows, sign))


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
