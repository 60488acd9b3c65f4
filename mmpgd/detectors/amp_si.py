"""AMP with side information from the slot before, after Wang, Liu, Zhang and Lau (arXiv 2201.01485).

The model is Y = S X + W with row n of X (N, M) either zero or CN(0, g_n I). An active device stays active with the
probability α, and an inactive one starts with β = ε (1 − α) / (1 − ε). From X = 0 and Z = Y, a round is

    t = mean |Z|²          R = S^H Z + X          a_n = g_n / (g_n + t)
    Λ_n = |r_n|² a_n / t − M log(1 + g_n / t)          p_n = sigmoid(prior_n + Λ_n)
    J = mean(a_n p_n) I + mean(a_n² p_n (1 − p_n) / t · r_n^H r_n)
    X ← 0.95 a p R + 0.05 X          Z ← Y − S X + (N / L) Z J.

The first round is not damped. The output is the R that follows the last round, with that round's t. A round
takes O(N M (L + M)) operations.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.base import BuiltIn, Look, known_rate
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.subcarriers import added
from mmpgd.likelihood.blocks import by_subcarrier
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.numerics.native import one_thread
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import InputError, as_count, as_number, find_name, set_fields

DAMPING = 0.95
SETTLED = 1e-3
"""It has converged if its last round changed t by less than this fraction."""
DIVERGED = 2
"""It has diverged if t exceeds this multiple of its first value in the later half of the rounds."""
FEW_ANTENNAS = 2
"""With no more antennas than this, BLAS is quicker with one column at a time."""


@dataclass(frozen=True, kw_only=True)
class AmpSi(BuiltIn):
    """Message passing whose prior of each device's activity comes from the slot before. It is told the persistence.

    After Wang, Liu, Zhang and Lau, arXiv 2201.01485. It takes every channel as Rayleigh with a known gain, and needs no
    noise variance. In the first slot the prior is logit ε. Later, with the ratio Λ' of the slot before, it is

        logit ε + log(α exp(Λ') + 1 − α) − log(β exp(Λ') + 1 − β).

    The score is the log-odds, prior + Λ, and the threshold 0. The paper's score is the norm of r_n.

    ``start()`` returns a receiver, whose ``detect`` takes the slots in order. ``detect`` on the detector itself is the
    first slot of a new receiver.

    Args:
        persistence: α, the probability that an active device stays active. The default is that paper's, and is not
            taken from the scenario. With None it uses no side information.
        iterations: the number of rounds.

    Examples:
        >>> from mmpgd import RayleighScenario
        >>> cell = RayleighScenario(n_devices=100, n_active=8, n_antennas=4, snr_db=10, n_slots=3, persistence=0.8)
        >>> receiver = AmpSi(persistence=0.8).start()
        >>> [bool(slot.active[receiver.detect(slot.problem).decide()].all()) for slot in cell.slots(seed=0)]
        [True, True, True]
    """

    name: ClassVar[str] = "amp-si"
    look: ClassVar[Look] = Look("AMP-SI", "#6a8f00", "X", group="Peers")
    uses: ClassVar[Input] = Input.K | Input.GAINS | Input.EARLIER_SLOTS
    needs: ClassVar[Input] = Input.K | Input.GAINS
    persistence: float | None = 0.55
    iterations: int = 60

    def __post_init__(self) -> None:
        is_none = self.persistence is None or find_name(self.persistence, ["none"])
        set_fields(
            self,
            persistence=None if is_none else as_number("persistence", self.persistence, 0, 1),
            iterations=as_count("iterations", self.iterations),
        )

    def start(self) -> "Receiver":
        """Return a new receiver, which has seen no slot."""
        return Receiver(self)

    def working_entries(self, sizes: Sizes) -> int:
        return sizes.n_devices * (5 * sizes.n_antennas + 3 * sizes.pilot_length) + 2 * sizes.n_antennas**2

    def _solve(self, problem: Problem) -> Detection:
        return self.start().detect(problem)


class Receiver:
    """Keeps each device's Λ of the latest slot, for each subcarrier."""

    def __init__(self, detector: AmpSi) -> None:
        self._detector, self._ratios = detector, list[Real]()

    def detect(self, problem: Problem) -> Detection:
        """Score the devices in the next slot."""
        self._detector.check(problem)
        shape = (problem.pool.subcarriers, problem.pool.n_devices)
        if self._ratios and np.shape(self._ratios) != shape:
            raise InputError(
                f"this receiver has seen (subcarriers, devices) = {np.shape(self._ratios)}, but this slot has {shape}: "
                "call start() for another cell"
            )
        priors = self._priors(known_rate(problem) or 0, shape)
        with one_thread():
            pairs = zip(by_subcarrier(problem), priors, strict=True)
            found = [_pass_messages(part, prior, self._detector.iterations) for part, prior in pairs]
        self._ratios = [ratios for _, ratios in found]
        return added(problem, [detection for detection, _ in found])

    def _priors(self, rate: float, shape: tuple[int, int]) -> Real:
        priors, stay = np.full(shape, logit(rate)), self._detector.persistence
        if stay is not None and self._ratios:
            for sign, chance in (1, stay), (-1, min(rate * (1 - stay) / (1 - rate), 1)):
                with np.errstate(divide="ignore"):
                    priors += sign * np.logaddexp(np.log(chance) + np.array(self._ratios), np.log1p(-chance))
        return priors


def _pass_messages(problem: Problem, prior: Real, iterations: int) -> tuple[Detection, Real]:
    """Run one slot on one subcarrier, and return its answer with Λ. If it diverges, the round of least t answers."""
    (L, M), N, norms = problem.received.shape, problem.pool.n_devices, _norms_to_remove(problem.pool.pilots)
    S = problem.pool.pilots if (norms == 1).all() else problem.pool.pilots * (1 / norms)
    Y, gains = problem.received, problem.pool.channel_power * norms**2
    X, Z, R = np.zeros((N, M), np.complex128), Y, _product(S.T, Y.conj()).conj()
    least_noise, noises = 1e-30 * gains.max(), list[float]()

    def ratios_of(R: Complex, t: float) -> Real:
        ratios: Real = energy(R) * gains / ((gains + t) * t) - M * np.log1p(gains / t)
        return ratios

    for _ in range(iterations):
        t = max(float(energy(Z).sum()) / (L * M), least_noise)
        a, on = gains / (gains + t), expit(prior + ratios_of(R, t))
        on[on < 1e-100] = 0  # far below rounding, and subnormal numbers are slow
        shrink = a * on
        J = (R.conj().T * (shrink * a * (1 - on) / t)) @ R
        X = (DAMPING * shrink)[:, None] * R + (1 - DAMPING) * X if noises else shrink[:, None] * R
        Z = Y - _product(S, X) + (Z @ J + shrink.sum() * Z) / L
        if t <= min(noises, default=math.inf):
            best = R, t, X
        R = _product(S.T, Z.conj()).conj() + X
        noises.append(t)
    if diverged := not max(noises[len(noises) // 2 :]) < DIVERGED * noises[0]:
        R, t, X = best
    settled = not diverged and len(noises) > 1 and abs(noises[-1] - noises[-2]) < SETTLED * noises[-1]
    ratios = ratios_of(R, t)
    detection = Detection(
        prior + ratios,
        iterations=len(noises),
        converged=settled,
        status="diverged" * diverged,
        threshold=0.0,
        channels=X / norms[:, None],
    )
    return detection, ratios


def _product(matrix: Complex, columns: Complex) -> Complex:
    if columns.shape[1] > FEW_ANTENNAS:
        return matrix @ columns
    return np.column_stack([matrix @ column for column in columns.T.copy()])


def _norms_to_remove(pilots: Complex) -> Real:
    """Return the pilots' norms, which AMP needs to be near 1. Pilots that look like CN(0, 1 / L) stay as given."""
    (L, N), energies = pilots.shape, np.vecdot(pilots.T, pilots.T).real
    is_unit = abs(energies.mean() - 1) < 4 / math.sqrt(L * N) and energies.std() < 1.5 / math.sqrt(L)
    return np.ones(N) if is_unit else np.sqrt(energies)
