"""Non-negative least squares (NNLS) on the sample covariance, after Fengler et al. (arXiv 1910.11266).

The powers γ ≥ 0 minimise ‖Y Y^H / M − σ² I − S diag(γ) S^H‖_F. Up to a constant, its square is γ^T G γ − 2 b^T γ, with

    G_nk = |s_n^H s_k|²          b_n = |Y^H s_n|² / M − σ² |s_n|².

G takes O(N² L) operations. A sweep of coordinate descent takes O(N) for each positive power.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Look, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, set_fields

ROWS_AT_ONCE = 256


@dataclass(frozen=True, kw_only=True)
class Nnls(BuiltIn):
    """A least-squares fit of the sample covariance with powers that are not negative, from pilots and noise alone.

    After Fengler et al. (2021). Coordinate descent finds the minimum that ``scipy.optimize.nnls`` finds, in a
    fifteenth of its time at N = 2000. The score is the power γ, and the threshold half the typical stored power.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep's largest change is below this fraction of the largest γ.
    """

    name: ClassVar[str] = "nnls"
    look: ClassVar[Look] = Look("NNLS", "#800020", "8", group="Peers")
    uses: ClassVar[Input] = Input.NOISE
    sweeps: int = 20000
    tolerance: float = 1e-11

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def working_entries(self, sizes: Sizes) -> int:
        return sizes.n_devices * (sizes.n_devices // 2 + 2 * ROWS_AT_ONCE)

    def _solve(self, problem: Problem) -> Detection:
        S, Y, N = problem.pool.pilots, problem.received, problem.pool.n_devices
        adjoint, gram = S.conj().T, np.empty((N, N))
        for first in range(0, N, ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            products = adjoint[rows] @ S[:, first:]
            gram[rows, first:] = squares = products.real**2 + products.imag**2
            gram[first:, rows] = squares.T
        fit = energy(adjoint @ Y) / Y.shape[1] - problem.noise_variance * energy(adjoint)
        gamma, sweeps, converged = _descend(gram, fit, self.sweeps, self.tolerance)
        return Detection(gamma, iterations=sweeps, converged=converged, threshold=typical_power(problem) / 2)


@compiled
def _descend(gram: Real, slack: Real, most_sweeps: int, tolerance: float) -> tuple[Real, int, bool]:
    """Minimise from γ = 0, and keep b − G γ in ``slack``. Return γ, the sweeps made, and whether it has converged."""
    gamma = np.zeros(len(slack))
    for sweep in range(most_sweeps):
        change = 0.0
        for n in range(len(gamma)):
            step = max(slack[n] / gram[n, n], -gamma[n])
            if step != 0:
                gamma[n] += step
                change = max(change, abs(step))
                for k in range(len(gamma)):
                    slack[k] -= step * gram[n, k]
        if change <= tolerance * gamma.max():
            return gamma, sweep + 1, True
    return gamma, most_sweeps, False
