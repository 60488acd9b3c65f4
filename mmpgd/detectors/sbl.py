"""Sparse Bayesian learning (SBL), after Wipf and Rao (2004).

The model is Y = S X + W, with Y of shape (L, M) and S of shape (L, N). Row n of X (N, M) has the prior CN(0, γ_n I), so
each column of Y has the covariance Σ = σ² I + S diag(γ) S^H. The iteration looks for the γ that minimises
log|Σ| + tr(Σ⁻¹ Y Y^H) / M, and updates all γ_n together. An iteration takes O(N L²) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import blas, lapack

from mmpgd.detectors.base import BuiltIn, Limits, Look, compressed, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood import hermitian
from mmpgd.numerics.arrays import energy
from mmpgd.problem import Detection, Problem
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class Sbl(BuiltIn):
    """Sparse Bayesian learning with a fixed-point update, for channels of about unit power per antenna.

    After Wipf and Rao (2004). With Σ = σ² I + S diag(γ) S^H, and from γ = 0.1, repeat X = diag(γ) S^H Σ⁻¹ Y and
    γ_n ← sqrt(γ_n |X_n|² / (M γ_n s_n^H Σ⁻¹ s_n + 1e-10)). The score is |X_n|, and the threshold half the norm of a
    typical stored channel.

    Args:
        iterations: the most updates.
        tolerance: stop when X changes by at most this, relative.
    """

    name: ClassVar[str] = "sbl"
    look: ClassVar[Look] = Look("SBL", "#56b4e9", "x")
    uses: ClassVar[Input] = Input.NOISE
    limits: ClassVar[Limits] = Limits(active_per_symbol=1, best_without_statistics=True)
    iterations: int = 149
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        iterations = as_count("iterations", self.iterations)
        set_fields(self, iterations=iterations, tolerance=as_number("tolerance", self.tolerance, 0))

    def _solve(self, problem: Problem) -> Detection:
        (L, M), Z = problem.received.shape, compressed(problem.received)
        pilots = np.ascontiguousarray(problem.pool.pilots.T)
        noise = np.asfortranarray(problem.noise_variance * np.eye(L, dtype=np.complex128))
        gamma, X = np.full(len(pilots), 0.1), np.zeros((len(pilots), Z.shape[1]), dtype=np.complex128)
        iterations, converged = 0, False
        while iterations < self.iterations and not converged:
            scaled = (pilots.view(np.float64) * np.sqrt(gamma)[:, None]).view(complex).T
            factor = hermitian.factorise(blas.zherk(1, scaled, 1, noise, lower=1))
            whitener = lapack.ztrtri(factor, lower=1, overwrite_c=1)[0]
            whitened = blas.ztrmm(1, whitener, scaled, lower=1, overwrite_b=1).T  # row n is sqrt(γ_n) C⁻¹ s_n
            previous, X = X, whitened @ (whitener @ Z).conj()  # conj(X), with Z for Y, ...
            X.view(np.float64)[:] *= np.sqrt(gamma)[:, None]  # ... once this factor is in
            rows = energy(X)
            gamma = np.sqrt(gamma * rows / (M * energy(whitened) + 1e-10))
            gamma[gamma < 1e-100] = 0  # far below rounding, and subnormal numbers are slow
            previous -= X
            iterations, converged = iterations + 1, energy(previous.ravel()) <= self.tolerance**2 * rows.sum()
        threshold = np.sqrt(M * typical_power(problem)) / 2
        return Detection(np.sqrt(rows), iterations=iterations, converged=converged, threshold=threshold)
