"""Robust covariance-learning matching pursuit (RCL-MP), after Wang, Ollila and Vorobyov (arXiv 2505.15555).

The model is CL-MP's: the columns of Y (L, M) have the covariance C = σ² I + Σ_n γ_n s_n s_n^H, where K of the powers
γ (N,) are positive. But the cost applies Huber's loss to each y_m^H C⁻¹ y_m. ``huber.py`` has the cost and the step.
The K rounds take O(K N (L + M)) operations.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look
from mmpgd.detectors.greedy import picked
from mmpgd.detectors.huber import PRECISION, REPEATS, huber_constants, power_unit
from mmpgd.detectors.inputs import Input
from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem

PROBE = 1e-3
"""A candidate whose cost rises from 0 to this power gets no power."""


@dataclass(frozen=True, kw_only=True)
class RclMp(BuiltIn):
    """CL-MP under Huber's loss: K rounds, each adding the device that lowers the robust cost most.

    With C = σ² I + Σ γ_n s_n s_n^H, the cost is log|C| + Σ_m ρ(y_m^H C⁻¹ y_m) / (B M) over the columns y_m of Y.
    Huber's loss ρ is linear up to a corner and logarithmic beyond it. B makes the estimate consistent without impulses.

    After Wang, Ollila and Vorobyov (arXiv 2505.15555). In each round a candidate gets 0 if its cost rises at a small
    power. Each other candidate repeats the fixed-point step of ``huber.py``, unclipped, from its value in the last
    round. As in the authors' code, a negative value ends the repeats. The candidate of lowest cost joins with that
    power, which is its score and is not fitted again.

    The paper needs K. Given neither K nor an activity rate, this stops before the first round that would raise the
    log-likelihood by less than 2 log N.

    It has no options.
    """

    name: ClassVar[str] = "rcl-mp"
    look: ClassVar[Look] = Look("RCL-MP", "#c51b7d", "D", group="Peers", coarse=True)
    uses: ClassVar[Input] = Input.NOISE | Input.K
    limits: ClassVar[Limits] = Limits(active_per_symbol=1)

    def _solve(self, problem: Problem) -> Detection:
        picks, power = self.pursue(problem)
        return picked(problem.pool.n_devices, picks, power, iterations=len(picks))

    def pursue(self, problem: Problem) -> tuple[Indices, Real]:
        """Return the devices in the order in which they were picked, and their powers."""
        (L, M), N, pilots = problem.received.shape, problem.pool.n_devices, problem.pool.pilots.T.copy()
        counted = problem.n_active is not None or problem.activity_rate is not None
        rounds = self._required_count(problem) if counted else N
        (corner, consistency), probe = huber_constants(L), PROBE * power_unit(problem)
        b = pilots / problem.noise_variance  # row n is C⁻¹ s_n
        projections, distances = b @ problem.received.conj(), energy(problem.received.T) / problem.noise_variance
        picks, power, costs = list[int](), np.zeros(N), np.zeros(N)
        for _ in range(rounds):
            a = np.vecdot(pilots.view(np.float64), b.view(np.float64))
            _fit(a, projections, distances, power, costs, corner, 1 / (consistency * M), probe)
            n = int(costs.argmin())
            if not counted and -M * costs[n] <= 2 * np.log(N):
                break
            picks.append(n)
            costs[n], explained = np.inf, power[n] / (1 + power[n] * a[n])
            overlaps = explained * (pilots @ b[n].conj())[:, None]
            distances -= explained * np.abs(projections[n]) ** 2
            projections -= overlaps * projections[n]
            b -= overlaps * b[n]
        return np.array(picks, dtype=np.intp), power[picks]


@compiled
def _fit(
    a: Real, projections: Complex, distances: Real, power: Real, costs: Real, corner: float, weight: float, probe: float
) -> None:
    """Update each candidate's power, and the change of the cost that it brings. An infinite cost marks a pick."""
    M = len(distances)
    v = np.empty(M)

    def cost(x: float, n: int) -> float:
        explained, total = x / (1 + x * a[n]), 0.0
        for m in range(M):
            old, new = distances[m], distances[m] - explained * v[m]
            total += min(new, corner) - min(old, corner)
            if max(old, new) > corner:
                total += corner * np.log(max(new, corner) / max(old, corner))
        return math.log1p(x * a[n]) + weight * total

    for n in range(len(a)):
        if costs[n] == np.inf:
            continue
        for m in range(M):
            v[m] = projections[n, m].real ** 2 + projections[n, m].imag ** 2
        x, power[n], costs[n] = power[n], 0.0, 0.0
        if cost(probe, n) > 0:
            continue
        for _ in range(REPEATS):
            explained, total = x / (1 + x * a[n]), 0.0
            for m in range(M):
                total += v[m] * corner / max(distances[m] - explained * v[m], corner)
            previous, x = x, (weight * total - a[n]) / a[n] ** 2
            if x <= 0 or abs(x - previous) < PRECISION * x:
                break
        change = cost(x, n)
        if np.isfinite(change):
            power[n], costs[n] = x, change
