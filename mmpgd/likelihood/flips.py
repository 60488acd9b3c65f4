"""Each device's exact log-likelihood ratio, given which other devices are active."""

import numpy as np
from scipy.linalg import blas

from mmpgd.arrays import Complex, Mask, Real, energy
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model

BATCH_ENTRIES = 2**19
"""Devices are taken in batches of about this many matrix entries, which bounds the memory."""


class Flips:
    """Scores a rotated model's devices by −D(1) if they are off and D(−1) if they are on.

    D is one device's effect on the likelihood; see ``Coordinates``. Its J is a d × d block, and c I beyond.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        N, d = len(model.isotropic), model.factors.shape[1]
        covariances = model.isotropic[model.structured, None, None] * np.eye(d) + model.factors @ model.factors_h
        self._covariances = model.isotropic[:, None, None] * np.eye(d, dtype=complex)
        self._covariances[model.structured] = covariances

    def log_likelihood_ratios(self, active: Mask) -> Real:
        """Return log p(Y | device on, others) − log p(Y | device off, others), float (N,)."""
        model, gamma = self._model, active.astype(float)
        (L, N), M, d = model.pilots.shape, model.mean.shape[1], model.factors.shape[1]
        A_inverse = hermitian.inverse(hermitian.factorise(model.isotropic_covariance(gamma)))
        residual, Z = model.residual(gamma), self._correction(active, A_inverse)
        solved = A_inverse @ residual
        solved[:, :d] -= ((Z @ residual[:, :d].T.ravel()).conj() @ Z).conj().reshape(d, L).T
        p, c, step = model.pilots_h @ solved, model.pilot_forms(A_inverse), 1 - 2 * gamma

        # Beyond the first d coordinates, J = c I and R = g I.
        h, g, q = model.mean[:, d:], model.isotropic, p[:, d:]
        t = 1 + step * g * c
        with np.errstate(invalid="ignore", divide="ignore"):
            change = (M - d) * np.log(t) + (c * energy(h) - step * (2 * np.vecdot(h, q).real + g * energy(q))) / t
        Z = np.ascontiguousarray(Z.reshape(len(Z), d, L).transpose(1, 0, 2)).reshape(-1, L)
        size = max(1, BATCH_ENTRIES // max(len(Z), d * d, 1))
        for start in range(0, N if d else 0, size):
            batch = slice(start, start + size)
            Q = (model.pilots[:, batch].T @ Z.T).reshape(len(c[batch]), d, len(Z) // d)
            J = c[batch, None, None] * np.eye(d) - Q.conj() @ Q.mT
            R, h, q, x = self._covariances[batch], model.mean[batch, :d], p[batch, :d], step[batch]
            Jh = (J @ h[..., None])[..., 0]
            w = q - x[:, None] * Jh
            B = np.eye(d) + x[:, None, None] * (J @ R)
            change[batch] += np.linalg.slogdet(B)[1] + np.vecdot(h, Jh).real - 2*x*np.vecdot(h, q).real - x*np.vecdot(w, (R @ np.linalg.solve(B, w[...,None]))[...,0]).real
        ratios: Real = -step * change
        return ratios

    def _correction(self, active: Mask, A_inverse: Complex) -> Complex:
        """Return Z, of at most dL rows, such that the inverse of the dL × dL block is I ⊗ A⁻¹ − Z^H Z (Woodbury)."""
        model, on = self._model, active[self._model.structured]
        L, (_, d, r) = len(A_inverse), model.factors.shape
        if not on.any():
            return np.zeros((0, d * L), dtype=complex)
        pilots_h, columns_h = model.pilots_h[model.structured[on]], model.factors_h[on].reshape(-1, d)
        left = pilots_h @ A_inverse
        W = columns_h @ columns_h.conj().T * (left @ pilots_h.conj().T).repeat(r, 0).repeat(r, 1)
        W.flat[:: len(W) + 1] += 1
        Z = (columns_h[:, :, None] * left.repeat(r, 0)[:, None]).reshape(len(W), d * L)
        whitened: Complex = blas.ztrsm(1, hermitian.factorise(W), Z.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return np.linalg.qr(whitened, mode="r") if len(W) > d * L else whitened
