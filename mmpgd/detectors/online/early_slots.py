"""The first slots of a cell, which the receiver keeps in order to detect in them again.

They were detected with poor profiles, so some of their samples are missing or false. With the activity probabilities p
(N,), a slot's doubt is Σ min(p, 1 − p) / Σ p, which is the expected number of errors for each active device. Early
slots are detected again while the doubt is large and still falls: one in each new slot, the longest unchanged first.
"""

import numpy as np

from mmpgd.detectors.message_passing.slot import Slot
from mmpgd.numerics.arrays import Real

KEPT_SLOTS = 256
"""After this many slots none is detected again, and their memory is freed."""
FIRST_RETURN = 8
"""No slot is detected again before this many have been seen."""
GROWTH = 1.2
"""A slot is due when the receiver has seen this many times as many slots as at its last detection."""
LEAST_DOUBT = 0.04
FALL = 0.9
"""The doubt still falls if that of the later half of the slots is below this fraction of the earlier half's."""


class EarlySlots:
    """The slots of one receiver, which are numbered from 0.

    Attributes:
        seen: how many slots have been added.
    """

    def __init__(self) -> None:
        self._slots: list[Slot] = []
        self._detected_at, self._doubt = np.zeros(KEPT_SLOTS, dtype=np.intp), np.zeros(KEPT_SLOTS)
        self.seen = 0

    def add(self, slot: Slot, active: Real) -> None:
        """Take a new slot, with its activity probabilities."""
        if self.seen < KEPT_SLOTS:
            self._slots.append(slot)
            self._detected_at[self.seen] = self.seen + 1
            self._doubt[self.seen] = np.minimum(active, 1 - active).sum() / max(active.sum(), 1)
        else:
            self._slots.clear()
        self.seen += 1

    def due(self) -> tuple[int, Slot] | None:
        """Return the number of the slot that is to be detected again now, and that slot."""
        if len(self._slots) < FIRST_RETURN:
            return None
        earlier, later = (part.mean() for part in np.array_split(self._doubt[: self.seen], 2))
        number = int(self._detected_at[: self.seen].argmin())
        if self.seen < GROWTH * self._detected_at[number] or not LEAST_DOUBT < later < FALL * earlier:
            return None
        self._detected_at[number] = self.seen
        return number, self._slots[number]
