"""Covariance-learning matching pursuit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, compressed
from mmpgd.detectors.greedy import picked
from mmpgd.numerics.arrays import energy
from mmpgd.problem import Detection, Problem


@dataclass(frozen=True, kw_only=True)
class ClMp(BuiltIn):
    """Greedy covariance learning: K rounds, each adding the device that lowers the likelihood most.

    The inventors' version (Marata et al., 2024). With c and q as in ``cwo`` and x = max(q − c, 0) / c², each round
    picks the largest x c and adds the power x, which is its score.
    """

    name: ClassVar[str] = "cl-mp"
    look: ClassVar[Look] = Look("CL-MP", "#e69f00", "D", coarse=True)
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
