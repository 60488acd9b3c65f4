"""The answer to a frame of unsourced access, and the errors of the messages that a detector's scores lead to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mmpgd.numerics.arrays import Indices
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.tree_code import MOST_PATHS, TreeCode


class MessageErrors(NamedTuple):
    """The share of the sent messages that are not decoded, and that of the decoded ones that are false."""

    missed: float
    false: float
    gave_up: bool = False


@dataclass(frozen=True, eq=False)
class Frame:
    """What the devices send in all slots of one trial.

    Args:
        messages: each active device's data in each slot, (K, S).
        list_size: how many of a slot's best-scored columns the decoder is given.
    """

    code: TreeCode
    messages: Indices
    list_size: int

    def errors(self, lists: Sequence[Indices]) -> MessageErrors:
        """Decode the columns that are listed for each slot. A decoder that gives up has missed every message."""
        if (paths := self.code.decode(lists, max(MOST_PATHS, 10 * len(self.messages)))) is None:
            return MessageErrors(1.0, 0.0, gave_up=True)
        decoded, sent = set(map(tuple, paths.tolist())), list(map(tuple, self.messages.tolist()))
        missed = sum(one not in decoded for one in sent)
        return MessageErrors(missed / len(sent), len(decoded - {*sent}) / max(len(decoded), 1))


@dataclass(frozen=True, eq=False)
class FrameSlot(Realization):
    """A slot of a frame. Its "devices" are the columns of the codebook, and one is active if any device sends it."""

    frame: Frame = field(kw_only=True, repr=False)
