"""Vector approximate message passing (AMP) for Rayleigh fading, after Liu and Yu (arXiv 1706.06438).

The model is Y = S X + W, with Y of shape (L, M) and unit-norm pilots S of shape (L, N). Row n of X (N, M) has the prior
(1 − ε) δ₀ + ε CN(0, β_n I). AMP treats each matched-filter output as r_n = x_n + CN(0, τ² I). A round takes O(N L M)
operations. ``message_passing/state_evolution.py`` predicts the error rates.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.base import ACTIVITY_GUESS, BuiltIn, Look, known_rate
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.message_passing.loop import Posterior, pass_messages, pilot_norms
from mmpgd.detectors.message_passing.state_evolution import effective_noise, predict
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class MmvAmp(BuiltIn):
    """Approximate message passing with an MMSE denoiser, which takes every channel as Rayleigh with a known gain.

    After Liu and Yu, arXiv 1706.06438, with β_n = E|h_n|² ‖s_n‖² / M. From X = 0 and Z = Y, repeat

        τ² = mean |Z|²          R = X + S^H Z          k_n = β_n / (β_n + τ²)
        Λ_n = |r_n|² k_n / τ² − M log(1 + β_n / τ²)          φ_n = sigmoid(logit ε + Λ_n)          x_n = φ_n k_n r_n
        Z ← Y − S X + Z Σ_n (φ_n k_n + φ_n (1 − φ_n) k_n² |r_n|² / (M τ²)) / L.

    The score is the log-likelihood ratio Λ_n, and the threshold their 0, which leaves the prior out. With short
    pilots the recursion can diverge. It is then run again with more damping, and the status says ``damped``.

    Args:
        iterations: the most rounds.
        damping: the fraction of each update of X and Z that is taken. 1 is the published method.
    """

    name: ClassVar[str] = "mmv-amp"
    look: ClassVar[Look] = Look("MMV-AMP", "#a6761d", ">", group="Peers")
    uses: ClassVar[Input] = Input.NOISE | Input.K | Input.GAINS
    needs: ClassVar[Input] = Input.GAINS
    iterations: int = 50
    damping: float = 1.0

    def __post_init__(self) -> None:
        iterations = as_count("iterations", self.iterations)
        set_fields(self, iterations=iterations, damping=as_number("damping", self.damping, 0.01, 1))

    def theory(self, sizes: Sizes, snrs: Real) -> dict[str, float]:
        if self.damping == 1:
            return predict(sizes, snrs, self.iterations)
        # Damping keeps the fixed point, but state evolution does not describe the slower way there.
        reached = effective_noise(sizes, snrs, int(self.damping * self.iterations))
        return predict(sizes, snrs) if reached < 1.001 * effective_noise(sizes, snrs) else {}

    def _solve(self, problem: Problem) -> Detection:
        pool, known = problem.pool, known_rate(problem)
        norms, (N, M) = pilot_norms(pool.pilots), (pool.n_devices, problem.received.shape[1])
        model = Model(
            pilots=pool.pilots * (1 / norms),
            received=problem.received,
            noise_variance=problem.noise_variance,
            mean=np.zeros((N, M), dtype=np.complex128),
            isotropic=pool.channel_power * norms**2,
            structured=np.zeros(0, dtype=np.intp),
            factors=np.zeros((0, M, 0), dtype=np.complex128),
        )
        for damping in (self.damping, 0.7 * self.damping, 0.4 * self.damping):
            scheme = _RayleighAmp(model, damping)
            beliefs = pass_messages(
                model, scheme, rate=known or ACTIVITY_GUESS, learn_rate=known is None, iterations=self.iterations
            )
            if not beliefs.diverged:
                break
        return Detection(
            scheme.ratios,
            iterations=beliefs.iterations,
            converged=beliefs.settled and not beliefs.diverged,
            status="diverged" if beliefs.diverged else "damped" * (damping < self.damping),
            threshold=0.0,
            channels=beliefs.channels / norms[:, None],
        )


class _RayleighAmp:
    """The ``Scheme``. A posterior's spread is the weight of the Onsager term."""

    def __init__(self, model: Model, damping: float) -> None:
        self._model, self._damping = model, damping
        self._x, self._z, self._noise = model.mean, model.received, np.inf
        self.ratios = self._latest = np.zeros(len(model.mean))
        self.steady = False

    def decouple(self) -> Complex:
        noise = max(float(np.mean(energy(self._z))) / self._z.shape[1], 1e-12 * self._model.noise_variance)
        self.steady, self._noise = abs(noise - self._noise) < 1e-3 * noise, noise
        return self._x + (self._z.conj().T @ self._model.pilots).conj().T

    def denoise(self, outputs: Complex, rate: float) -> Posterior[float]:
        (L, M), snr = self._z.shape, self._model.isotropic / self._noise
        k, power = snr / (1 + snr), energy(outputs) / self._noise
        self._latest = power * k - M * np.log1p(snr)
        on = expit(logit(rate) + self._latest)
        on[on < 1e-100] = 0  # far below rounding, and subnormal numbers are slow
        onsager = float(on @ (k + (1 - on) * k**2 * power / M)) / L
        return Posterior(logit(rate) + self._latest, (on * k)[:, None] * outputs, onsager)

    def update(self, outputs: Complex, posterior: Posterior[float]) -> None:
        z = self._model.received - self._model.pilots @ posterior.channels + posterior.variance * self._z
        self._x = self._x + self._damping * (posterior.channels - self._x)
        self._z, self.ratios = self._z + self._damping * (z - self._z), self._latest
