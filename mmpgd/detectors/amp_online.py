"""A receiver that learns its cell from its own detections. It is this project's own; see docs/amp-online.md.

Slot t has Y_t = Σ α_nt s_n h_nt^T + W_t of shape (L, M). The activity and the fading are new in each slot, but each
device's channel statistics stay until it moves. The score estimates

    log p(α_nt = 1 | Y_1 … Y_t) − log p(α_nt = 0 | Y_1 … Y_t).

``online/`` holds the parts.
"""

from dataclasses import dataclass
from typing import ClassVar

from mmpgd.detectors.base import BuiltIn, Look
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.online.devices import FIT_BATCH
from mmpgd.detectors.online.early_slots import KEPT_SLOTS
from mmpgd.detectors.online.paths import MOST_PATHS
from mmpgd.detectors.online.receiver import Receiver
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class AmpOnline(BuiltIn):
    """Message passing that learns each device's channel statistics over the slots of a cell, without any answers.

    It is ``amp-robust`` with a memory, and gives the same scores in its first slot. From its own detections it learns
    each device's channel statistics or link gains, and how long activity lasts. The method is this project's own, and
    docs/amp-online.md describes it.

    ``start()`` returns a receiver. Give the slots in order to its ``detect``; its ``pool`` is what it has learnt. It
    needs only the pilots and the noise variance, and starts from the first slot's stored statistics if there are any.
    ``detect`` on the detector itself is the first slot of a new receiver.

    The score is a device's log-odds. The status is that of ``amp-robust``. It also names the array that the data
    support, and counts the moves noticed.

    Args:
        false_alarm_rate: the fraction of inactive devices that its threshold should declare. With None, the
            threshold is 0.
        memory: how many of its latest channel samples each device keeps.
        use_n_active: use K, or the activity rate, where the problem has it. Otherwise learn the rate in each slot.
        use_stored: start from the pool's statistics, where it has any. Otherwise start from the pilots alone.

    Examples:
        >>> from mmpgd import Scenario
        >>> cell = Scenario(n_devices=40, n_active=3, n_antennas=16, snr_db=10, statistics="none", n_slots=3)
        >>> receiver = AmpOnline().start()
        >>> [bool(slot.active[receiver.detect(slot.problem).top(3)].all()) for slot in cell.slots(seed=0)]
        [True, True, True]
    """

    name: ClassVar[str] = "amp-online"
    look: ClassVar[Look] = Look("AMP-Online", "#2166ac", "D", "--", group="Ours", bold=True)
    uses: ClassVar[Input] = (
        Input.NOISE
        | Input.K
        | Input.STATISTICS
        | Input.SIGNATURES
        | Input.LINK_GAINS
        | Input.SUBCARRIERS
        | Input.EARLIER_SLOTS
    )
    revision: ClassVar[int] = 2
    false_alarm_rate: float | None = None
    memory: int = 64
    use_n_active: bool = True
    use_stored: bool = True

    def __post_init__(self) -> None:
        target = self.false_alarm_rate
        set_fields(
            self,
            false_alarm_rate=None if target is None else as_number("false_alarm_rate", target, 1e-12, 0.5),
            memory=as_count("memory", self.memory, 4),
            use_n_active=as_flag("use_n_active", self.use_n_active),
            use_stored=as_flag("use_stored", self.use_stored),
        )

    def start(self) -> Receiver:
        """Return a new receiver, which has seen no slot."""
        return Receiver(
            memory=self.memory,
            false_alarm_rate=self.false_alarm_rate,
            use_n_active=self.use_n_active,
            use_stored=self.use_stored,
        )

    def working_entries(self, sizes: Sizes) -> int:
        N, M = sizes.n_devices, sizes.n_antennas
        width = max(MOST_PATHS, sizes.rank) + 1
        each_signature = M * (3 * width + 16) + 8 * width**2 + 6 * sizes.pilot_length + 600
        fitting = FIT_BATCH * M * (5 * self.memory + 200)
        early = KEPT_SLOTS * sizes.pilot_length * M
        return N * (M * (self.memory + 3 * width) + sizes.signatures * each_signature) + fitting + early

    def _solve(self, problem: Problem) -> Detection:
        return self.start().detect(problem)
