"""The steps of ``coordinate_descent.py`` in Woodbury's form, for factors that span many dimensions."""

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.coordinate_descent import Rest, best_step
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy


class WoodburyDescent:
    """A point γ of a rotated model. B has a column f ⊗ s_n for each factor column of each device at γ_n > 0, and

        Σ⁻¹ = I ⊗ A⁻¹ − (I ⊗ A⁻¹) B H B^H (I ⊗ A⁻¹)          H⁻¹ = diag(1 / γ) + B^H (I ⊗ A⁻¹) B.

    With Q = B^H (I ⊗ A⁻¹ s), a device has J = c I − Q^H H Q. Only H's lower triangle is kept.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.gamma = model, np.zeros(len(model.mean))
        self._places = {int(device): place for place, device in enumerate(model.structured)}
        self._gram: tuple[Complex, Complex] | None = None  # some columns, and their Gram matrix

    def sweep(self) -> None:
        """Minimise along each coordinate in turn. H is built anew first, so that rounding errors do not add up."""
        model, (_, d, r) = self._model, self._model.factors.shape
        self._A_inverse = hermitian.invert(hermitian.factorise(model.isotropic_covariance(self.gamma)))
        self._residual, on = model.residual(self.gamma), self.gamma[model.structured] > 0
        self._owner, self._columns_h = model.structured[on].repeat(r), model.factors_h[on].reshape(-1, d)
        pilots_h = model.pilots_h[self._owner]
        W = (self._columns_h @ self._columns_h.conj().T) * (pilots_h @ self._A_inverse @ pilots_h.conj().T)
        W.flat[:: len(W) + 1] += 1 / self.gamma[self._owner]
        self._H = hermitian.invert_lower(hermitian.factorise(W)) if len(W) else W
        self._clear_cached()
        for device in range(len(self.gamma)):
            self._minimise(device)

    def _clear_cached(self) -> None:
        self._weights: Complex | None = None
        self._traces: Complex | None = None

    def _times(self, columns: Complex) -> Complex:
        if len(columns) == 0:
            return columns
        result: Complex = (blas.zhemv if columns.ndim == 1 else blas.zhemm)(1, self._H, columns, lower=1)
        return result

    def _add(self, columns: Complex, weights: Real) -> None:
        """Add X diag(w) X^H to H. The weights have one sign."""
        if len(columns):
            scaled = columns * np.sqrt(np.abs(weights))
            self._H = blas.zherk(np.sign(weights.sum()), scaled, 1, self._H, lower=1, overwrite_c=1)

    def _minimise(self, device: int) -> None:
        model, d, place, now = self._model, self._columns_h.shape[1], self._places.get(device), self.gamma[device]
        s, h, g = model.pilots[:, device], model.mean[device], model.isotropic[device]
        u = self._A_inverse @ s
        c, t, p = float(np.vdot(s, u).real), model.pilots_h[self._owner] @ u, u.conj() @ self._residual
        if self._weights is None:  # H B^H (I ⊗ A⁻¹) r
            matched = model.pilots_h[self._owner] @ (self._A_inverse @ self._residual[:, :d])
            self._weights = self._times((self._columns_h * matched).sum(1))
        p[:d] -= ((t * self._weights.conj()) @ self._columns_h).conj()
        correlation = np.vdot(h, p).real
        if place is None and now == 0 and g * (len(h) * c - self._explained(t) - energy(p)) >= 2 * correlation:
            return  # without factors J is nearly c I, for which D has no second minimum
        root = np.sqrt(g) * np.eye(d) if place is None else model.roots[place]
        vectors = np.column_stack([root, h[:d]])
        Q = t[:, None] * (self._columns_h @ vectors)
        HQ = self._times(Q)
        forms = c * (vectors.conj().T @ vectors) - Q.conj().T @ HQ
        values, unitary, _ = lapack.zheevd(forms[:-1, :-1])
        a, b = p[:d] @ root.conj() @ unitary.conj(), forms[:-1, -1] @ unitary.conj()
        step = best_step(
            values, a, b, Rest(g, c, h[d:], p[d:]), forms[-1, -1].real + c * energy(h[d:]), correlation, now
        )
        if step == 0:
            return
        self.gamma[device] = min(now + step, 1)
        self._residual -= (step * s)[:, None] * h
        if place is None:
            self._add(HQ[:, :-1] @ unitary, step / (1 + step * values))
        else:
            self._move_factors(device, now, t, c)
            if g:
                self._move_floor(model.pilots_h[self._owner] @ u, c, step * g)
        self._A_inverse -= (step * g / (1 + step * g * c) * u)[:, None] * u.conj()
        self._clear_cached()

    def _explained(self, t: Complex) -> float:
        """Return tr(Q^H H Q), where Q = diag(t) F^H."""
        if len(t) == 0:
            return 0.0
        if self._traces is None:
            if self._gram is None or self._gram[0] is not self._columns_h:
                self._gram = self._columns_h, blas.zherk(1, self._columns_h.T, trans=2, lower=1)
            self._traces = self._H * self._gram[1]
        return float(np.vdot(t, blas.zhemv(1, self._traces, t, lower=1)).real)

    def _move_floor(self, t: Complex, c: float, added: float) -> None:
        """Update H for A's gain of ``added`` s s^H."""
        Q = t[:, None] * self._columns_h
        HQ = self._times(Q)
        values, unitary = np.linalg.eigh(c * np.eye(Q.shape[1]) - Q.conj().T @ HQ)
        self._add(HQ @ unitary, added / (1 + added * values))

    def _move_factors(self, device: int, before: float, t: Complex, c: float) -> None:
        """Update H for a new γ_n on a device's columns, which may join B or leave it."""
        now, own, count = self.gamma[device], self._owner == device, len(self._owner)
        if before > 0:
            X = self._times(np.eye(count, own.sum(), -int(own.argmax()), dtype=np.complex128))
            values, unitary = np.linalg.eigh(X[own])
            self._add(X @ unitary, (now - before) / (before * now + (before - now) * values))
            if now == 0:
                self._H, self._owner, self._columns_h = (
                    self._H.T[np.ix_(~own, ~own)].T,
                    self._owner[~own],
                    self._columns_h[~own],
                )
            return
        F = self._model.factors[self._places[device]]
        Q = t[:, None] * (self._columns_h @ F)
        HQ = self._times(Q)
        values, unitary = np.linalg.eigh(c * (F.conj().T @ F) - Q.conj().T @ HQ)
        X, weights = HQ @ unitary, now / (1 + now * values)  # F·turn is as good a root as F
        self._add(X, weights)
        H = np.zeros((count + len(values),) * 2, dtype=np.complex128, order="F")
        H[:count, :count], H[count:, :count], H[count:, count:] = self._H, -(X * weights).conj().T, np.diag(weights)
        self._H, self._columns_h = H, np.vstack([self._columns_h, (F @ unitary).conj().T])
        self._owner = np.append(self._owner, np.full(len(values), device))
