"""Simultaneous orthogonal matching pursuit (SOMP), Algorithm 3.1 of Tropp et al. (2006).

The model is Y = S X + W, with Y of shape (L, M) and S of shape (L, N). Only K rows of X (N, M) are not zero.
With T the devices picked so far, the residual is E = Y − S_T S_T⁺ Y, and the next pick maximises ‖s_n^H E‖₁.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg

from mmpgd.detectors.base import BuiltIn, Limits, Look
from mmpgd.detectors.greedy import picked
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem


@dataclass(frozen=True, kw_only=True)
class Somp(BuiltIn):
    """Matching pursuit: K rounds, each picking the pilot that best matches the least-squares residual.

    Algorithm 3.1 of Tropp et al. (2006), which picks the largest l1 norm of s_n^H E. The score is the row norm of the
    final fit, of least norm where K exceeds L. After L independent picks the residual is zero and all devices tie,
    so the remaining picks are the lowest indices.

    It has no options.
    """

    name: ClassVar[str] = "somp"
    look: ClassVar[Look] = Look("SOMP", "#7f7f7f", "<", coarse=True)
    uses: ClassVar[Input] = Input.K
    needs: ClassVar[Input] = Input.K
    limits: ClassVar[Limits] = Limits(power_range_db=10, active_per_symbol=0.5)

    def _solve(self, problem: Problem) -> Detection:
        K, S, Y = self._required_count(problem), problem.pool.pilots, problem.received
        if K == 0:
            return Detection(np.zeros(S.shape[1]), threshold=0.0)
        S_h, basis = np.ascontiguousarray(S.conj().T), np.zeros((len(S), 0), dtype=np.complex128)
        correlation = S_h @ Y
        match, picks = np.abs(correlation).sum(1), np.zeros(K, dtype=np.intp)
        for k in range(K):
            match[picks[:k]] = -1
            picks[k] = match.argmax()
            new = pilot = S[:, picks[k]]
            for _ in range(2):  # Gram–Schmidt needs a second pass to be orthogonal to rounding error
                new = new - basis @ (new @ basis.conj())
            if energy(new) > 1e-24 * energy(pilot):
                new = new / np.sqrt(energy(new))
                basis = np.column_stack([basis, new])
                match = _deflate(correlation, S_h @ new, new.conj() @ Y) * (basis.shape[1] < len(S))
        fit = scipy.linalg.lstsq(S[:, picks], Y, cond=1e-12, lapack_driver="gelsy", check_finite=False)[0]
        return picked(len(S_h), picks, np.sqrt(energy(fit)), iterations=K)


@compiled
def _deflate(correlation: Complex, left: Complex, right: Complex) -> Real:
    """Subtract the outer product of two vectors in place, and return the rows' l1 norms."""
    norms = np.empty(len(left))
    for n in range(len(left)):
        total = 0.0
        for m in range(len(right)):
            value = correlation[n, m] = correlation[n, m] - left[n] * right[m]
            total += np.sqrt(value.real**2 + value.imag**2)
        norms[n] = total
    return norms
