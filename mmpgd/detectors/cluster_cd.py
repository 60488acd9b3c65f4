"""Coordinate descent for cell-free arrays, after Ganesan, Björnson and Larsson (IEEE Trans. Commun. 69(11)).

The model is Rayleigh fading at A access points with the link gains β (N, A). Access point m receives Y_m of shape
(L, M / A), whose columns have the covariance C_m (L, L). The powers γ (N,) are to minimise

    Σ_m [log|C_m| + tr(C_m⁻¹ Y_m Y_m^H) A / M].

A sweep takes O(N A L²) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Look, compressed
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.removal import LEAST_DIFFERENCE, inverse_covariance
from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, set_fields

GRID_STEP = 0.05
"""The spacing in log(1 + x a) at which a step looks for the minima of its cost. Each term bends over a width of 1."""


@dataclass(frozen=True, kw_only=True)
class ClusterCd(BuiltIn):
    """Covariance learning over several access points, of which each device's strongest decide its step.

    After Ganesan, Björnson and Larsson (IEEE Trans. Commun. 69(11)). Access point m has the covariance
    C_m = σ² I + Σ γ_n β_nm s_n s_n^H, with the link gains β. A device has there a_m = β_nm s^H C_m⁻¹ s, and
    b_m = β_nm |Y_m^H C_m⁻¹ s|² over the number of antennas. Its step d ≥ −γ_n minimises
    Σ log(1 + d a_m) − d b_m / (1 + d a_m) over its T strongest access points, and then updates every C_m. For T > 1,
    the first sweep that does not lower the cost of all access points together is undone, and is the last.

    The score is the power at the device's strongest access point, and the threshold is half its typical stored value.
    A pool without link gains is one access point.

    Args:
        access_points: T. It is cut to the number that the pool has.
        sweeps: the most passes over the devices.
    """

    name: ClassVar[str] = "cluster-cd"
    look: ClassVar[Look] = Look("Cluster-CD", "#7a0177", "p", group="Peers")
    uses: ClassVar[Input] = Input.NOISE | Input.LINK_GAINS
    access_points: int = 2
    sweeps: int = 10

    def __post_init__(self) -> None:
        set_fields(
            self, access_points=as_count("access_points", self.access_points), sweeps=as_count("sweeps", self.sweeps)
        )

    def working_entries(self, sizes: Sizes) -> int:
        return sizes.access_points * (sizes.pilot_length**2 + 2 * sizes.n_devices)

    def _solve(self, problem: Problem) -> Detection:
        pool, (L, M) = problem.pool, problem.received.shape
        gains = np.ones((pool.n_devices, 1)) if pool.link_gains is None else pool.link_gains.copy()
        A, strongest = gains.shape[1], gains.max(1)
        clusters = np.argsort(-gains, axis=1, kind="stable")[:, : self.access_points].copy()
        roots = np.array([compressed(part).conj().T for part in np.hsplit(problem.received, A)]) / np.sqrt(M // A)
        roots = np.ascontiguousarray(roots)
        inverses = np.tile(np.eye(L, dtype=np.complex128) / problem.noise_variance, (A, 1, 1))
        pilots, gamma, sweeps, converged = pool.pilots.T.copy(), np.zeros(pool.n_devices), 0, False
        while sweeps < self.sweeps and not converged:
            n, before, changes = 0, gamma.copy(), np.zeros(len(gamma))
            while (n := _sweep(pilots, gains, clusters, roots, inverses, gamma, changes, n)) < len(gamma):
                power, gamma[n] = gamma[n], 0
                inverses = np.array([inverse_covariance(pilots, gamma * g, problem.noise_variance) for g in gains.T])
                whitened = inverses @ pilots[n]
                a, b = (
                    gains[n] * (whitened @ pilots[n].conj()).real,
                    gains[n] * energy((roots @ whitened[..., None])[..., 0]),
                )
                changes[n] = -np.sum(np.log1p(power * a) - power * b / (1 + power * a))
            if clusters.shape[1] > 1 and not changes.sum() < 0:
                gamma = before
            sweeps, converged = sweeps + 1, np.array_equal(gamma, before)
        typical = float(np.median(pool.channel_power * strongest)) or 1.0
        return Detection(gamma * strongest, iterations=sweeps, converged=converged, threshold=typical / 2)


@compiled
def _sweep(
    pilots: Complex,
    gains: Real,
    clusters: Indices,
    roots: Complex,
    inverses: Complex,
    gamma: Real,
    changes: Real,
    first: int,
) -> int:
    """Update γ and each C_m⁻¹ in place, and add each device's change of the whole cost to ``changes``.

    It starts at the device ``first``. It returns the device that it cannot take out (see ``removal.py``), or else N.

    With the device taken out, a term of its cost falls until the power x is (b_m − a_m) / a_m², and rises from there.
    So the minima of the sum lie below the largest of these. They are roots of the paper's polynomial of degree 2T − 1.
    Here they are bracketed on a grid and found by bisection, which stays accurate for any T and any gains.
    """
    (A, L, _), T = inverses.shape, clusters.shape[1]
    whitened, a, b = np.empty((A, L), np.complex128), np.empty(A), np.empty(A)
    a_without, b_without = np.empty(T), np.empty(T)
    pairs, plain, times_i = inverses.view(np.float64), np.empty(2 * L), np.empty(2 * L)

    def measure(n: int, m: int) -> None:
        np.dot(inverses[m], pilots[n], whitened[m])
        projection = roots[m] @ whitened[m]
        a[m] = gains[n, m] * np.vdot(pilots[n], whitened[m]).real
        b[m] = gains[n, m] * np.vdot(projection, projection).real

    def slope(x: float) -> float:
        total = 0.0
        for k in range(T):
            total += (a_without[k] - b_without[k] / (1 + x * a_without[k])) / (1 + x * a_without[k])
        return total

    for n in range(first, len(gamma)):
        farthest = 0.0
        for k in range(T):
            m = clusters[n, k]
            measure(n, m)
            if 1 - gamma[n] * a[m] < LEAST_DIFFERENCE:
                return n
            growth = 1 / (1 - gamma[n] * a[m])
            a_without[k], b_without[k] = a[m] * growth, b[m] * growth**2
            if a[m] > 0:
                farthest = max(farthest, (b_without[k] / a_without[k] - 1) / a_without[k])
        best, least = (farthest if T == 1 else 0.0), 0.0
        if T > 1 and farthest > 0:
            scale, right, was_falling = a_without.max(), 0.0, slope(0.0) < 0
            for index in range(1, int(min(np.log1p(farthest * scale), 700) / GRID_STEP) + 3):
                left, right = right, np.expm1(index * GRID_STEP) / scale
                falling = slope(right) < 0
                if was_falling and not falling:
                    low, high = left, right
                    for _ in range(52):
                        x = (low + high) / 2
                        low, high = (x, high) if slope(x) < 0 else (low, x)
                    cost = np.sum(np.log1p(low * a_without) - low * b_without / (1 + low * a_without))
                    if cost < least:
                        best, least = low, cost
                was_falling = falling
        step, gamma[n] = best - gamma[n], best
        for m in range(A if step != 0 else 0):
            measure(n, m)
            factor = max(1 + step * a[m], 1e-14)
            changes[n] += np.log(factor) - step * b[m] / factor
            for j in range(L):  # the update is over real numbers, since the compiler vectorises only those
                scaled = np.conj(whitened[m, j]) * (step * gains[n, m] / factor)
                plain[2 * j], plain[2 * j + 1] = scaled.real, scaled.imag
                times_i[2 * j], times_i[2 * j + 1] = -scaled.imag, scaled.real
            for i in range(L):
                row, real, imaginary = pairs[m, i], whitened[m, i].real, whitened[m, i].imag
                for j in range(2 * L):
                    row[j] -= real * plain[j] + imaginary * times_i[j]
    return len(gamma)
