"""Generalised MMV approximate message passing (GMMV-AMP), after Ke, Gao, Wu, Gao and Schober (arXiv 1906.09867).

Subcarrier p has Y_p = S_p X_p + W_p. Each column y of each Y_p runs a scalar AMP, whose entries have the prior
(1 − λ_n) δ₀ + λ_n CN(μ, τ). It learns its own μ, τ and noise variance σ². Only the activities λ couple the columns.
With |S|² taken entrywise, a round is

    V' = 0.3 V + 0.7 |S|² v          Z ← 0.3 Z + 0.7 (S x − V' (y − Z) / (σ² + V))          V ← V'
    D = 1 / (|S|²^T (1 / (σ² + V)))          C = x + D S^H ((y − Z) / (σ² + V)),

and then x and v become the posterior mean and variance of C = x + CN(0, D). It takes O(P N L M) operations.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from mmpgd.detectors.base import BuiltIn, Look
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.blocks import joined_channels, stacked
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields

DAMPING = 0.7
FIRST_SNR = 100
"""The ratio of signal to noise that the first round assumes."""


@dataclass(frozen=True, kw_only=True)
class GmmvAmp(BuiltIn):
    """Message passing on all subcarriers together, which is told neither K, the noise nor the gains.

    After Ke, Gao, Wu, Gao and Schober, arXiv 1906.09867, as their code was released. An entry of X is active with the
    probability π = sigmoid(logit λ_n + r), where

        r = log(D / (D + τ)) + |C|² / D − |C − μ|² / (D + τ).

    Then λ_n becomes the device's mean of π over all antennas and subcarriers. That is its score, and the threshold is
    0.5. With short pilots the recursion can diverge. Its answer is then the authors' too, but is of no use, and the
    status says ``diverged``.

    Args:
        iterations: the most rounds.
        tolerance: stop when a round changes X by less than this fraction of its norm.
        halved_ratio: take r / 2 in place of r. The values that the paper prints need this.
    """

    name: ClassVar[str] = "gmmv-amp"
    look: ClassVar[Look] = Look("GMMV-AMP", "#b15928", "P", group="Peers")
    uses: ClassVar[Input] = Input.SUBCARRIERS
    iterations: int = 200
    tolerance: float = 1e-5
    halved_ratio: bool = False

    def __post_init__(self) -> None:
        set_fields(
            self,
            iterations=as_count("iterations", self.iterations),
            tolerance=as_number("tolerance", self.tolerance, 0),
            halved_ratio=as_flag("halved_ratio", self.halved_ratio),
        )

    def working_entries(self, sizes: Sizes) -> int:
        return sizes.subcarriers * sizes.n_devices * (6 * sizes.n_antennas + 2 * sizes.pilot_length)

    def _solve(self, problem: Problem) -> Detection:
        S, Y = stacked(problem)
        (P, L, N), M, powers = S.shape, Y.shape[2], energy(Y.mT)
        if not powers.any():
            return Detection(np.zeros(N), threshold=0.5, channels=np.zeros(problem.channel_shape, np.complex128))
        squares, adjoint = S.real**2 + S.imag**2, S.conj().mT
        noise = np.maximum(powers, 1e-30 * powers.max()) / ((1 + FIRST_SNR) * L)  # an antenna may receive nothing
        mean, spread = np.zeros((P, M), np.complex128), FIRST_SNR * L * noise / squares.sum((1, 2))[:, None]
        x, v = np.zeros((P, N, M), np.complex128), np.repeat(spread[:, None], N, axis=1)
        V, Z, noise, least_noise = np.ones(Y.shape), Y, noise[:, None], 1e-30 * noise[:, None]
        activity, weight = np.full(N, _first_activity(min(L / N, 0.99))), 0.5 if self.halved_ratio else 1.0
        rounds, status = 0, "iteration-limit"
        with np.errstate(all="ignore"):
            while rounds < self.iterations and status == "iteration-limit":
                scaled, V = (Y - Z) / (noise + V), (1 - DAMPING) * V + DAMPING * (squares @ v)
                Z = (1 - DAMPING) * Z + DAMPING * (S @ x - V * scaled)
                precision = 1 / (noise + V)
                scaled = (Y - Z) * precision
                updated = adjoint @ scaled
                v = squares.mT @ precision
                belief, change, size = _denoise(x, updated, v, activity, mean, spread, weight)
                if not math.isfinite(change + size):
                    status = "diverged"
                    break
                noise = np.mean((scaled.real**2 + scaled.imag**2) * noise**2 + V * precision * noise, 1, keepdims=True)
                x, activity, noise, rounds = updated, belief, np.maximum(noise, least_noise), rounds + 1
                status = "converged" if change < self.tolerance**2 * size else status
            if not energy(Y - S @ x).sum() < 2 * powers.sum():
                status = "diverged"
        return Detection(
            activity,
            iterations=rounds,
            converged=status == "converged",
            status=status,
            threshold=0.5,
            channels=joined_channels(problem, list(x)),
        )


@functools.lru_cache(maxsize=16)
def _first_activity(ratio: float) -> float:
    """Return the activity rate at the phase transition of the LASSO, for this ratio L / N."""
    c = np.linspace(0, 10, 1024)[1:]
    tail = (1 + c**2) * ndtr(-c) - c * np.exp(-(c**2) / 2) / math.sqrt(2 * math.pi)
    return float(ratio * np.max((1 - 2 * tail / ratio) / (1 + c**2 - 2 * tail)))


@compiled
def _denoise(
    before: Complex, x: Complex, v: Real, activity: Real, mean: Complex, spread: Real, weight: float
) -> tuple[Real, float, float]:
    """Turn (C − x) / D in ``x`` and 1 / D in ``v`` into the posterior means and variances, and learn μ and τ in place.

    Returns:
        The new λ, the energy of the change of x, and the energy of x before it.
    """
    P, N, M = x.shape
    belief, change, size = np.zeros(N), 0.0, 0.0
    for p in range(P):
        count, first, second = np.zeros(M), np.zeros(M, np.complex128), np.zeros(M)
        for n in range(N):
            on = activity[n]
            for m in range(M):
                old, mu, tau, precision = before[p, n, m], mean[p, m], spread[p, m], v[p, n, m]
                C, share = old + x[p, n, m] * (1 / precision), 1 / (1 + tau * precision)  # D / (D + τ)
                off = C - mu
                exponent = weight * precision * (share * (off.real**2 + off.imag**2) - C.real**2 - C.imag**2)
                against = math.exp(min(max(exponent, -600.0), 600.0)) / (share if weight == 1 else math.sqrt(share))
                pi = on / (on + (1 - on) * against)
                pi = 0.0 if pi < 1e-200 else pi  # far below rounding, and subnormal numbers are slow
                shift, B = off * (tau * precision * share), tau * share
                A = mu + shift
                # The authors' π (|A|² + B) − |x|² loses a B so small to rounding, and that is what halts a divergence.
                power = A.real**2 + A.imag**2
                x[p, n, m], v[p, n, m] = pi * A, pi * ((1 - pi) * power + (B if 2.0**-53 * power < B else 0.0))
                count[m] += pi
                first[m] += pi * shift
                second[m] += pi * (shift.real**2 + shift.imag**2 + B)
                belief[n] += pi
                moved = x[p, n, m] - old
                change += moved.real**2 + moved.imag**2
                size += old.real**2 + old.imag**2
        for m in range(M):
            if count[m] > 0:
                shift = first[m] / count[m]
                mean[p, m] += shift
                spread[p, m] = max(second[m] / count[m] - shift.real**2 - shift.imag**2, 0.0)
    return belief / (P * M), change, size
