"""Hermitian matrices held as real ones, and sums of their Kronecker products.

pack(X) = Re X + Im X loses nothing: Re X is its symmetric half, and Im X its antisymmetric half. It is linear over
the reals, and tr(X Y) is the dot product of pack(X) and pack(Y). So sums and traces take a quarter of the arithmetic.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled

FEW_TERMS = 20
"""Up to this many terms q, a loop that skips the many zero weights is quicker than a matrix product."""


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
    return products.reshape(len(vectors), vectors.shape[1] ** 2)


def weighted_sums(weights: Real, gamma: Real, table: Real) -> Real:
    """Return Σ_n γ_n weights[n, q] table[n] for each q."""
    return _sparse_sums(weights, gamma, table) if weights.shape[1] <= FEW_TERMS else (weights.T * gamma) @ table


@compiled
def _sparse_sums(weights: Real, gamma: Real, table: Real) -> Real:
    sums = np.zeros((weights.shape[1], table.shape[1]))
    for n in range(len(table)):
        for q in range(len(sums)):
            weight = gamma[n] * weights[n, q]
            if weight != 0:
                for k in range(table.shape[1]):
                    sums[q, k] += weight * table[n, k]
    return sums


def weighted_traces(weights: Real, matrices: Real, table: Real) -> Real:
    """Return Σ_q weights[n, q] (matrices[q] · table[n]) for each n: the adjoint of ``weighted_sums``."""
    traces: Real = (
        _sparse_traces(weights, matrices, table)
        if len(matrices) <= FEW_TERMS
        else np.vecdot(table @ matrices.T, weights)
    )
    return traces


@compiled
def _sparse_traces(weights: Real, matrices: Real, table: Real) -> Real:
    traces = np.zeros(len(table))
    for n in range(len(table)):
        for q in range(len(matrices)):
            if weights[n, q] != 0:
                total = 0.0
                for k in range(table.shape[1]):
                    total += matrices[q, k] * table[n, k]
                traces[n] += weights[n, q] * total
    return traces


def kronecker_sum(left: Real, right: Real, d: int, L: int) -> Complex:
    """Return the lower triangle of Σ_q E_q ⊗ C_q in Fortran order, from packed E_q (d × d) and C_q (L × L)."""
    return _assemble((left.T / 2) @ right, d, L)


@compiled
def _assemble(halves: Real, d: int, L: int) -> Complex:
    """Block (a, b) is y + x^T + i (x − y^T), where x = Σ_q pack(E_q)[a, b] pack(C_q) / 2 and y is so for [b, a]."""
    result = np.empty((d, L, d, 2 * L))
    for b in range(d):
        for a in range(b, d):
            x, y = halves[a * d + b].reshape(L, L), halves[b * d + a].reshape(L, L)
            for j in range(L):
                column = result[b, j, a]
                for i in range(L):
                    column[2 * i], column[2 * i + 1] = y[i, j] + x[j, i], x[i, j] - y[j, i]
    return result.reshape(d * L, 2 * d * L).view(np.complex128).T


@compiled
def block_traces(lower: Complex, d: int, L: int) -> Real:
    """Return T (d², L²) with tr(X E ⊗ C) = pack(E) · T pack(C) for all E and C: the adjoint of ``kronecker_sum``.

    X is Hermitian, and given by its lower triangle. T pack(s s^H) is pack((I ⊗ s)^H X (I ⊗ s)).
    """
    traces, X = np.empty((d, d, L, L)), lower.T
    for b in range(d):
        for j in range(L):
            column = X[b * L + j, b * L :]
            traces[b, b, j, j] = column[j].real
            for i in range(j + 1, L):
                traces[b, b, j, i], traces[b, b, i, j] = (
                    column[i].real - column[i].imag,
                    column[i].real + column[i].imag,
                )
        for a in range(b + 1, d):
            x, y, block = traces[a, b], traces[b, a], X[b * L : (b + 1) * L, a * L : (a + 1) * L]
            for j in range(L):
                for i in range(L):
                    x[j, i], y[j, i] = block[j, i].real + block[i, j].imag, block[i, j].real - block[j, i].imag
    return traces.reshape(d * d, L * L)
