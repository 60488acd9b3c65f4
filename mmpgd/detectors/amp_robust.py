"""Detection that learns how wrong its model is. It is this project's own; see docs/amp-robust.md.

The model is Y = Σ α_n s_n h_n^T + W of shape (L, M), where s_n may be any of a device's signatures, and W may have
impulses and interference. The channel h_n either follows its stored statistics, with errors in phase, angle, scatterers
and gain, or is drawn from the population. Expectation propagation estimates the score

    log p(α_n = 1 | Y) − log p(α_n = 0 | Y),

and learns the size of each kind of mismatch from the same Y. A round takes O(N Q L (L + M)) operations.
``message_passing/`` holds the parts.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

from mmpgd.detectors.answer import answer
from mmpgd.detectors.base import BuiltIn, Look
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.message_passing.mismatch_grid import MOST_RAMPS
from mmpgd.detectors.message_passing.passes import detect_in_slot
from mmpgd.detectors.message_passing.single_pass import DAMPING, ITERATIONS
from mmpgd.detectors.message_passing.slot import Units
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class AmpRobust(BuiltIn):
    """Message passing that learns the stored statistics' errors from Y. Works for any pool, and without K.

    An active device's channel is h = u exp(jφ) h_δ + CN(0, u² R), with a wrong gain u, a wrong phase φ, a line of
    sight h_δ from a wrong angle, and a covariance R of which a part has moved. Or else its statistics are missing or
    wholly wrong, and it is drawn from the population. Expectation propagation estimates P(α_n = 1 | Y), the size of
    each error, and the share of each case. The method is this project's own, and docs/amp-robust.md describes it.

    It uses the pool's signatures, link gains and subcarriers, names each device's likeliest signature, and removes
    impulses and interference. The score is a device's log-odds, and the threshold 0. The status gives what was learnt,
    and starts with ``fallback`` where message passing diverged and ``amp-map`` answered instead.

    Args:
        iterations: the most rounds of each pass, of which there is mostly one. From 40 on, a pass that still
            advances gets up to three times as many.
        damping: the fraction of each update that is taken.
        use_n_active: use K, or the activity rate, where the problem has it. Otherwise learn the rate.

    Examples:
        >>> from mmpgd import Scenario
        >>> drawn = Scenario(phase_error_deg=180, snr_db=5).draw(seed=1)
        >>> found = AmpRobust().detect(drawn.problem)
        >>> bool(drawn.active[found.decide()].all()), found.status.split(", ")[:2]
        (True, ['converged', 'phase_error_deg=180'])
    """

    name: ClassVar[str] = "amp-robust"
    look: ClassVar[Look] = Look("AMP-Robust", "#e6550d", "v", "--", group="Ours", bold=True)
    uses: ClassVar[Input] = (
        Input.NOISE | Input.K | Input.STATISTICS | Input.SIGNATURES | Input.LINK_GAINS | Input.SUBCARRIERS
    )
    revision: ClassVar[int] = 3
    iterations: int = ITERATIONS
    damping: float = DAMPING
    use_n_active: bool = True

    def __post_init__(self) -> None:
        set_fields(
            self,
            iterations=as_count("iterations", self.iterations),
            damping=as_number("damping", self.damping, 0.01, 1),
            use_n_active=as_flag("use_n_active", self.use_n_active),
        )

    def working_entries(self, sizes: Sizes) -> int:
        N, M, r = sizes.n_devices, sizes.n_antennas, sizes.rank
        ramps = 2 * min(M // 4, MOST_RAMPS) + 1
        rows = N * sizes.signatures * (10 * M + 6 * sizes.pilot_length + ramps * (r + 8) * sizes.access_points + r * r)
        return rows + 20 * sizes.access_points * sizes.pilot_length**2 + 3 * sizes.structured * r * (M + ramps)

    def _solve(self, problem: Problem) -> Detection:
        problem = problem if self.use_n_active else replace(problem, n_active=None, activity_rate=None)
        units = Units(problem)
        slot = units.slot(problem)
        last = detect_in_slot(slot, units.knowledge(problem), iterations=self.iterations, damping=self.damping)
        return answer(problem, units, slot, last)
