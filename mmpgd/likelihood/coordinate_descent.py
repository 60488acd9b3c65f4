"""The likelihood along one coordinate at a time, with Σ⁻¹ kept up to date by low-rank updates."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled


class Rest(NamedTuple):
    """A device beyond the first d coordinates, where J = c I and R = g I."""

    g: float
    c: float
    h: Complex
    p: Complex


class CoordinateDescent:
    """A point γ of a rotated model, starting at 0, with its residual and both blocks of Σ⁻¹.

    With J = (I ⊗ s)^H Σ⁻¹ (I ⊗ s) and p = (I ⊗ s)^H Σ⁻¹ r, moving one device by δ changes the likelihood by

        D(δ) = log|I + δ J R| + δ² h^H J h − 2δ Re(h^H p) − δ (p − δ J h)^H R (I + δ J R)⁻¹ (p − δ J h).

    Choose C with R = C C^H and C^H J C = diag(λ). With a = C^H p and b = C^H J h, D is a sum of scalar terms:

        D(δ) = δ² h^H J h − 2δ Re(h^H p) + Σ_k [log(1 + δ λ_k) − δ |a_k − δ b_k|² / (1 + δ λ_k)].
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        (L, N), d = model.pilots.shape, model.factors.shape[1]
        self.gamma: Real = np.zeros(N)
        self._residual = model.received.copy()
        self._inner = np.eye(d * L, dtype=np.complex128) / model.noise_variance
        self._outer = np.eye(L, dtype=np.complex128) / model.noise_variance
        self._roots = [np.sqrt(g) * np.eye(d, dtype=np.complex128) for g in model.isotropic]
        for device, root in zip(model.structured, model.roots, strict=True):
            self._roots[device] = root

    def sweep(self) -> None:
        """Minimise along each coordinate in turn."""
        for device in range(len(self.gamma)):
            self.minimise(device)

    def minimise(self, device: int) -> None:
        """Move one device to the minimum of D over the box."""
        model, root = self._model, self._roots[device]
        L, d = len(model.received), len(root)
        s_h, h, g = model.pilots_h[device], model.mean[device], model.isotropic[device]
        s, u_h = s_h.conj(), s_h @ self._outer
        c, X = (u_h @ s).real, (self._inner.reshape(-1, L) @ s).reshape(d * L, d)  # X = Σ⁻¹ (I ⊗ s)
        J, p, Jh = s_h @ X.reshape(d, L, d), u_h @ self._residual, c * h
        p[:d], Jh[:d] = self._residual[:, :d].T.ravel() @ X.conj(), J @ h[:d]
        values: Real = np.zeros(0)
        if d:
            values, vectors, _ = lapack.zheev(root.conj().T @ J @ root)
            root = root @ vectors
        a, b, now = p[:d] @ root.conj(), Jh[:d] @ root.conj(), self.gamma[device]
        step = best_step(values, a, b, Rest(g, c, h[d:], p[d:]), np.vdot(h, Jh).real, np.vdot(h, p).real, now)
        if step == 0:
            return
        self.gamma[device] = min(now + step, 1)
        self._residual -= (step * s)[:, None] * h
        self._outer -= (step * g / (1 + step * g * c) * u_h.conj())[:, None] * u_h
        if d:
            update = X @ root
            weighted = update * (step / (1 + step * values))
            self._inner = blas.zgemm(-1, update.conj(), weighted.T, 1, self._inner.T, overwrite_c=1).T


def best_step(
    values: Real, a: Complex, b: Complex, rest: Rest, curvature: float, correlation: float, now: float
) -> float:
    """Return the δ that minimises D, from λ, a and b of the first d coordinates, h^H J h, and Re(h^H p)."""
    eigenvalues, root = np.concatenate([values, np.full(len(rest.h), rest.g * rest.c)]), np.sqrt(rest.g)
    a, b = np.concatenate([a, root * rest.p]), np.concatenate([b, root * rest.c * rest.h])
    return _best_step(eigenvalues, len(values), a, b, curvature, correlation, -now, 1 - now)


@compiled
def _best_step(
    eigenvalues: Real,
    distinct: int,
    a: Complex,
    b: Complex,
    curvature: float,
    correlation: float,
    low: float,
    high: float,
) -> float:
    """Minimise D over [low, high]. The eigenvalues after the first ``distinct`` are equal, and share one term.

    D can have several minima. Each sign change of D' on a grid is bisected; the grid is finest near γ_n = 0,
    where D bends most.
    """
    terms = np.zeros((min(distinct + 1, len(eigenvalues)), 5))
    for k in range(len(eigenvalues)):
        term = terms[min(k, distinct)]
        term[0] = eigenvalues[k]
        term[1] += 1
        term[2] += a[k].real ** 2 + a[k].imag ** 2
        term[3] += (a[k].conjugate() * b[k]).real
        term[4] += b[k].real ** 2 + b[k].imag ** 2

    def change(x: float) -> float:
        total = x * (x * curvature - 2 * correlation)
        for k in range(len(terms)):
            value, count, aa, ab, bb = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3], terms[k, 4]
            total += count * np.log1p(x * value) - x * (aa - 2 * x * ab + x * x * bb) / (1 + x * value)
        return total

    def slope(x: float) -> float:
        total = 2 * (x * curvature - correlation)
        for k in range(len(terms)):
            value, count, aa, ab, bb = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3], terms[k, 4]
            t = 1 + x * value
            total += (count * value - 2 * x * (x * bb - ab) - (aa - 2 * x * ab + x * x * bb) / t) / t
        return total

    best, least, left, falling = 0.0, 0.0, low, True
    for i in range(33):
        right = high if i == 32 else low + (i / 32) ** 3
        rising = slope(right) >= 0
        if (falling and rising) or (i == 32 and not rising):
            below, above = left, right
            for _ in range(50 if rising and i > 0 else 0):
                middle = (below + above) / 2
                below, above = (middle, above) if slope(middle) < 0 else (below, middle)
            if change(above) < least:
                best, least = above, change(above)
        left, falling = right, not rising
    return best
