"""Coordinate-wise optimisation of the Rician likelihood with isotropic covariances, after Liu et al. (2024).

With the activities a in [0, 1]^N, the residual E = Y − Σ_n a_n s_n h_n^T has the shape (L, M). Its columns are taken
as independent, with the covariance Σ = σ² I + Σ_n a_n g_n s_n s_n^H of shape (L, L). The cost is

    M log|Σ| + tr(E^H Σ⁻¹ E).

Each step minimises it exactly in one a_n. A sweep takes O(N L (L + M)) operations.

Under path loss the powers may span 100 dB and more. Rank-one updates of Σ⁻¹ then lose the weak devices to rounding, so
the descent keeps a whitening matrix W with Σ⁻¹ = W^H W, whose entries span half as many digits.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from mmpgd.detectors.base import BuiltIn, Limits, Look
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields

MOST_DECREASE = 100.0
"""The stop rule counts at most this much of the total decrease for each entry of Y. The total is about the received
power over the noise's, so that one strong device would otherwise end the descent before the weak ones are fitted."""
LEAST_RATIO = 1e-6
"""One step shrinks |Σ| at most by this factor. A smaller one would be the difference of two nearly equal numbers."""


@dataclass(frozen=True, kw_only=True)
class CwoMmle(BuiltIn):
    """Mismatched Rician maximum likelihood: keeps the means, and takes each covariance as isotropic.

    After Liu et al. (2024). With g_n = tr(R_n) / M, Σ = σ² I + Σ_n a_n g_n s_n s_n^H and E = Y − Σ_n a_n s_n h_n^T, it
    minimises M log|Σ| + tr(E^H Σ⁻¹ E) in one a_n at a time. The score is the activity a in [0, 1], and the threshold
    is 0.5.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's decrease is below this fraction of the total decrease. The total counts up to
            100 for each entry of Y, which it reaches at an SNR of about 20 dB.
    """

    name: ClassVar[str] = "cwo-mmle"
    look: ClassVar[Look] = Look("CWO-MMLE", "#0072b2", "s")
    uses: ClassVar[Input] = Input.NOISE | Input.GAINS | Input.MEANS
    needs: ClassVar[Input] = Input.GAINS
    limits: ClassVar[Limits] = Limits(power_range_db=20, trusts_statistics=True)
    revision: ClassVar[int] = 2
    sweeps: int = 1000
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        model = Model.of(problem)
        power, pilots, mean = model.scattered_power, model.pilots.T.copy(), model.mean.copy()
        whitener = np.eye(len(model.received), dtype=np.complex128) / np.sqrt(model.noise_variance)
        residual, activity = whitener @ model.received, np.zeros(len(power))
        total, most, sweeps, converged = 0.0, MOST_DECREASE * model.received.size, 0, False
        while sweeps < self.sweeps and not converged:
            if total > most:
                whitener, residual = _whitened(model, activity)
            decrease = _sweep(pilots, mean, power, residual, whitener, activity)
            total += decrease
            sweeps, converged = sweeps + 1, decrease <= self.tolerance * min(total, most)
        return Detection(activity, iterations=sweeps, converged=converged, threshold=0.5)


def _whitened(model: Model, activity: Real) -> tuple[Complex, Complex]:
    """Compute W and W E anew, without the rounding errors that the updates have gathered."""
    on, identity = activity > 0, np.eye(len(model.received))
    scattered = np.sqrt(activity * model.scattered_power)[on, None] * model.pilots_h[on]
    root = np.linalg.qr(np.vstack([scattered, np.sqrt(model.noise_variance) * identity]), mode="r")
    whitener = np.ascontiguousarray(solve_triangular(root, identity, trans="C"))
    return whitener, whitener @ (model.received - (model.pilots[:, on] * activity[on]) @ model.mean[on])


@compiled
def _sweep(pilots: Complex, mean: Complex, power: Real, residual: Complex, whitener: Complex, activity: Real) -> float:
    """Update a, W and the whitened residual W E in place, and return the objective's decrease.

    With u = W s, c = |u|², z = u^H W E and t = 1 + d g c, a step d changes the objective by
    M log t + (d² c |h|² − 2d Re(h^H z) − d g |z|²) / t. Its one minimum solves a quadratic, whose root is written
    here in the form that also holds for g = 0. The step multiplies W by I − d g u u^H / (t + √t).
    """
    L, M = residual.shape
    decrease = 0.0
    u, u_h, row = np.empty(L, np.complex128), np.empty(L, np.complex128), np.empty(L, np.complex128)
    z = np.empty(M, np.complex128)
    for n in range(len(activity)):
        h, g = mean[n], power[n]
        np.dot(whitener, pilots[n], u)
        np.conjugate(u, u_h)
        np.dot(u_h, residual, z)
        c, direct = np.vdot(u, u).real, np.vdot(h, h).real
        correlation = 2 * np.vdot(h, z).real + g * np.vdot(z, z).real
        quadratic, linear, constant = g * c * c * direct, M * (g * c) ** 2 + 2 * c * direct, M * g * c - correlation
        if linear == 0:
            continue
        root = -2 * constant / (linear + np.sqrt(max(linear**2 - 4 * quadratic * constant, 0.0)))
        if 1 + root * g * c < LEAST_RATIO:
            root = (LEAST_RATIO - 1) / (g * c)
        target = min(max(activity[n] + root, 0.0), 1.0)
        step = target - activity[n]
        if step != 0:
            activity[n] = target
            t = 1 + step * g * c
            decrease -= M * np.log1p(step * g * c) + step * (step * c * direct - correlation) / t
            shrink, moved = step * g / (t + np.sqrt(t)), step / np.sqrt(t)
            np.dot(u_h, whitener, row)
            row *= shrink
            for m in range(M):
                z[m] = shrink * z[m] + moved * h[m]
            for i, entry in enumerate(u):
                for j in range(L):
                    whitener[i, j] -= entry * row[j]
                for m in range(M):
                    residual[i, m] -= entry * z[m]
    return decrease
