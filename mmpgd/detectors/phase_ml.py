"""Maximum likelihood with an unknown complex amplitude for each device, after Callebaut et al. (WCNC 2023).

With the complex amplitudes x (N,), the residual E = Y − Σ_n x_n s_n h_n^T has the shape (L, M). Its columns are
independent, with a covariance C of shape (L, L). Each step minimises M log|C| + tr(E^H C⁻¹ E) exactly in one x_n.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import ACTIVITY_GUESS, BuiltIn, Look, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, match_name, set_fields


@dataclass(frozen=True, kw_only=True)
class PhaseMl(BuiltIn):
    """Coordinate descent on a complex amplitude for each device, which absorbs an unknown phase of its mean.

    After Callebaut et al. (WCNC 2023). Y has the mean Σ x_n s_n h_n^T, and its columns the covariance
    C = σ² I + Σ |x_n|² g_n s_n s_n^H, with g_n = tr(R_n) / M. The authors' own detector is
    ``phase-ml:sweeps=4:start=ridge:score=channel``.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep moves no x_n by more than this.
        start: ``"zero"``, or the authors' ``"ridge"``. That is the regularised least-squares fit of the means H to Y,
            x = ((S^H S) ∘ (conj(H) H^T) + σ² / 0.1 · I)⁻¹ rowsum((S^H Y) ∘ conj(H)).
        score: ``"amplitude"`` is |x_n|, with the threshold 0.5. The authors' ``"channel"`` is |x_n| √(|h_n|² + M g_n),
            with the threshold at half a typical channel's norm.
    """

    name: ClassVar[str] = "phase-ml"
    look: ClassVar[Look] = Look("Phase-ML", "#00868b", "3", group="Peers")
    uses: ClassVar[Input] = Input.NOISE | Input.GAINS | Input.MEANS
    needs: ClassVar[Input] = Input.GAINS
    sweeps: int = 100
    tolerance: float = 1e-3
    start: str = "zero"
    score: str = "amplitude"

    def __post_init__(self) -> None:
        set_fields(
            self,
            sweeps=as_count("sweeps", self.sweeps),
            tolerance=as_number("tolerance", self.tolerance, 0),
            start=match_name("value of start", self.start, ("zero", "ridge")),
            score=match_name("value of score", self.score, ("amplitude", "channel")),
        )

    def working_entries(self, sizes: Sizes) -> int:
        return 3 * sizes.n_devices**2 if self.start == "ridge" else 0

    def _solve(self, problem: Problem) -> Detection:
        amplitudes, sweeps, converged = self.amplitudes(problem)
        scores, threshold = np.abs(amplitudes), 0.5
        if self.score == "channel":
            M = problem.received.shape[1]
            scores, threshold = (
                scores * np.sqrt(M * problem.pool.channel_power),
                np.sqrt(M * typical_power(problem)) / 2,
            )
        return Detection(scores, iterations=sweeps, converged=converged, threshold=threshold)

    def amplitudes(self, problem: Problem) -> tuple[Complex, int, bool]:
        """Return x, the number of sweeps, and whether they converged."""
        model = Model.of(problem)
        pilots, mean, residual = model.pilots.T.copy(), model.mean.copy(), model.received.copy()
        inverse = np.diag(np.full(len(residual), 1 / model.noise_variance, np.complex128))
        x, sweeps, converged = np.zeros(len(mean), np.complex128), 0, False
        if self.start == "ridge":
            x = _ridge_fit(model)
            residual -= (model.pilots * x) @ mean
            scattered = (model.pilots * (np.abs(x) ** 2 * model.scattered_power)) @ model.pilots_h
            inverse = np.ascontiguousarray(np.linalg.inv(scattered + model.noise_variance * np.eye(len(residual))))
        while sweeps < self.sweeps and not converged:
            change = _sweep(pilots, mean, model.scattered_power, residual, inverse, x)
            sweeps, converged = sweeps + 1, change <= self.tolerance
        return x, sweeps, converged


def _ridge_fit(model: Model) -> Complex:
    gram = (model.pilots_h @ model.pilots) * (model.mean.conj() @ model.mean.T)
    gram[np.diag_indices_from(gram)] += model.noise_variance / ACTIVITY_GUESS
    return np.asarray(np.linalg.solve(gram, np.vecdot(model.mean, model.pilots_h @ model.received)), np.complex128)


@compiled
def _sweep(pilots: Complex, mean: Complex, power: Real, residual: Complex, inverse: Complex, x: Complex) -> float:
    """Update x, E = Y − Σ x_n s_n h_n^T and C⁻¹ in place, and return the largest change of an x_n.

    Without device n, put b = C⁻¹ s, c = s^H b, z = b^H E, k = h^H z, α = g |z|² − c |h|², β = 2 |k| and δ = g c. Then
    x_n = r k / |k| costs M log(1 + δ r²) − (α r² + β r) / (1 + δ r²), which is least at the positive root of
    2M δ² r³ + β δ r² + (2M δ − 2α) r − β. That cubic is convex for r > 0, so Newton's method descends to it from above.
    """
    L, M = residual.shape
    change = 0.0
    for n in range(len(x)):
        s, h, g, old = pilots[n], mean[n], power[n], x[n]
        b = inverse @ s
        present = np.vdot(s, b).real
        without = 1 / max(1 - abs(old) ** 2 * g * present, 1e-14)  # Sherman–Morrison scales b by this
        c, z = present * without, (b.conj() @ residual + old * present * h) * without
        k = np.vdot(h, z)
        alpha, beta, delta = g * np.vdot(z, z).real - c * np.vdot(h, h).real, 2 * abs(k), g * c
        cubic, quadratic, linear = 2 * M * delta**2, beta * delta, 2 * M * delta - 2 * alpha
        r = 0.0
        if linear > 0:
            r = beta / linear
        elif cubic > 0:
            r = np.sqrt(-linear / cubic) + (beta / cubic) ** (1 / 3)
        for _ in range(200 if r > 0 else 0):
            step = (((cubic * r + quadratic) * r + linear) * r - beta) / ((3 * cubic * r + 2 * quadratic) * r + linear)
            r -= step
            if step <= 1e-14 * r:
                break
        x[n] = r * k / abs(k) if beta > 0 else r
        if x[n] != old:
            change, added = max(change, abs(x[n] - old)), g * (r * r - abs(old) ** 2)
            scaled = b.conj() * (added * without / (1 + g * r * r * c))
            for i in range(L):
                for j in range(L):
                    inverse[i, j] -= b[i] * scaled[j]
                sent = (x[n] - old) * s[i]
                for m in range(M):
                    residual[i, m] -= sent * h[m]
    return change
