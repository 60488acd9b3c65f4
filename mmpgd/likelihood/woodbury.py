"""The paper's Kronecker–Woodbury evaluator, without its LM × r matrix B."""

import math

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.numerics.arrays import Complex, Indices, Mask, Real, energy
from mmpgd.numerics.native import compiled

MOST_KEPT_COLUMNS = 1200
"""Up to this many columns, their whole Gram matrix is kept. Beyond, its parts cost little beside W's factorisation."""
COLUMNS_AT_ONCE = 1024


class Woodbury:
    """Σ = I ⊗ A + B B^H, where B has a column sqrt(γ_n) f ⊗ s_n for each column f of each F_n (Proposition 3).

    An entry of W = I + B^H (I ⊗ A⁻¹) B is sqrt(γ_m γ_n) (f^H f')(s_m^H A⁻¹ s_n): a Gram matrix times a
    small pilot matrix. Devices at γ = 0 drop out of W.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        strength = energy(model.factors_h)
        order = np.argsort(-strength, axis=1, kind="stable")
        device, self.strength_rank = np.nonzero(np.take_along_axis(strength, order, axis=1))
        self.owner = model.structured[device]
        self.columns_h = model.factors_h[
            device, order[device, self.strength_rank]
        ]  # f^H, each device's strongest first
        self.strength = energy(self.columns_h)
        self._gram = self.columns_h.conj() @ self.columns_h.T if len(self.owner) <= MOST_KEPT_COLUMNS else None
        self._bound_has_failed = False

    def gram(self, rows: Indices, columns: Indices) -> tuple[Complex, Indices, Indices]:
        """Return a matrix that holds conj(f^H f') for these columns f and f', and their places in it."""
        if self._gram is not None:
            return self._gram, rows, columns
        return self.columns_h[rows].conj() @ self.columns_h[columns].T, np.arange(len(rows)), np.arange(len(columns))

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ, unless a cheap bound shows that the value is above the ceiling.

        Only a line search's first candidates are that far off, so the bound is tried until it first fails.
        """
        if ceiling < math.inf and not self._bound_has_failed and self.strength_rank.any():
            if self._lower_bound(gamma) > ceiling + 1:  # 1 is far above rounding error
                return Evaluation(gamma, math.inf, lambda projected: self.evaluate(gamma).compute_gradient(projected))
            self._bound_has_failed = True
        point = _Factorisation(self, gamma, gamma[self.owner] > 0)
        return Evaluation(gamma, point.log_determinant + point.quadratic, point.compute_gradient)

    def _lower_bound(self, gamma: Real) -> float:
        """Keep each device's two strongest columns, in Σ' ≤ Σ, and put x = Σ'⁻¹ r.

        Then log|Σ| ≥ log|Σ'|, and r^H Σ⁻¹ r ≥ (r^H x)² / x^H Σ x by Cauchy–Schwarz.
        """
        kept = self.strength_rank < 2
        point = _Factorisation(self, gamma, kept & (gamma[self.owner] > 0))
        p = self.model.pilots_h @ point.solved()[:, : self.columns_h.shape[1]]
        dropped = (gamma[self.owner] * ~kept) @ np.abs((self.columns_h * p[self.owner]).sum(1)) ** 2
        return float(point.log_determinant + (point.quadratic**2 / (point.quadratic + dropped) if dropped else 0))


class _Factorisation:
    """A and W at one γ, with the chosen columns in B."""

    def __init__(self, source: Woodbury, gamma: Real, chosen: Mask) -> None:
        model, columns = source.model, np.flatnonzero(chosen)
        self._source, self._gamma, self._columns = source, gamma, columns
        outer_factor, residual = hermitian.factorise(model.isotropic_covariance(gamma)), model.residual(gamma)
        self.log_determinant = residual.shape[1] * hermitian.log_determinant(outer_factor)
        self._A_inverse = hermitian.invert(outer_factor)
        self._solved = self._A_inverse @ residual
        self.quadratic = float(np.vdot(residual, self._solved).real)
        if len(columns) == 0:
            return
        self._devices, self._place = devices, place = np.unique(source.owner[columns], return_inverse=True)
        root = np.sqrt(gamma[devices])
        self._left = root[:, None] * model.pilots_h[devices] @ self._A_inverse  # sqrt(γ_m) s_m^H A⁻¹
        coupling = (model.pilots[:, devices] * root).T @ self._left.T
        gram, indices, _ = source.gram(columns, columns)
        W = _entries(gram, coupling, indices, place, indices, place, True).T
        W[np.diag_indices(len(W))] += 1
        self._factor = hermitian.factorise(W)
        matched = (self._left @ residual[:, : model.factors.shape[1]]).conj()
        self._whitened = hermitian.whiten(self._factor, np.vecdot(matched[place], source.columns_h[columns]))
        self.log_determinant += hermitian.log_determinant(self._factor)
        self.quadratic -= float(energy(self._whitened))

    def solved(self) -> Complex:
        """Return V, with vec(V) = Σ⁻¹ r."""
        V, columns_h = self._solved.copy(), self._source.columns_h[self._columns]
        if len(columns_h):
            weights = hermitian.finish_solve(self._factor, self._whitened).conj()
            V[:, : columns_h.shape[1]] -= ((self._left[self._place].T * weights) @ columns_h).conj()
        return V

    def compute_gradient(self, projected: bool) -> Real:
        """Return the gradient; see ``Evaluation``."""
        source, model, gamma = self._source, self._source.model, self._gamma
        pilot_gain = model.pilot_forms(self._A_inverse)
        gradient: Real = model.received.shape[1] * model.isotropic * pilot_gain + model.data_term(self.solved())
        if len(self._columns) == 0:
            return gradient + np.bincount(source.owner, source.strength, len(gamma)) * pilot_gain
        devices, place = self._devices, self._place
        cross = model.pilots.T @ self._left.T  # sqrt(γ_m) s_m^H A⁻¹ s_n at [n, m]
        W_inverse = hermitian.invert_lower(self._factor.copy(order="F"))
        sums = _block_sums(W_inverse.T, *source.gram(self._columns, self._columns)[:2], place)
        gradient -= model.isotropic * np.vecdot(cross, cross @ sums.T).real

        # A device in W has the trace tr[I − W⁻¹]_nn / γ_n. That cancels when it is weak; tr[W⁻¹ (W − I)]_nn does not.
        direct = np.bincount(place, 1 - W_inverse.diagonal().real)
        weak = (sums * cross[devices]).sum(1).real / np.sqrt(gamma[devices])
        gradient[devices] += np.divide(direct, gamma[devices], out=weak, where=direct > 1e-2)

        # Each column of a device outside W adds a non-negative b^H Σ⁻¹ b. So, for the projected gradient, a device
        # is settled as soon as its strongest columns have made its derivative non-negative.
        absent = gamma[source.owner] == 0
        for first, last in ((0, 2), (2, math.inf)) if projected else ((0, math.inf),):
            wanted = absent & (first <= source.strength_rank) & (source.strength_rank < last)
            chosen = np.flatnonzero(wanted & (gradient[source.owner] < 0) if projected else wanted)
            for start in range(0, len(chosen), COLUMNS_AT_ONCE):
                batch = chosen[start : start + COLUMNS_AT_ONCE]
                gram, rows, columns = source.gram(batch, self._columns)
                owner = source.owner[batch]
                overlap = _entries(gram, cross, rows, owner, columns, place, False).T
                explained = energy(blas.ztrsm(1, self._factor, overlap, lower=1, overwrite_b=1).T)
                gradient += np.bincount(owner, source.strength[batch] * pilot_gain[owner] - explained, len(gamma))
        return gradient


@compiled
def _entries(
    gram: Complex, pilot: Complex, rows: Indices, row_place: Indices, columns: Indices, place: Indices, upper: bool
) -> Complex:
    """Return gram[rows][:, columns] * pilot[row_slot][:, slot], or only its upper triangle."""
    result = np.empty((len(rows), len(columns)), dtype=np.complex128)
    for i in range(len(rows)):
        gram_row, pilot_row, first = gram[rows[i]], pilot[row_place[i]], i if upper else 0
        row, row_columns, row_places = result[i, first:], columns[first:], place[first:]
        for j in range(len(row)):  # unsigned indices spare Numba its test for negative ones
            row[j] = gram_row[np.uintp(row_columns[j])] * pilot_row[np.uintp(row_places[j])]
    return result


@compiled
def _block_sums(upper: Complex, gram: Complex, columns: Indices, place: Indices) -> Complex:
    """Sum W⁻¹ ∘ gram[columns][:, columns] over each pair of devices, from the upper triangle of conj(W⁻¹)."""
    half = np.zeros((place[-1] + 1, place[-1] + 1), dtype=np.complex128)
    for i in range(len(columns)):
        gram_row, sums = gram[columns[i]], half[place[i]]
        sums[place[i]] += upper[i, i].real * gram_row[columns[i]].real / 2
        for j in range(i + 1, len(columns)):
            sums[place[j]] += upper[i, j].conjugate() * gram_row[columns[j]]
    return half + half.T.conjugate()
