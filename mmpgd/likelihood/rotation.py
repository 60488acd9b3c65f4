"""The change of antenna basis that confines all factors to as few coordinates as possible."""

from dataclasses import replace

import numpy as np

from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, energy, largest

ROUNDING = 1e-14
"""A part of a device's statistics that is this much smaller than the whole is rounding error."""
MOST_INDEPENDENT = 64
"""Once more columns than this have nothing in common, the factors are taken to fill the space. That is exact."""


def rotate(model: Model) -> Model:
    """Return a model with the same likelihood, whose first d coordinates span all factors.

    With a unitary V whose first d columns are that span, Y becomes Y conj(V), h_n becomes V^H h_n, and F_n the first
    d rows of V^H F_n. With shared scatterers d = L_n, whatever N is.
    """
    return rotate_with_basis(model)[0]


def rotate_with_basis(model: Model) -> tuple[Model, Complex | None]:
    """Return the rotated model and V, which is None where the coordinates stay as they are."""
    if len(model.structured) == 0:
        return replace(model, factors=np.zeros((0, 0, 0), dtype=np.complex128)), None
    basis, d = _span(model.factors)
    if basis is None:
        return model, None
    return replace(
        model,
        received=model.received @ basis.conj(),
        mean=model.mean @ basis.conj(),
        factors=basis[:, :d].conj().T @ model.factors,
    ), basis


def has_wide_span(span: int, rank: int) -> bool:
    """Say whether the devices' factors, of this many columns each, have little of their span in common."""
    return span > 2 * rank


def _span(factors: Complex) -> tuple[Complex | None, int]:
    """Return a unitary matrix, and how many of its columns span the factors (N_s, M, r), or None and M.

    A few devices usually span what all do. So take the span of some, and add the worst-fitting until all fit.
    """
    count, M, _ = factors.shape
    power, rows = energy(factors.reshape(count, -1)), factors.mT.reshape(-1, M)
    chosen = np.array([0])
    while True:
        columns = np.hstack(list(factors[chosen]))
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        basis, values, _ = np.linalg.svd(columns, full_matrices=False)
        d = int((values > ROUNDING / 8 * values[0]).sum())
        if d == M or (d == columns.shape[1] > MOST_INDEPENDENT and np.count_nonzero(energy(rows)) >= M):
            return None, M
        outside = (rows @ basis[:, :d].conj()) @ basis[:, :d].T
        outside -= rows
        excess = energy(outside.reshape(count, -1)) - ROUNDING**2 * power
        excess[chosen] = 0
        if excess.max() <= 0:
            return (basis if len(values) == M else np.asarray(np.linalg.qr(basis, mode="complete").Q)), d
        chosen = np.union1d(chosen, largest(excess, 2 * len(chosen)))
