"""Simultaneous normalised iterative hard thresholding (SNIHT), Algorithm 1 of Blanchard et al. (2014).

The model is Y = S X + W, with Y of shape (L, M) and S of shape (L, N). Only K rows of X (N, M) are not zero.
With H_K the operation that keeps the K largest rows, an iteration is X ← H_K(X + μ S^H (Y − S X)).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, compressed
from mmpgd.detectors.greedy import picked
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import Complex, energy, largest
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields

HALVINGS = 60


@dataclass(frozen=True, kw_only=True)
class Sniht(BuiltIn):
    """Hard thresholding: gradient steps on |Y − S X|² that keep the K largest rows of X.

    Algorithm 1 of Blanchard et al. (2014). From X = 0, with T the K largest rows of S^H Y, repeat G = S^H (Y − S X)
    and μ = |G_T|² / |S_T G_T|², and keep the K largest rows of X + μG. From the second iteration, halve μ while the
    residual grows. The score is the row norm of X.

    Args:
        iterations: the most steps.
        tolerance: stop when the squared relative change of X is below this.
    """

    name: ClassVar[str] = "sniht"
    look: ClassVar[Look] = Look("SNIHT", "#cc79a7", "p", coarse=True)
    uses: ClassVar[Input] = Input.K
    needs: ClassVar[Input] = Input.K
    limits: ClassVar[Limits] = Limits(power_range_db=10, active_per_symbol=0.5)
    iterations: int = 500
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        iterations = as_count("iterations", self.iterations)
        set_fields(self, iterations=iterations, tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        K, Z, S = self._required_count(problem), compressed(problem.received), problem.pool.pilots
        if K == 0:
            return Detection(np.zeros(S.shape[1]), threshold=0.0)
        S_h, residual = np.ascontiguousarray(S.conj().T), Z.copy()
        pilot_norm = np.sqrt(energy(S_h))
        X = np.zeros((len(S_h), Z.shape[1]), dtype=np.complex128)
        support = np.sort(largest(energy(S_h @ Z), K))
        iterations, change = 0, np.inf
        while iterations < self.iterations and change >= self.tolerance:
            G = S_h @ residual
            if iterations:
                rows, others = X[support], np.delete(np.sqrt(energy(G)), support)
                steps, change = _steps_on_support(
                    S_h[support], rows, residual, others.max(initial=0), pilot_norm.max(),
                    self.iterations - iterations, self.tolerance,
                )  # fmt: skip
                if steps:
                    X[support], iterations = rows, iterations + steps
                    continue
            moved = energy((S[:, support] @ G[support]).ravel())
            step = energy(G[support].ravel()) / moved if moved else 0.0
            for _ in range(HALVINGS):
                trial = X + step * G
                support = np.sort(largest(energy(trial), K))
                left = Z - S[:, support] @ trial[support]
                if iterations == 0 or energy(left.ravel()) <= energy(residual.ravel()):
                    break
                step /= 2
            previous, X, residual = X, np.zeros_like(X), left
            X[support] = trial[support]
            size = float(energy(X.ravel()))
            iterations, change = iterations + 1, float(energy((X - previous).ravel())) / size if size else 0.0
        strength = np.sqrt(energy(X[support]))
        return picked(len(X), support, strength, iterations=iterations, converged=change < self.tolerance)


@compiled
def _steps_on_support(
    pilots_h: Complex,
    X: Complex,
    residual: Complex,
    outside_norm: float,
    pilot_norm: float,
    most: int,
    tolerance: float,
) -> tuple[int, float]:
    """Take the steps that provably keep the support, on its K rows alone. Updates X and the residual E in place.

    Outside the support, a row of G had at most the norm b = ``outside_norm`` at the first residual E_0, so it now has
    at most b + |s| |E − E_0|. While μ times that is below every kept row, thresholding changes nothing. μ is then an
    exact line search, so the residual cannot grow. Returns the number of steps and the last squared relative change.
    """
    pilots, drift = np.ascontiguousarray(pilots_h.conj().T), np.zeros(residual.size, dtype=np.complex128)
    trial, change = np.empty_like(X), np.inf
    for steps in range(most):
        G = pilots_h @ residual
        moved = (pilots @ G).ravel()
        slope, curvature = np.vdot(G.ravel(), G.ravel()).real, np.vdot(moved, moved).real
        if curvature == 0:
            return steps, change
        step, weakest, size = slope / curvature, np.inf, 0.0
        for k in range(X.shape[0]):
            row = 0.0
            for m in range(X.shape[1]):
                trial[k, m] = X[k, m] + step * G[k, m]
                row += trial[k, m].real ** 2 + trial[k, m].imag ** 2
            weakest, size = min(weakest, row), size + row
        if step * (outside_norm + pilot_norm * np.sqrt(np.vdot(drift, drift).real)) >= np.sqrt(weakest):
            return steps, change
        flat, kept, new = residual.ravel(), X.ravel(), trial.ravel()
        for i in range(len(kept)):
            kept[i] = new[i]
        for i in range(len(flat)):
            flat[i] -= step * moved[i]
            drift[i] += step * moved[i]
        change = step**2 * slope / size
        if change < tolerance:
            return steps + 1, change
    return most, change
