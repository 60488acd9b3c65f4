"""Matrix approximate message passing with a Bernoulli–Gaussian prior: the first stage of ``amp-map``."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy

SETTLED = 0.02
"""Message passing has settled when no activity probability moves by more than this."""


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Each device's log-odds of being active, the activity rate, and how the iteration ended."""

    log_odds: Real
    rate: float
    iterations: int
    diverged: bool


@dataclass(frozen=True, eq=False)
class _Posterior:
    """The log-odds, the channels' means x_n, and V = (1/L) Σ Cov(x_n) as a d × d block and a scaled identity."""

    log_odds: Real
    channels: Complex
    block: Complex
    level: float


def pass_messages(model: Model, *, rate: float, learn_rate: bool, iterations: int, damping: float) -> Beliefs:
    """Run on a rotated model with unit-norm pilots. With T = V + σ² I, each iteration is

        z_l ← T⁻¹ (y_l − Σ_n S_ln x_n + V z_l)          r_n = x_n + T Σ_l conj(S_ln) z_l

    and then the posterior of x_n, given r_n = x_n + CN(0, T).
    """
    (L, M), (_, d, _), N = model.received.shape, model.factors.shape, len(model.mean)
    inner, columns_h = model.mean[:, :d], model.factors_h.reshape(-1, d) if d else np.zeros((0, 0))
    floor = rate * model.isotropic.sum()
    block = (floor * np.eye(d) + rate * columns_h.conj().T @ columns_h + rate * (1 - rate) * inner.T @ inner.conj()) / L
    level = (floor + rate * (1 - rate) * energy(model.mean[:, d:]).sum() / max(M - d, 1)) / L
    log_odds, x = np.full(N, logit(rate)), rate * model.mean
    anchor, z = x, np.zeros((L, M), dtype=np.complex128)
    for iteration in range(1, iterations + 1):
        share = 1.0 if iteration == 1 else damping
        values, vectors = np.linalg.eigh(block)
        spread = np.append(np.maximum(values, 0), np.full(M - d, level))
        noise = spread + model.noise_variance  # T's eigenvalues
        innovation = _turned(model.received - model.pilots @ x, vectors.conj())
        z = _turned(z, vectors.conj())
        z += share * ((innovation + spread * z) / noise - z)
        anchor = anchor + share * (x - anchor)
        observed = _turned(anchor, vectors.conj()) + model.pilots_h @ (z * noise)
        z = _turned(z, vectors.T)
        posterior = _denoise(model, observed, noise, vectors, rate)
        if not (np.isfinite(posterior.log_odds).all() and np.isfinite(posterior.block).all()):
            return Beliefs(log_odds, rate, iteration, diverged=True)
        moved = np.abs(expit(posterior.log_odds) - expit(log_odds)).max()
        log_odds, x = posterior.log_odds, posterior.channels
        block, level = block + damping * (posterior.block - block), level + damping * (posterior.level - level)
        if learn_rate:
            rate = float(expit(log_odds).sum() + 1) / (N + 2)
        if moved < SETTLED and iteration > 4:
            break
    # An estimate that explains Y far worse than silence does has diverged, even if it is still finite.
    left, whole = energy((model.received - model.pilots @ x).ravel()), energy(model.received.ravel())
    return Beliefs(log_odds, rate, iteration, diverged=not left <= 4 * (whole + L * M * model.noise_variance))


def _turned(rows: Complex, matrix: Complex) -> Complex:
    """Multiply the first d coordinates of each row by a d × d matrix."""
    result = rows.copy()
    result[:, : len(matrix)] = rows[:, : len(matrix)] @ matrix
    return result


def _denoise(model: Model, observed: Complex, noise: Real, vectors: Complex, rate: float) -> _Posterior:
    """Return the posterior under the prior (1 − ε) δ + ε CN(h_n, R_n), from r_n and T in T's eigenbasis.

        logit π_n = logit ε + log CN(r_n; h_n, R_n + T) − log CN(r_n; 0, T)
        m_n = r_n − T (R_n + T)⁻¹ (r_n − h_n)          x_n = π_n m_n
        V = (1/L) Σ [π_n (T − T (R_n + T)⁻¹ T) + π_n (1 − π_n) m_n m_n^H]

    In that basis (R_n + T)⁻¹ = D − G G^H, with D = (T + g_n I)⁻¹ diagonal and G of r columns (Woodbury).
    """
    (L, M), d, near = model.received.shape, len(vectors), model.structured
    D = 1 / (noise + model.isotropic[:, None])
    error = observed - _turned(model.mean, vectors.conj())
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
    doubt, diagonal = on * (1 - on), noise * ((on * model.isotropic) @ D)
    columns = (G * (np.sqrt(on[near, None, None]) * noise[:d, None])).transpose(1, 0, 2).reshape(d, G.size // max(d, 1))
    block = np.diag(diagonal[:d]) + columns @ columns.conj().T + (channels[:, :d].T * doubt) @ channels[:, :d].conj()
    level = (diagonal[d:].sum() + doubt @ energy(channels[:, d:])) / max(M - d, 1)
    channels *= on[:, None]
    return _Posterior(log_odds, _turned(channels, vectors.T), vectors @ block @ vectors.conj().T / L, level / L)
