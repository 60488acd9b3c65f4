"""Coordinate-wise optimisation (CWO) of the far-field Rayleigh likelihood, after Fengler et al. (2021).

The model is Rayleigh fading with unknown powers γ_n ≥ 0. The M columns of Y (L, M) are independent, with the covariance
Σ = σ² I + Σ_n γ_n s_n s_n^H of shape (L, L). The cost is

    log|Σ| + tr(Σ⁻¹ Y Y^H) / M.

Each step minimises it exactly in one γ_n, and updates Σ⁻¹ by rank one. A sweep takes O(N L²) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class Cwo(BuiltIn):
    """Covariance learning by coordinate descent, from pilots and noise alone.

    Algorithm 1 of Fengler et al. (2021). With Σ = σ² I + Σ γ_n s_n s_n^H, b = Σ⁻¹ s_n, c = s_n^H b and
    q = b^H (Y Y^H / M) b, each device in turn steps by max((q − c) / c², −γ_n). The score is the power γ, and the
    threshold half the typical stored power.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's largest change is below this fraction of the largest γ.
    """

    name: ClassVar[str] = "cwo"
    look: ClassVar[Look] = Look("CWO", "#009e73", "^")
    uses: ClassVar[Input] = Input.NOISE
    limits: ClassVar[Limits] = Limits(active_per_symbol=1, best_without_statistics=True)
    sweeps: int = 500
    tolerance: float = 5e-4

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        Y, pilots = problem.received, problem.pool.pilots.T.copy()
        sample, inverse = (
            Y @ Y.conj().T / Y.shape[1],
            np.diag(np.full(len(Y), 1 / problem.noise_variance, np.complex128)),
        )
        gamma, sweeps, converged = np.zeros(len(pilots)), 0, False
        while sweeps < self.sweeps and not converged:
            change = _sweep(pilots, sample, inverse, gamma)
            sweeps, converged = sweeps + 1, change == 0 or change < self.tolerance * gamma.max()
        return Detection(gamma, iterations=sweeps, converged=converged, threshold=typical_power(problem) / 2)


@compiled
def _sweep(pilots: Complex, sample: Complex, inverse: Complex, gamma: Real) -> float:
    """Update γ and Σ⁻¹ in place, and return the largest step."""
    change = 0.0
    for n in range(len(gamma)):
        b = inverse @ pilots[n]
        c, q = np.vdot(pilots[n], b).real, np.vdot(b, sample @ b).real
        step = max((q - c) / c**2, -gamma[n])
        if step != 0:
            gamma[n] += step
            change = max(change, abs(step))
            scaled = b.conj() * (step / (1 + step * c))
            for i in range(len(b)):
                for j in range(len(b)):
                    inverse[i, j] -= b[i] * scaled[j]
    return change
