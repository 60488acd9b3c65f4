"""Covariance-learning matching pursuit (CL-MP), after Marata et al. (2024).

The model is Rayleigh fading with unknown powers γ_n ≥ 0. The M columns of Y (L, M) are independent, with the covariance
Σ = σ² I + Σ_n γ_n s_n s_n^H of shape (L, L). The cost is log|Σ| + tr(Σ⁻¹ Y Y^H) / M. Each round gives power to one more
device, and updates every Σ⁻¹ s_n by rank one. The K rounds take O(K N L min(L, M)) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, compressed
from mmpgd.detectors.greedy import picked
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import energy
from mmpgd.problem import Detection, Problem


@dataclass(frozen=True, kw_only=True)
class ClMp(BuiltIn):
    """Greedy covariance learning: K rounds, each adding the device that lowers the likelihood most.

    This is the version of Marata et al. (2024). With Σ = σ² I + Σ γ_n s_n s_n^H over the devices picked so far, put
    b = Σ⁻¹ s_n, c = s_n^H b, q = b^H (Y Y^H / M) b and x = max(q − c, 0) / c². Each round picks the device with the
    largest x c and gives it the power x, which is its score.

    It has no options.
    """

    name: ClassVar[str] = "cl-mp"
    look: ClassVar[Look] = Look("CL-MP", "#e69f00", "D", coarse=True)
    uses: ClassVar[Input] = Input.NOISE | Input.K
    needs: ClassVar[Input] = Input.K
    limits: ClassVar[Limits] = Limits(active_per_symbol=1)

    def _solve(self, problem: Problem) -> Detection:
        K, pilots = self._required_count(problem), np.ascontiguousarray(problem.pool.pilots.T)
        Z = compressed(problem.received).conj() / np.sqrt(problem.received.shape[1])
        b = pilots / problem.noise_variance  # row n is Σ⁻¹ s_n
        picks, power = np.zeros(K, dtype=np.intp), np.zeros(K)
        for k in range(K):
            c = np.vecdot(pilots.view(np.float64), b.view(np.float64))
            gain = np.maximum(energy(b @ Z) - c, 0) / c
            gain[picks[:k]] = -1
            n = picks[k] = gain.argmax()
            power[k] = gain[n] / c[n]
            b -= (pilots @ b[n].conj() * (power[k] / (1 + gain[n])))[:, None] * b[n]
        return picked(len(pilots), picks, power, iterations=K)
