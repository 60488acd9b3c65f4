"""Hermitian matrices held as real ones, and sums of their Kronecker products.

pack(X) = Re X + Im X loses nothing: Re X is its symmetric half, and Im X its antisymmetric half. It is linear over
the reals, and tr(X Y) is the dot product of pack(X) and pack(Y). So sums and traces take a quarter of the arithmetic.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled


def pack(matrices: Complex) -> Real:
    """Pack Hermitian matrices (..., n, n) into (..., n²)."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unpack(packed: Real, size: int) -> Complex:
    """Return the Hermitian matrix of one packed vector, in Fortran order."""
    half = packed.reshape(size, size) / 2
    return (half * (1 - 1j) + half.T * (1 + 1j)).T


def pack_outer_products(vectors: Complex) -> Real:
    """Return pack(s s^H) for each row s."""
    x, y = vectors.real, vectors.imag
    products: Real = np.stack([x + y, y - x], axis=2) @ np.stack([x, y], axis=1)
    return products.reshape(len(vectors), -1)


@compiled
def weighted_sums(weights: Real, gamma: Real, table: Real) -> Real:
    """Return Σ_n γ_n weights[n, q] table[n] for each q, skipping the many zero terms."""
    sums = np.zeros((weights.shape[1], table.shape[1]))
    for n in range(len(table)):
        for q in range(len(sums)):
            weight = gamma[n] * weights[n, q]
            if weight != 0:
                for k in range(table.shape[1]):
                    sums[q, k] += weight * table[n, k]
    return sums


@compiled
def weighted_traces(weights: Real, matrices: Real, table: Real) -> Real:
    """Return Σ_q weights[n, q] (matrices[q] · table[n]) for each n: the adjoint of ``weighted_sums``."""
    traces = np.zeros(len(table))
    for n in range(len(table)):
        for q in range(len(matrices)):
            if weights[n, q] != 0:
                total = 0.0
                for k in range(table.shape[1]):
                    total += matrices[q, k] * table[n, k]
                traces[n] += weights[n, q] * total
    return traces


@compiled
def kronecker_sum(left: Real, right: Real, d: int, L: int) -> Complex:
    """Return the lower triangle of Σ_q E_q ⊗ C_q in Fortran order, from packed E_q (d × d) and C_q (L × L).

    With x = Σ_q pack(E_q)[a, b] pack(C_q), and y the same for [b, a], block (a, b) is (y + x^T + i (x − y^T)) / 2.
    """
    result = np.empty((d, L, d, L), dtype=np.complex128)
    flat_x, flat_y = np.empty(L * L), np.empty(L * L)
    x, y = flat_x.reshape(L, L), flat_y.reshape(L, L)
    for b in range(d):
        for a in range(b, d):
            flat_x[:] = 0
            flat_y[:] = 0
            for q in range(len(left)):
                to_x, to_y = left[q, a * d + b] / 2, left[q, b * d + a] / 2
                for k in range(L * L):
                    flat_x[k] += to_x * right[q, k]
                    flat_y[k] += to_y * right[q, k]
            for j in range(L):
                for i in range(L):
                    result[b, j, a, i] = complex(y[i, j] + x[j, i], x[i, j] - y[j, i])
    return result.reshape(d * L, d * L).T


@compiled
def partial_traces(left: Real, lower: Complex, d: int, L: int) -> Real:
    """Return the packed T_q with tr(X E_q ⊗ C) = tr(T_q C) for all C: the adjoint of ``kronecker_sum``.

    X is Hermitian, and given by its lower triangle.
    """
    traces, block = np.zeros((len(left), L * L)), np.empty((L, L), dtype=np.complex128)
    flat_x, flat_y = np.empty(L * L), np.empty(L * L)
    x, y = flat_x.reshape(L, L), flat_y.reshape(L, L)
    for b in range(d):
        for a in range(b, d):
            for j in range(L):
                for i in range(L):
                    block[j, i] = lower[a * L + i, b * L + j] if a > b or i > j else 0
                if a == b:
                    block[j, j] = lower[a * L + j, a * L + j].real / 2
            for j in range(L):
                for i in range(L):
                    x[j, i] = block[j, i].real + block[i, j].imag
                    y[j, i] = block[i, j].real - block[j, i].imag
            for q in range(len(left)):
                from_x, from_y = left[q, a * d + b], left[q, b * d + a]
                for k in range(L * L):
                    traces[q, k] += from_x * flat_x[k] + from_y * flat_y[k]
    return traces
