"""The paper's Kronecker–Woodbury evaluator, without its LM × r matrix B."""

import numpy as np
from scipy.linalg import blas

from mmpgd.arrays import Complex, Indices, Real, energy
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.native import compiled


class Woodbury:
    """Σ = I ⊗ A + B B^H, where B has a column sqrt(γ_n) f ⊗ s_n for each column f of each F_n (Proposition 3).

    An entry of W = I + B^H (I ⊗ A⁻¹) B is sqrt(γ_m γ_n) (f^H f')(s_m^H A⁻¹ s_n): a Gram matrix that is computed
    once, times a small pilot matrix. Devices at γ = 0 drop out of W.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        strength = energy(model.factors_h)
        order = np.argsort(-strength, axis=1, kind="stable")
        device, self._place = np.nonzero(np.take_along_axis(strength, order, axis=1))
        self._owner = model.structured[device]
        self._columns_h = model.factors_h[device, order[device, self._place]]  # f^H, each device's strongest first
        self._gram = self._columns_h.conj() @ self._columns_h.T  # conj(f^H f')
        self._strength = energy(self._columns_h)

    def evaluate(self, gamma: Real) -> Evaluation:
        """Factorise the covariance at γ."""
        model = self._model
        M, d = model.received.shape[1], model.factors.shape[1]
        outer_factor = hermitian.factorise(model.isotropic_covariance(gamma))
        A_inverse, residual = hermitian.inverse(outer_factor), model.residual(gamma)
        solved = A_inverse @ residual
        value = M * hermitian.log_determinant(outer_factor) + np.vdot(residual, solved).real

        columns = np.flatnonzero(gamma[self._owner])
        devices, slot = np.unique(self._owner[columns], return_inverse=True)
        root = np.sqrt(gamma[devices])
        left = root[:, None] * model.pilots_h[devices] @ A_inverse  # sqrt(γ_m) s_m^H A⁻¹
        if len(columns):
            coupling = left @ (model.pilots[:, devices] * root)
            W = _entries(self._gram, coupling.T.copy(), columns, slot, columns, slot, True).T
            W[np.diag_indices(len(W))] += 1
            factor = hermitian.factorise(W)
            whitened = hermitian.whiten(factor, (self._columns_h[columns] * (left @ residual[:, :d])[slot]).sum(1))
            value += hermitian.log_determinant(factor) - energy(whitened)

        def slope(projected: bool) -> Real:
            pilot_gain = model.pilot_forms(A_inverse)
            if len(columns) == 0:
                structured = np.bincount(self._owner, self._strength, len(gamma))
                return (M * model.isotropic + structured) * pilot_gain + model.data_term(solved)
            V = solved.copy()
            V[:, :d] -= (left[slot].conj().T * hermitian.finish_solve(factor, whitened)) @ self._columns_h[columns].conj()
            cross = np.ascontiguousarray((left @ model.pilots).T)  # sqrt(γ_m) s_m^H A⁻¹ s_n at [n, m]
            W_inverse = hermitian.lower_inverse(factor)
            sums = _block_sums(W_inverse.T, self._gram, columns, slot)
            isotropic_trace = M * pilot_gain - np.vecdot(cross, cross @ sums.T).real
            gradient: Real = model.isotropic * isotropic_trace + model.data_term(V)
            # A device in W has the trace tr[I − W⁻¹]_nn / γ_n. That cancels when it is weak; tr[W⁻¹ (W − I)]_nn does not.
            direct = np.bincount(slot, 1 - W_inverse.diagonal().real)
            weak = (sums * cross[devices]).sum(1).real / root
            gradient[devices] += np.divide(direct, gamma[devices], out=weak, where=direct > 1e-2)
            # Each column of a device outside W adds a non-negative b^H Σ⁻¹ b. So, for the projected gradient, a device
            # is settled as soon as its strongest columns have made its derivative non-negative.
            absent = gamma[self._owner] == 0
            for first, last in ((0, 1), (1, 3), (3, np.inf)) if projected else ((0, np.inf),):
                wanted = absent & (first <= self._place) & (self._place < last)
                batch = np.flatnonzero(wanted & (gradient[self._owner] < 0) if projected else wanted)
                if len(batch):
                    owner = self._owner[batch]
                    overlap = _entries(self._gram, cross, batch, owner, columns, slot, False).T
                    explained = energy(blas.ztrsm(1, factor, overlap, lower=1, overwrite_b=1).T)
                    gradient += np.bincount(owner, self._strength[batch] * pilot_gain[owner] - explained, len(gamma))
            return gradient

        return Evaluation(gamma, float(value), slope)


@compiled
def _entries(
    gram: Complex, pilot: Complex, rows: Indices, row_slot: Indices, columns: Indices, slot: Indices, upper: bool
) -> Complex:
    """Return gram[rows][:, columns] * pilot[row_slot][:, slot], or only its upper triangle."""
    result = np.empty((len(rows), len(columns)), dtype=np.complex128)
    for i in range(len(rows)):
        gram_row, pilot_row = gram[rows[i]], pilot[row_slot[i]]
        for j in range(i if upper else 0, len(columns)):
            result[i, j] = gram_row[columns[j]] * pilot_row[slot[j]]
    return result


@compiled
def _block_sums(upper: Complex, gram: Complex, columns: Indices, slot: Indices) -> Complex:
    """Sum W⁻¹ ∘ gram[columns][:, columns] over each pair of devices, from the upper triangle of conj(W⁻¹)."""
    half = np.zeros((slot[-1] + 1, slot[-1] + 1), dtype=np.complex128)
    for i in range(len(columns)):
        gram_row, sums = gram[columns[i]], half[slot[i]]
        sums[slot[i]] += upper[i, i].real * gram_row[columns[i]].real / 2
        for j in range(i + 1, len(columns)):
            sums[slot[j]] += upper[i, j].conjugate() * gram_row[columns[j]]
    return half + half.T.conjugate()
