"""Block coordinate descent over each device's signatures, after Wang, Liu and Liu.

The model is Rayleigh fading, in which an active device sends one of its Q signatures, (L, N, Q). The unknowns are the
powers γ (N, Q), with at most one γ_nq > 0 for each device. They minimise log|C| + tr(C⁻¹ Y Y^H) / M, where C (L, L)
is the covariance of a column of Y. A sweep takes O(N Q L²) operations.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look, compressed, signatures_of, typical_power
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.removal import LEAST_DIFFERENCE, inverse_covariance
from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.numerics.native import compiled
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class BlockCd(BuiltIn):
    """Covariance learning in which each device has power on at most one of its signatures.

    After Wang, Liu and Liu's joint detection of activity and delay. The columns of Y have the covariance
    C = σ² I + Σ γ_nq s_nq s_nq^H, and the cost is log det C + tr(C⁻¹ Y Y^H) / M. A step takes one device out of C.
    Each of its signatures then has a = s^H C⁻¹ s, b = |Y^H C⁻¹ s|² / M, and the best power max((b − a) / a², 0).
    Only the signature that lowers the cost most is put back, which is the one with the largest b / a. The sweeps
    start from γ = 0. They take the devices in order, where the authors take them at random.

    The score is the device's power. If a device sends all its signatures, each of them is a step of its own, as in
    ``cwo``, and the score is the sum of their powers. A pool without signatures has its pilots as the only ones.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when a sweep moves the cost by less than this.
        threshold: the score above which a device is declared, as a fraction of a typical device's stored power.

    Examples:
        >>> from mmpgd import RayleighScenario
        >>> drawn = RayleighScenario(n_devices=40, n_active=3, max_delay=2, snr_db=10).draw(seed=0)
        >>> found = BlockCd().detect(drawn.problem)
        >>> (found.signature == drawn.signature)[drawn.active].tolist()
        [True, True, True]
    """

    name: ClassVar[str] = "block-cd"
    look: ClassVar[Look] = Look("Block-CD", "#1f4e9e", "s", group="Peers")
    uses: ClassVar[Input] = Input.NOISE | Input.SIGNATURES
    limits: ClassVar[Limits] = Limits(active_per_symbol=1, best_without_statistics=True)
    sweeps: int = 200
    tolerance: float = 1e-3
    threshold: float = 0.5

    def __post_init__(self) -> None:
        set_fields(
            self,
            sweeps=as_count("sweeps", self.sweeps),
            tolerance=as_number("tolerance", self.tolerance, 0),
            threshold=as_number("threshold", self.threshold, 0),
        )

    def working_entries(self, sizes: Sizes) -> int:
        return sizes.pilot_length * sizes.signatures * (sizes.n_devices + 2)

    def _solve(self, problem: Problem) -> Detection:
        pool, (L, M) = problem.pool, problem.received.shape
        sent = pool.n_signatures if pool.sends == "all" else 1
        blocks = np.moveaxis(signatures_of(pool), 0, 2).reshape(pool.n_devices * sent, -1, L).copy()
        # These are the complex conjugates of C⁻¹ and of a square root of Y Y^H / M, since signatures are rows here.
        root = compressed(problem.received).conj() / np.sqrt(M)
        inverse = np.diag(np.full(L, 1 / problem.noise_variance, np.complex128))
        power, chosen = np.zeros(len(blocks)), np.zeros(len(blocks), np.intp)
        cost, sweeps, converged = _cost(inverse, root), 0, False
        while sweeps < self.sweeps and not converged:
            n = 0
            while (n := _sweep(blocks, root, inverse, power, chosen, n)) < len(blocks):
                power[n] = 0
                inverse = inverse_covariance(blocks[range(len(blocks)), chosen].conj(), power, problem.noise_variance)
            before, cost = cost, _cost(inverse, root)
            sweeps, converged = sweeps + 1, abs(cost - before) < self.tolerance
        return Detection(
            power.reshape(-1, sent).sum(1),
            iterations=sweeps,
            converged=converged,
            threshold=self.threshold * sent * typical_power(problem),
            signature=chosen if pool.signatures is not None and pool.sends == "one" else None,
        )


def _cost(inverse: Complex, root: Complex) -> float:
    return float(np.vdot(root, inverse @ root).real - np.linalg.slogdet(inverse)[1])


@compiled
def _sweep(blocks: Complex, root: Complex, inverse: Complex, power: Real, chosen: Indices, first: int) -> int:
    """Update each block's power and chosen signature, and the inverse, in place. ``blocks`` is (N, Q, L).

    Taking a device out adds ``restored`` t t^H to C⁻¹, where t = C⁻¹ s belongs to its chosen signature. The inverse
    itself is changed only once the new signature is known, so that a device that keeps it needs just one update.

    It starts at the block ``first``. It returns the block that it cannot take out (see ``removal.py``), or else N.
    """
    (_, Q, L), pairs = blocks.shape, inverse.view(np.float64)

    def add_outer(vector: Complex, weight: float) -> None:
        """Add weight · conj(v) v^T. The loop is over real numbers, since the compiler vectorises only those."""
        if weight != 0:
            plain, times_minus_i = (weight * vector).view(np.float64), (-1j * weight * vector).view(np.float64)
            for i in range(L):
                row, real, imaginary = pairs[i], vector[i].real, vector[i].imag
                for j in range(2 * L):
                    row[j] += real * plain[j] + imaginary * times_minus_i[j]

    for n in range(first, len(blocks)):
        whitened = (inverse.T @ blocks[n].T).T.copy()  # row q is C⁻¹ s_q; BLAS is quicker in this order
        old, taken, restored = chosen[n], whitened[chosen[n]].copy(), 0.0
        difference = 1 - power[n] * np.vdot(blocks[n, old], taken).real
        if difference < LEAST_DIFFERENCE:
            return n
        growth = 1 / difference
        if power[n] > 0:
            restored = power[n] * growth
            for q in range(Q):
                overlap = restored * np.vdot(taken, blocks[n, q])
                for i in range(L):
                    whitened[q, i] += overlap * taken[i]
        projections, best_ratio, best_a = whitened @ root, -1.0, 1.0
        for q in range(Q):
            a = np.vdot(blocks[n, q], whitened[q]).real
            ratio = np.vdot(projections[q], projections[q]).real / a
            if ratio > best_ratio:
                chosen[n], best_ratio, best_a = q, ratio, a
        power[n] = max(best_ratio - 1, 0.0) / best_a
        added = whitened[chosen[n]]
        removed = power[n] / (1 + power[n] * best_a)
        if chosen[n] == old:  # then ``added`` is ``growth`` times ``taken``
            restored, removed = restored - removed * growth**2, 0.0
        add_outer(taken, restored)
        add_outer(added, -removed)
    return len(blocks)
