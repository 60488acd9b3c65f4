"""Matrix approximate message passing (AMP) with a Bernoulli–Gaussian prior: the first stage of ``amp-map``.

The model is Y = S X + W, with Y of shape (L, M) and unit-norm pilots S of shape (L, N). Row n of X has the prior
(1 − ε) δ₀ + ε CN(h_n, R_n). With y_l row l of Y, and one T = V + σ² I of shape (M, M) for all devices, a round takes

    z_l ← T⁻¹ (y_l − Σ_n S_ln x_n + V z_l)          r_n = x_n + T Σ_l conj(S_ln) z_l.

It treats the matched-filter output r_n as x_n + CN(0, T). Then x_n becomes its posterior mean, and V the sum of the
posterior covariances over L. V is kept as a (d, d) block on the span of the factors, and a multiple of I beyond it.

This extends the vector AMP of Liu and Yu (arXiv 1706.06438) to channels with means and covariances.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy

Variance = tuple[Complex, float]
"""V = (1/L) Σ Cov(x_n), as a d × d block and a scaled identity."""


@dataclass(frozen=True, eq=False)
class MatchedOutputs:
    """The r_n in T's eigenbasis, T's eigenvalues, and the eigenvectors of its d × d block."""

    observed: Complex
    noise: Real
    vectors: Complex


class MatrixAmp:
    """The ``Scheme`` of AMP.

    Args:
        model: a rotated model with unit-norm pilots.
        rate: the activity rate ε to start from.
        damping: the fraction of each update of z, V and the x inside r that is taken.
    """

    steady = True

    def __init__(self, model: Model, *, rate: float, damping: float) -> None:
        (L, M), d = model.received.shape, model.factors.shape[1]
        inner, columns_h = model.mean[:, :d], model.factors_h.reshape(-1, d) if d else np.zeros((0, 0))
        floor, bernoulli_variance = rate * model.isotropic.sum(), rate * (1 - rate)
        self._block = (
            floor * np.eye(d) + rate * columns_h.conj().T @ columns_h + bernoulli_variance * inner.T @ inner.conj()
        ) / L
        self._level = (floor + bernoulli_variance * energy(model.mean[:, d:]).sum() / max(M - d, 1)) / L
        self._x = self._damped_x = rate * model.mean
        self._model, self._damping, self._current_damping = model, damping, 1.0
        self._z = np.zeros((L, M), dtype=np.complex128)

    def decouple(self) -> MatchedOutputs:
        model, damping = self._model, self._current_damping
        values, vectors = np.linalg.eigh(self._block)
        variance = np.append(np.maximum(values, 0), np.full(model.received.shape[1] - len(values), self._level))
        noise = variance + model.noise_variance
        innovation = _rotated(model.received - model.pilots @ self._x, vectors.conj())
        z = _rotated(self._z, vectors.conj())
        z += damping * ((innovation + variance * z) / noise - z)
        self._damped_x = self._damped_x + damping * (self._x - self._damped_x)
        self._z, self._current_damping = _rotated(z, vectors.T), self._damping
        return MatchedOutputs(_rotated(self._damped_x, vectors.conj()) + model.pilots_h @ (z * noise), noise, vectors)

    def denoise(self, outputs: MatchedOutputs, rate: float) -> Posterior[Variance]:
        return _denoise(self._model, outputs.observed, outputs.noise, outputs.vectors, rate)

    def update(self, outputs: MatchedOutputs, posterior: Posterior[Variance]) -> None:
        block, level = posterior.variance
        if not np.isfinite(block).all():
            raise FloatingPointError
        self._x = posterior.channels
        self._block = self._block + self._damping * (block - self._block)
        self._level += self._damping * (level - self._level)


def _rotated(rows: Complex, matrix: Complex) -> Complex:
    """Multiply the first d coordinates of each row by a d × d matrix."""
    result = rows.copy()
    result[:, : len(matrix)] = rows[:, : len(matrix)] @ matrix
    return result


def _denoise(model: Model, observed: Complex, noise: Real, vectors: Complex, rate: float) -> Posterior[Variance]:
    """Return the posterior under the prior (1 − ε) δ + ε CN(h_n, R_n), from r_n and T in T's eigenbasis.

        logit π_n = logit ε + log CN(r_n; h_n, R_n + T) − log CN(r_n; 0, T)
        m_n = r_n − T (R_n + T)⁻¹ (r_n − h_n)          x_n = π_n m_n
        V = (1/L) Σ [π_n (T − T (R_n + T)⁻¹ T) + π_n (1 − π_n) m_n m_n^H]

    In that basis (R_n + T)⁻¹ = D − G G^H, with D = (T + g_n I)⁻¹ diagonal and G of r columns (Woodbury).
    """
    (L, M), d, near = model.received.shape, len(vectors), model.structured
    D = 1 / (noise + model.isotropic[:, None])
    error = observed - _rotated(model.mean, vectors.conj())
    solved = D * error
    log_determinant = np.log1p(model.isotropic[:, None] / noise[:d]).sum(1)
    log_determinant += (M - d) * np.log1p(model.isotropic / noise[-1])
    F = vectors.conj().T @ model.factors
    G_conj = (D[near, :d, None] * F).conj()
    log_determinant[near] += hermitian.whiten_each(np.eye(F.shape[2]) + G_conj.mT @ F, G_conj)
    G = G_conj.conj()
    solved[near, :d] -= (G @ (error[near, None, :d] @ G_conj).mT)[..., 0]
    evidence = np.vecdot(observed, observed / noise).real - np.vecdot(error, solved).real - log_determinant
    log_odds = logit(rate) + evidence

    on, channels = expit(log_odds), observed - noise * solved
    bernoulli_variance, diagonal = on * (1 - on), noise * ((on * model.isotropic) @ D)
    columns = (G * (np.sqrt(on[near, None, None]) * noise[:d, None])).transpose(1, 0, 2).reshape(d, G.size // max(d, 1))
    block = (
        np.diag(diagonal[:d])
        + columns @ columns.conj().T
        + (channels[:, :d].T * bernoulli_variance) @ channels[:, :d].conj()
    )
    level = (diagonal[d:].sum() + bernoulli_variance @ energy(channels[:, d:])) / max(M - d, 1)
    channels *= on[:, None]
    return Posterior(log_odds, _rotated(channels, vectors.T), (vectors @ block @ vectors.conj().T / L, level / L))
