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
from scipy.linalg import blas
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.amp_covariance import PowerLevels, ShiftedInverse, shifted_inverse
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.numerics.native import compiled

NEGLIGIBLE = 1e-30
"""A device with a smaller activity probability adds less than rounding error to V."""

Variance = tuple[Complex, float]
"""V = (1/L) Σ Cov(x_n): the lower triangle of its (d, d) block, and its value on each further coordinate."""


@dataclass(frozen=True, eq=False)
class MatchedOutputs:
    """The r_n (N, M), the inverse of T's block, and T's value on each coordinate beyond the block."""

    outputs: Complex
    inverse: ShiftedInverse
    noise: float


class MatrixAmp:
    """The ``Scheme`` of AMP.

    Args:
        model: a rotated model with unit-norm pilots.
        rate: the activity rate ε to start from.
        damping: the fraction of each update of z, V and the x inside r that is taken.
    """

    steady = True

    def __init__(self, model: Model, *, rate: float, damping: float) -> None:
        (L, M), (count, d, r) = model.received.shape, model.factors.shape
        self._model, self._damping, self._current_damping = model, damping, 1.0
        self._powers, self._columns = PowerLevels(model.isotropic), np.ascontiguousarray(model.factors.mT)
        floor, bernoulli_variance = rate * model.isotropic.sum(), rate * (1 - rate)
        self._block = np.diag(np.full(d, floor / L, np.complex128)).T
        hermitian.add_outer_products(self._block, self._columns.reshape(count * r, d), rate / L)
        hermitian.add_outer_products(self._block, model.mean[:, :d], bernoulli_variance / L)
        self._level = (floor + bernoulli_variance * energy(model.mean[:, d:]).sum() / max(M - d, 1)) / L
        self._x = self._damped_x = rate * model.mean
        self._z = np.zeros((L, M), dtype=np.complex128)

    def decouple(self) -> MatchedOutputs:
        """Update z and return the r_n. As V = T − σ² I, the undamped step of z is T⁻¹ (y − S x − σ² z)."""
        model, damping, z, d = self._model, self._current_damping, self._z, len(self._block)
        inverse = shifted_inverse(self._block, model.noise_variance, self._powers.values)
        noise = self._level + model.noise_variance
        step = damping * (model.received - model.pilots @ self._x - model.noise_variance * z)
        residual, self._z = noise * z + step, z + step / noise  # T z and z, as they are beyond the block
        if d:
            residual[:, :d] = step[:, :d] + blas.zhemm(1, self._block, z[:, :d].T, lower=1).T
            residual[:, :d] += model.noise_variance * z[:, :d]
            unshifted = np.zeros(1, np.intp)
            self._z[:, :d] = z[:, :d] + inverse.finish_solve(inverse.whiten(step[None, :, :d], unshifted), unshifted)[0]
        self._damped_x = self._damped_x + damping * (self._x - self._damped_x)
        self._current_damping = self._damping
        return MatchedOutputs(self._damped_x + model.pilots_h @ residual, inverse, noise)

    def denoise(self, matched: MatchedOutputs, rate: float) -> Posterior[Variance]:
        """Return the posterior under the prior (1 − ε) δ₀ + ε CN(h_n, R_n).

            logit π_n = logit ε + log CN(r_n; h_n, R_n + T) − log CN(r_n; 0, T)
            m_n = r_n − T (R_n + T)⁻¹ (r_n − h_n)          x_n = π_n m_n
            V = (1/L) Σ [π_n (T − T (R_n + T)⁻¹ T) + π_n (1 − π_n) m_n m_n^H]

        With P = (T + g I)⁻¹ and I + F^H P F = C C^H, Woodbury's identity needs only a = C⁻¹ F^H P (r − h) and
        G = T P F C⁻ᴴ. Then m = h + g P (r − h) + G a, and the first term of V is π (g T P + G G^H).
        """
        model, inverse, outputs, levels = self._model, matched.inverse, matched.outputs, self._powers.index
        (L, M), d, g, structured = model.received.shape, len(self._block), model.isotropic, model.structured
        error, wiener_gain = outputs - model.mean, g / (g + matched.noise)
        log_odds = (energy(outputs[:, d:]) - (1 - wiener_gain) * energy(error[:, d:])) / matched.noise
        log_odds += logit(rate) - (M - d) * np.log1p(g / matched.noise)
        channels, block = wiener_gain[:, None] * error, self._block
        if d:
            white_error = inverse.whiten(error[:, None, :d], levels)
            white_output = inverse.whiten(outputs[:, None, :d], np.zeros_like(levels))
            log_odds += (energy(white_output) - energy(white_error))[:, 0] - inverse.log_determinants()[levels]
            white_columns = inverse.whiten(self._columns, levels[structured])
            factors, evidence = _factorise_paths(white_columns, white_error, structured)
            log_odds[structured] += evidence
        on = expit(log_odds)
        on[on < NEGLIGIBLE] = 0
        if d:
            own, kept = np.flatnonzero(on * g), np.flatnonzero(on[structured])
            channels[own, :d] = g[own, None] * inverse.finish_solve(white_error[own], levels[own])[:, 0]
            devices, G = structured[kept], self._columns[kept]
            if g[devices].any():  # T P F = F − g P F
                G -= g[devices, None, None] * inverse.finish_solve(white_columns[kept], levels[devices])
            _add_paths(G, factors[kept], devices, on[devices] / L, channels)
            loads = np.asarray(np.bincount(levels, on / L, len(self._powers.values)), dtype=np.float64)
            block = inverse.error_covariance(loads)
            hermitian.add_outer_products(block, G.reshape(-1, d))
        channels += model.mean
        bernoulli_variance = on * (1 - on) / L
        uncertain = np.flatnonzero(bernoulli_variance)
        hermitian.add_outer_products(block, channels[uncertain, :d] * np.sqrt(bernoulli_variance[uncertain, None]))
        level = matched.noise * (on @ wiener_gain) / L + bernoulli_variance @ energy(channels[:, d:]) / max(M - d, 1)
        channels *= on[:, None]
        return Posterior(log_odds, channels, (block, float(level)))

    def update(self, matched: MatchedOutputs, posterior: Posterior[Variance]) -> None:
        """Take the new x, and move V toward its new value."""
        block, level = posterior.variance
        if not np.isfinite(block.sum()):
            raise FloatingPointError
        self._x = posterior.channels
        block *= self._damping
        self._block *= 1 - self._damping
        self._block += block
        self._level += self._damping * (level - self._level)


@compiled
def _factorise_paths(columns: Complex, errors: Complex, devices: Indices) -> tuple[Complex, Real]:
    """Factorise I + F^H P F = C C^H for each device with factors, from the whitened F (n, r, d) and r − h (N, 1, d).

    Returns C with a^H as a further row, (n, r + 1, r), and |a|² − log|C C^H|, (n,).
    """
    count, r, d = columns.shape
    factors, evidence = np.empty((count, r + 1, r), np.complex128), np.zeros(count)
    for n in range(count):
        C = factors[n]
        for i in range(r + 1):
            left = columns[n, i] if i < r else errors[devices[n], 0]
            for j in range(min(i + 1, r)):
                right, real, imaginary = columns[n, j], 0.0, 0.0
                for m in range(d):
                    real += left[m].real * right[m].real + left[m].imag * right[m].imag
                    imaginary += left[m].real * right[m].imag - left[m].imag * right[m].real
                entry = complex(real, imaginary)
                for k in range(j):
                    entry -= C[i, k] * C[j, k].conjugate()
                C[i, j] = entry * (1 / C[j, j].real) if j < i else np.sqrt(1 + entry.real)
        for j in range(r):
            evidence[n] += C[r, j].real ** 2 + C[r, j].imag ** 2 - 2 * np.log(C[j, j].real)
    return factors, evidence


@compiled
def _add_paths(columns: Complex, factors: Complex, devices: Indices, weights: Real, channels: Complex) -> None:
    """Overwrite the columns of T P F (n, r, d) with those of √weight · G, and add G a to the devices' channels."""
    count, r, d = columns.shape
    for n in range(count):
        C, G, channel = factors[n], columns[n], channels[devices[n]]
        for i in range(r):
            row = G[i]
            for k in range(i):
                entry, earlier = C[i, k].conjugate(), G[k]
                for m in range(d):
                    row[m] -= entry * earlier[m]
            scale, a = 1 / C[i, i].real, C[r, i].conjugate()
            for m in range(d):
                row[m] = complex(scale * row[m].real, scale * row[m].imag)
                channel[m] += a * row[m]
        pairs, scale = G.ravel().view(np.float64), np.sqrt(weights[n])
        for m in range(len(pairs)):
            pairs[m] *= scale
