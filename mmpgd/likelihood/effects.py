"""The exact change of the likelihood when one device alone is switched or scaled, for many devices at once."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.subspace import Subspace
from mmpgd.numerics.arrays import Complex, Indices, Mask, Real, energy

BATCH_ENTRIES = 2**19
"""Devices are taken in batches of about this many matrix entries, which bounds the memory."""


class Effects:
    """A rotated model in which device n sends with amplitude u_n: 0 if it is off, 1 if it is on as stored.

    Moving one amplitude to t adds x = t² − u² times R to the device's covariance, and y = t − u times h to its mean.
    With J = (I ⊗ s)^H Σ⁻¹ (I ⊗ s), p = (I ⊗ s)^H Σ⁻¹ r and w = p − y J h, the likelihood changes by

        D = log|I + x J R| + y² h^H J h − 2y Re(h^H p) − x w^H R (I + x J R)⁻¹ w.

    J is a d × d block, and c I beyond it.
    """

    def __init__(self, model: Model, amplitudes: Real) -> None:
        self._model, self._amplitudes = model, amplitudes.copy()
        L, d = len(model.pilots), model.factors.shape[1]
        A_inverse = hermitian.invert(hermitian.factorise(model.isotropic_covariance(amplitudes**2)))
        residual, Z = model.residual(amplitudes), self._correction(A_inverse)
        solved = A_inverse @ residual
        solved[:, :d] -= ((Z @ residual[:, :d].T.ravel()).conj() @ Z).conj().reshape(d, L).T
        self._p, self._c = model.pilots_h @ solved, model.pilot_forms(A_inverse)
        self._Z = np.ascontiguousarray(Z.reshape(len(Z), d, L).transpose(1, 0, 2))

    def log_likelihood_ratios(self) -> Real:
        """Return log p(Y | device on, others) − log p(Y | device off, others) for every device."""
        on = self._amplitudes > 0
        change = self.changes(np.arange(len(on)), np.where(on, 0.0, 1.0)[None])[0]
        ratios: Real = np.where(on, change, -change)
        return ratios

    def channels(self) -> Complex:
        """Return the posterior mean u h + u² R p of each device's channel, (N, M)."""
        model, u, d = self._model, self._amplitudes[:, None], self._model.factors.shape[1]
        scattered = model.isotropic[:, None] * self._p
        scattered[model.structured, :d] += (model.factors @ (model.factors_h @ self._p[model.structured, :d, None]))[
            ..., 0
        ]
        return u * model.mean + u**2 * scattered

    def changes(self, devices: Indices, targets: Real) -> Real:
        """Return D for each device and each of its target amplitudes: both have shape (targets, devices)."""
        model, u, c = self._model, self._amplitudes[devices], self._c[devices]
        M, d = model.mean.shape[1], len(self._Z)
        x, y = targets**2 - u**2, targets - u
        h, p, g = model.mean[devices, d:], self._p[devices, d:], model.isotropic[devices]
        with np.errstate(invalid="ignore", divide="ignore"):
            t, mean_part = 1 + x * g * c, y * (y * c * energy(h) - 2 * np.vecdot(h, p).real)
            change: Real = (M - d) * np.log(t) + (mean_part - x * g * energy(p)) / t
            size, structured = max(1, BATCH_ENTRIES // max(d * max(self._Z.shape[1], d), 1)), self._structured(devices)
            for group in (np.flatnonzero(structured), np.flatnonzero(~structured)) if d else ():
                for start in range(0, len(group), size):
                    batch = group[start : start + size]
                    change[:, batch] += self._block_changes(devices[batch], x[:, batch], y[:, batch])
        # Far above the noise, an active device's I − J R is lost to rounding. The difference of two values is not.
        for row, column in np.argwhere(~np.isfinite(change)):
            moved = self._amplitudes.copy()
            moved[devices[column]] = targets[row, column]
            change[row, column] = self._value(moved) - self._value(self._amplitudes)
        return change

    def _structured(self, devices: Indices) -> Mask:
        return np.isin(devices, self._model.structured, kind="table")

    def _block_changes(self, devices: Indices, x: Real, y: Real) -> Real:
        """Return the part of D in the first d coordinates, for devices that all have factors or all have none."""
        model, (d, rank, L) = self._model, self._Z.shape
        Q = (model.pilots[:, devices].T @ self._Z.reshape(-1, L).T).reshape(len(devices), d, rank)
        J, h, p = (
            self._c[devices, None, None] * np.eye(d) - Q.conj() @ Q.mT,
            model.mean[devices, :d],
            self._p[devices, :d],
        )
        Jh = (J @ h[..., None])[..., 0]
        if self._structured(devices[:1])[0]:
            roots = model.roots[np.searchsorted(model.structured, devices)]
            K, both = roots.conj().mT @ J @ roots, np.stack([p, Jh], axis=1) @ roots.conj()
        else:
            g = model.isotropic[devices, None, None]
            K, both = g * J, np.sqrt(g) * np.stack([p, Jh], axis=1)
        change: Real = y * (y * np.vecdot(h, Jh).real - 2 * np.vecdot(h, p).real)
        for row in range(len(x)):
            w = both[:, :1] - y[row, :, None, None] * both[:, 1:]
            change[row] += hermitian.whiten_each(np.eye(K.shape[1]) + x[row, :, None, None] * K, w)
            change[row] -= x[row] * energy(w[:, 0])
        return change

    def _correction(self, A_inverse: Complex) -> Complex:
        """Return a short Z such that the inverse of the dL × dL block is I ⊗ A⁻¹ − Z^H Z (Woodbury)."""
        model, L, (_, d, r) = self._model, len(A_inverse), self._model.factors.shape
        on = self._amplitudes[model.structured] > 0
        if not on.any():
            return np.zeros((0, d * L), dtype=np.complex128)
        devices, columns_h = model.structured[on], model.factors_h[on].reshape(-1, d)
        pilots_h = self._amplitudes[devices, None] * model.pilots_h[devices]
        left = pilots_h @ A_inverse
        W = columns_h @ columns_h.conj().T * (left @ pilots_h.conj().T).repeat(r, 0).repeat(r, 1)
        W.flat[:: len(W) + 1] += 1
        B = (columns_h[:, :, None] * left.repeat(r, 0)[:, None]).reshape(len(W), d * L)
        Z: Complex = blas.ztrsm(1, hermitian.factorise(W), B.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return np.asarray(np.linalg.qr(Z, mode="r")) if len(W) > 2 * d * L else Z

    def _value(self, amplitudes: Real) -> float:
        scaled = replace(self._model, pilots=self._model.pilots * amplitudes)
        return Subspace(scaled).evaluate(np.ones(len(amplitudes))).value
