"""Robust coordinate-wise optimisation (RCWO), after Wang, Ollila and Vorobyov (arXiv 2505.15555).

The model is CWO's: the columns of Y (L, M) have the covariance C = σ² I + Σ_n γ_n s_n s_n^H, with unknown powers
γ (N,). But the cost applies Huber's loss to each y_m^H C⁻¹ y_m. ``huber.py`` has the cost and the step. A sweep takes
O(N L (L + M)) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, typical_power
from mmpgd.detectors.huber import PRECISION, REPEATS, huber_constants, power_unit
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.removal import LEAST_DIFFERENCE, inverse_covariance
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class Rcwo(BuiltIn):
    """CWO under Huber's loss, which gives less weight to the antennas that impulses have hit.

    With C = σ² I + Σ γ_n s_n s_n^H, the cost is log|C| + Σ_m ρ(y_m^H C⁻¹ y_m) / (B M) over the columns y_m of Y.
    Huber's loss ρ is linear up to a corner and logarithmic beyond it. B makes the estimate consistent without impulses.

    After Wang, Ollila and Vorobyov (arXiv 2505.15555). The sweeps start from γ = 0 and take the devices in order.
    Each device repeats the fixed-point step of ``huber.py`` from its present power, clipped at 0. The authors' code
    has B / M in that step where their paper has 1 / (B M), a difference of about 2%. This follows the code.
    The score is the power γ, and the threshold half the typical stored power.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's largest change is below this fraction of the largest γ.
    """

    name: ClassVar[str] = "rcwo"
    look: ClassVar[Look] = Look("RCWO", "#4d7f17", "h", group="Peers")
    uses: ClassVar[Input] = Input.NOISE
    limits: ClassVar[Limits] = Limits(active_per_symbol=1, best_without_statistics=True)
    sweeps: int = 20
    tolerance: float = 5e-3

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        (L, M), pilots, columns = problem.received.shape, problem.pool.pilots.T.copy(), problem.received.T.conj().copy()
        inverse = np.diag(np.full(L, 1 / problem.noise_variance, np.complex128))
        (corner, consistency), precision = huber_constants(L), PRECISION * power_unit(problem)
        constants = corner, consistency / M, precision
        gamma, sweeps, converged = np.zeros(len(pilots)), 0, False
        distances = energy(columns) / problem.noise_variance
        while sweeps < self.sweeps and not converged:
            n, before = 0, gamma.copy()
            while (n := _sweep(pilots, columns, inverse, distances, gamma, before, n, *constants)) < len(gamma):
                gamma[n] = 0
                inverse = inverse_covariance(pilots, gamma, problem.noise_variance)
                distances = np.vecdot(columns, columns @ inverse).real.copy()
            change = float(np.abs(gamma - before).max())
            sweeps, converged = sweeps + 1, change == 0 or change < self.tolerance * gamma.max()
        return Detection(gamma, iterations=sweeps, converged=converged, threshold=typical_power(problem) / 2)


@compiled
def _sweep(
    pilots: Complex,
    columns: Complex,
    inverse: Complex,
    distances: Real,
    gamma: Real,
    before: Real,
    first: int,
    corner: float,
    weight: float,
    precision: float,
) -> int:
    """Update γ, C⁻¹ and the distances q_m in place. Row m of ``columns`` is y_m^H.

    It starts at the device ``first``, and each device's repeats start from its power in ``before``. It returns the
    device that it cannot take out (see ``removal.py``), or else N.
    """
    M, L = columns.shape
    b, projections, v = np.empty(L, np.complex128), np.empty(M, np.complex128), np.empty(M)
    for n in range(first, len(gamma)):
        np.dot(inverse, pilots[n], b)
        np.dot(columns, b, projections)
        present = np.vdot(pilots[n], b).real
        if 1 - gamma[n] * present < LEAST_DIFFERENCE:
            return n
        growth = 1 / (1 - gamma[n] * present)  # taking the device out scales C⁻¹ s by this
        a, x, own = present * growth, before[n], gamma[n] / growth
        for m in range(M):
            v[m] = (projections[m].real ** 2 + projections[m].imag ** 2) * growth**2
        for _ in range(REPEATS):
            explained, total = x / (1 + x * a) - own, 0.0
            for m in range(M):
                total += v[m] * corner / max(distances[m] - explained * v[m], corner)
            previous, x = x, max((weight * total - a) / a**2, 0.0)
            if abs(x - previous) < precision:
                break
        if x != gamma[n]:
            gamma[n], explained = x, x / (1 + x * a) - own
            distances -= explained * v
            scaled = b.conj() * (explained * growth**2)
            for i in range(L):
                for j in range(L):
                    inverse[i, j] -= b[i] * scaled[j]
    return len(gamma)
