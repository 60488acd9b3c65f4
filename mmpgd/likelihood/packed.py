"""Hermitian matrices held as real ones, and sums of their Kronecker products.

pack(X) = Re X + Im X loses nothing: Re X is its symmetric half, and Im X its antisymmetric half. It is linear over
the reals, and tr(X Y) is the dot product of pack(X) and pack(Y). So sums and traces take a quarter of the arithmetic.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.numerics.native import compiled

FEW_TERMS = 20
"""Up to this many terms q, a loop that skips the many zero weights is quicker than a matrix product."""


def pack(matrices: Complex) -> Real:
    """Pack Hermitian matrices (..., n, n) into (..., n²)."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


@compiled
def unpack(packed: Real, size: int) -> Complex:
    """Return the Hermitian matrix of one packed vector, in Fortran order."""
    matrix = np.empty((size, size), dtype=np.complex128)
    for j in range(size):
        for i in range(size):
            x, y = packed[i * size + j] / 2, packed[j * size + i] / 2
            matrix[j, i] = complex(x + y, x - y)
    return matrix.T


def pack_outer_products(vectors: Complex) -> Real:
    """Return pack(s s^H) for each row s."""
    x, y = vectors.real, vectors.imag
    products: Real = np.stack([x + y, y - x], axis=2) @ np.stack([x, y], axis=1)
    return products.reshape(len(vectors), vectors.shape[1] ** 2)


class OuterProducts:
    """Weighted sums of the s_n s_n^H, and their adjoint.

    Args:
        vectors: the s_n as rows, (N, L).
        weights: w_nq, (N, terms).
    """

    def __init__(self, vectors: Complex, weights: Real) -> None:
        self._weights, self._table = weights, pack_outer_products(vectors)
        self._order = np.argsort(np.count_nonzero(weights, axis=1), kind="stable")  # groups devices with equal zeros

    def sums(self, gamma: Real) -> Real:
        """Return pack(Σ_n γ_n w_nq s_n s_n^H) for each q, (terms, L²)."""
        if self._weights.shape[1] > FEW_TERMS:
            return (self._weights.T * gamma) @ self._table
        return _sparse_sums(self._weights, gamma, self._table, self._order)

    def traces(self, matrices: Real) -> Real:
        """Return Σ_q w_nq s_n^H T_q s_n for each n, from the packed T_q (terms, L²)."""
        if len(matrices) > FEW_TERMS:
            return np.asarray(np.vecdot(self._table @ matrices.T, self._weights))
        return _sparse_traces(self._weights, matrices, self._table, self._order)


@compiled
def _sparse_sums(weights: Real, gamma: Real, table: Real, order: Indices) -> Real:
    """Take four devices in each pass over a sum, since the time goes into loading and storing it."""
    sums, on, count = np.zeros((weights.shape[1], table.shape[1])), np.zeros(len(order) + 3, np.intp), 0
    scales = np.zeros(len(on))  # The last group is filled up with device 0 at a scale of 0.
    for n in order:
        if gamma[n] != 0:
            on[count], scales[count] = n, gamma[n]
            count += 1
    for i in range(0, count, 4):
        a, b, c, d = table[on[i]], table[on[i + 1]], table[on[i + 2]], table[on[i + 3]]
        for q in range(len(sums)):
            u, v = scales[i] * weights[on[i], q], scales[i + 1] * weights[on[i + 1], q]
            w, x = scales[i + 2] * weights[on[i + 2], q], scales[i + 3] * weights[on[i + 3], q]
            if u != 0 or v != 0 or w != 0 or x != 0:
                row = sums[q]
                for k in range(len(row)):
                    row[k] += u * a[k] + v * b[k] + w * c[k] + x * d[k]
    return sums


@compiled
def _sparse_traces(weights: Real, matrices: Real, table: Real, order: Indices) -> Real:
    """Take four devices in each pass over a matrix. The last group repeats the last device."""
    traces, last = np.zeros(len(table)), len(order) - 1
    for i in range(0, len(order), 4):
        k, m, n, o = order[i], order[min(i + 1, last)], order[min(i + 2, last)], order[min(i + 3, last)]
        a, b, c, d = table[k], table[m], table[n], table[o]
        first = second = third = fourth = 0.0
        for q in range(len(matrices)):
            if weights[k, q] != 0 or weights[m, q] != 0 or weights[n, q] != 0 or weights[o, q] != 0:
                row, u, v, w, x = matrices[q], 0.0, 0.0, 0.0, 0.0
                for j in range(len(row)):
                    u, v, w, x = u + row[j] * a[j], v + row[j] * b[j], w + row[j] * c[j], x + row[j] * d[j]
                first, second = first + weights[k, q] * u, second + weights[m, q] * v
                third, fourth = third + weights[n, q] * w, fourth + weights[o, q] * x
        traces[k], traces[m], traces[n], traces[o] = first, second, third, fourth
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
