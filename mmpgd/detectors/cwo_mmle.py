"""Coordinate-wise optimisation of the Rician likelihood with isotropic covariances, after Liu et al. (2024).

With the activities a in [0, 1]^N, the residual E = Y − Σ_n a_n s_n h_n^T has the shape (L, M). Its columns are taken
as independent, with the covariance Σ = σ² I + Σ_n a_n g_n s_n s_n^H of shape (L, L). The cost is

    M log|Σ| + tr(E^H Σ⁻¹ E).

Each step minimises it exactly in one a_n. A sweep takes O(N L (L + M)) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class CwoMmle(BuiltIn):
    """Mismatched Rician maximum likelihood: keeps the means, and takes each covariance as isotropic.

    After Liu et al. (2024). With g_n = tr(R_n) / M, Σ = σ² I + Σ_n a_n g_n s_n s_n^H and E = Y − Σ_n a_n s_n h_n^T, it
    minimises M log|Σ| + tr(E^H Σ⁻¹ E) in one a_n at a time. The score is the activity a in [0, 1], and the threshold
    is 0.5.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's decrease is below this fraction of the total decrease.
    """

    name: ClassVar[str] = "cwo-mmle"
    look: ClassVar[Look] = Look("CWO-MMLE", "#0072b2", "s")
    uses: ClassVar[Input] = Input.NOISE | Input.GAINS | Input.MEANS
    needs: ClassVar[Input] = Input.GAINS
    limits: ClassVar[Limits] = Limits(power_range_db=20, trusts_statistics=True)
    sweeps: int = 1000
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        model, L = Model.of(problem), len(problem.received)
        power = model.scattered_power
        pilots, mean, residual = model.pilots.T.copy(), model.mean.copy(), model.received.copy()
        inverse, activity = np.diag(np.full(L, 1 / model.noise_variance, np.complex128)), np.zeros(len(power))
        total, sweeps, converged = 0.0, 0, False
        while sweeps < self.sweeps and not converged:
            decrease = _sweep(pilots, mean, power, residual, inverse, activity)
            total += decrease
            sweeps, converged = sweeps + 1, decrease <= self.tolerance * total
        return Detection(activity, iterations=sweeps, converged=converged, threshold=0.5)


@compiled
def _sweep(pilots: Complex, mean: Complex, power: Real, residual: Complex, inverse: Complex, activity: Real) -> float:
    """Update a, E = Y − Σ a_n s_n h_n^T and Σ⁻¹ in place, and return the objective's decrease.

    With b = Σ⁻¹ s, c = s^H b, z = b^H E and t = 1 + d g c, a step d changes the objective by
    M log t + (d² c |h|² − 2d Re(h^H z) − d g |z|²) / t. Its one minimum solves a quadratic, whose root is written
    here in the form that also holds for g = 0.
    """
    L, M = residual.shape
    decrease = 0.0
    for n in range(len(activity)):
        s, h, g = pilots[n], mean[n], power[n]
        b = inverse @ s
        z = b.conj() @ residual
        c, direct = np.vdot(s, b).real, np.vdot(h, h).real
        correlation = 2 * np.vdot(h, z).real + g * np.vdot(z, z).real
        quadratic, linear, constant = g * c * c * direct, M * (g * c) ** 2 + 2 * c * direct, M * g * c - correlation
        if linear == 0:
            continue
        root = -2 * constant / (linear + np.sqrt(max(linear**2 - 4 * quadratic * constant, 0.0)))
        target = min(max(activity[n] + root, 0.0), 1.0)
        step = target - activity[n]
        if step != 0:
            activity[n] = target
            t = 1 + step * g * c
            decrease -= M * np.log1p(step * g * c) + step * (step * c * direct - correlation) / t
            scaled = b.conj() * (step * g / t)
            for i in range(L):
                for j in range(L):
                    inverse[i, j] -= b[i] * scaled[j]
                sent = step * s[i]
                for m in range(M):
                    residual[i, m] -= sent * h[m]
    return decrease
