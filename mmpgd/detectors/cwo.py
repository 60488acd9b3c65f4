"""Coordinate-wise optimisation (CWO) of the far-field Rayleigh likelihood, after Fengler et al. (2021).

The model is Rayleigh fading with unknown powers γ_n ≥ 0. The M columns of Y (L, M) are independent, with the covariance
Σ = σ² I + Σ_n γ_n s_n s_n^H of shape (L, L). The cost is

    log|Σ| + tr(Σ⁻¹ Y Y^H) / M.

Each step minimises it exactly in one γ_n, and updates Σ⁻¹ by rank one. A sweep takes O(N L²) operations.
Each of P subcarriers has its own Σ with the same γ, and their costs are added.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.blocks import stacked
from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class Cwo(BuiltIn):
    """Covariance learning by coordinate descent, from pilots and noise alone.

    Algorithm 1 of Fengler et al. (2021). With Σ = σ² I + Σ γ_n s_n s_n^H, b = Σ⁻¹ s_n, c = s_n^H b and
    q = b^H (Y Y^H / M) b, each device in turn steps by max((q − c) / c², −γ_n). The score is the power γ.

    With several subcarriers, a step d minimises Σ_p log(1 + d c_p) − d q_p / (1 + d c_p).

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's largest change is below this fraction of the largest γ.
        threshold: its own threshold, as a fraction of the typical stored power.
        shuffle: take the devices in a new random order in each sweep, as Fengler et al. do. That needs fewer sweeps
            where K far exceeds L. The orders are the same for every problem.
    """

    name: ClassVar[str] = "cwo"
    look: ClassVar[Look] = Look("CWO", "#009e73", "^")
    uses: ClassVar[Input] = Input.NOISE | Input.SUBCARRIERS
    limits: ClassVar[Limits] = Limits(active_per_symbol=1, best_without_statistics=True)
    sweeps: int = 500
    tolerance: float = 5e-4
    threshold: float = 0.5
    shuffle: bool = False

    def __post_init__(self) -> None:
        set_fields(
            self,
            sweeps=as_count("sweeps", self.sweeps),
            tolerance=as_number("tolerance", self.tolerance, 0),
            threshold=as_number("threshold", self.threshold, 0),
            shuffle=as_flag("shuffle", self.shuffle),
        )

    def working_entries(self, sizes: Sizes) -> int:
        return 2 * (sizes.subcarriers - 1) * sizes.pilot_length**2

    def _solve(self, problem: Problem) -> Detection:
        S, Y = stacked(problem)
        (P, L, M), pilots = Y.shape, S.mT.copy()
        samples = np.array([part @ part.conj().T / M for part in Y])
        inverses = np.tile(np.diag(np.full(L, 1 / problem.noise_variance, np.complex128)), (P, 1, 1))
        gamma, sweeps, converged = np.zeros(problem.pool.n_devices), 0, False
        while sweeps < self.sweeps and not converged:
            order = random_order(len(gamma), sweeps) if self.shuffle else slice(None)
            ordered, powers = np.ascontiguousarray(pilots[:, order]), gamma[order]
            if P == 1:
                change = _sweep(ordered[0], samples[0], inverses[0], powers)
            else:
                change = _joint_sweep(ordered, samples, inverses, powers)
            gamma[order] = powers
            sweeps, converged = sweeps + 1, change == 0 or change < self.tolerance * gamma.max()
        threshold = self.threshold * typical_power(problem)
        return Detection(gamma, iterations=sweeps, converged=converged, threshold=threshold)


def random_order(n_devices: int, sweep: int) -> Indices:
    """Return the order of the devices in one sweep. It is the same with every release of NumPy."""
    return np.argsort(np.random.PCG64(sweep).random_raw(n_devices), kind="stable")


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


@compiled
def _joint_sweep(pilots: Complex, samples: Complex, inverses: Complex, gamma: Real) -> float:
    """Update γ and each subcarrier's Σ⁻¹ in place, and return the largest step.

    A subcarrier's cost has the slope w_p (d − d_p), with w_p = c_p² / (1 + d c_p)² and d_p = (q_p − c_p) / c_p². So a
    minimum is the mean of the d_p with these weights, and lies between the least and the largest of them. That mean is
    iterated, inside a bracket that each slope narrows, and the bracket is halved where the mean is slow or outside it.
    """
    (P, _, L), change = pilots.shape, 0.0
    b, c, q = np.empty((P, L), np.complex128), np.empty(P), np.empty(P)
    for n in range(len(gamma)):
        for p in range(P):
            np.dot(inverses[p], pilots[p, n], b[p])
            c[p], q[p] = np.vdot(pilots[p, n], b[p]).real, np.vdot(b[p], samples[p] @ b[p]).real
        own = (q - c) / c**2
        low, high, step = max(min(own.min(), 0.0), -gamma[n]), max(own.max(), 0.0), 0.0
        for attempt in range(100):
            total = weighted = 0.0
            for p in range(P):
                weight = (c[p] / (1 + step * c[p])) ** 2
                total, weighted = total + weight, weighted + weight * own[p]
            mean = max(weighted / total, -gamma[n])
            if not abs(mean - step) > 1e-9 * (gamma[n] + step):
                break
            low, high = (step, high) if mean > step else (low, step)
            step = mean if low <= mean <= high and attempt % 4 != 3 else (low + high) / 2
        if step != 0 and np.sum(np.log1p(step * c) - step * q / (1 + step * c)) < 0:
            gamma[n] += step
            change = max(change, abs(step))
            for p in range(P):
                scaled = b[p].conj() * (step / (1 + step * c[p]))
                for i in range(L):
                    for j in range(L):
                        inverses[p, i, j] -= b[p, i] * scaled[j]
    return change
