"""One detector's errors in one slot, and their sums over the slots of a trial."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mmpgd.numerics.arrays import Indices, Real, largest
from mmpgd.problem import Detection
from mmpgd.scenarios.frame import Frame, FrameSlot
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.channel_errors import ChannelErrors

_SUMS = (
    *("misses", "threshold_misses", "threshold_false_alarms"),
    *("signature_misses", "threshold_signature_misses", "error_energy"),
)
_GAVE_UP = (
    "lists so many columns that the tree decoder has given up on a frame. In {}p_message, such a frame has missed "
    "every message. It would help to {}, or to send fewer message_bits."
)
_REMEDIES = {"": "lower extra_columns", "threshold_": "raise its threshold"}


class Listed(NamedTuple):
    """The columns that one slot of a frame gives the decoder: the best-scored, and those above the threshold."""

    frame: Frame
    best: Indices
    decided: Indices | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """One detector's part of a stored row. A failure has its traceback in ``error``, and nothing else.

    Over several slots the counts are sums, and the times and iterations are means.

    Args:
        scores: those of the scored slots, one slot after another.
        wrong_signature: the active devices for which it named another signature than they sent, as indices of scores.
        signature_misses: the active devices that are not among the K best, or have a wrong signature.
        threshold_signature_misses: those that are not above its own threshold, or have a wrong signature.
        slot_misses: the misses of each scored slot, if there are several.
        message_p_md: in unsourced access, the share of the sent messages that the best-scored columns do not lead to.
        message_p_fa: the share of the messages that they lead to, and that nobody sent.
        threshold_message_p_md: as ``message_p_md``, from the columns above its own threshold.
        threshold_message_p_fa: as ``message_p_fa``, from those columns.
        listed: of one slot of a frame, until ``added`` decodes them all.
        metrics: the count and the total of each of the user's own metrics.
        notices: what the user should be told of the detector. They are not stored.
    """

    misses: int | None = None
    threshold_misses: int | None = None
    threshold_false_alarms: int | None = None
    signature_misses: int | None = None
    threshold_signature_misses: int | None = None
    error_energy: float | None = None
    scores: Real | None = None
    wrong_signature: list[int] | None = None
    slot_misses: list[int] | None = None
    message_p_md: float | None = None
    message_p_fa: float | None = None
    threshold_message_p_md: float | None = None
    threshold_message_p_fa: float | None = None
    listed: Listed | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    status: str = "failed"
    error: str | None = None
    metrics: tuple[tuple[float, float], ...] = ()
    notices: tuple[str, ...] = ()


def storable(text: str) -> str:
    r"""Escape what UTF-8 cannot hold, such as the bytes of a file's name in another encoding.

    >>> print(storable("gr\udcf6sse.npy"))
    gr\udcf6sse.npy
    """
    return text.encode(errors="backslashreplace").decode()


def best_k(detection: Detection, realization: Realization, tie_order: Indices | None) -> Indices:
    """Return the K best-scored devices, K being the true count. ``tie_order`` is that of ``score``."""
    return _best(detection.scores, int(np.count_nonzero(realization.active)), tie_order)


def _best(scores: Real, count: int, tie_order: Indices | None) -> Indices:
    return largest(scores, count) if tie_order is None else tie_order[largest(scores[tie_order], count)]


def score(detection: Detection, realization: Realization, errors: ChannelErrors, tie_order: Indices | None) -> Outcome:
    """Count a detection's errors in one slot.

    Args:
        errors: of this realization.
        tie_order: the devices in the order in which they win a tie for the K best. None is the order of their indices.
    """
    active, scores, count = realization.active, detection.scores, int(np.count_nonzero(realization.active))
    best = best_k(detection, realization, tie_order)
    found: dict[str, Any] = {"misses": count - int(np.count_nonzero(active[best]))}
    decided = None if detection.threshold is None else scores > detection.threshold
    if decided is not None:
        found["threshold_misses"] = int(np.count_nonzero(active & ~decided))
        found["threshold_false_alarms"] = int(np.count_nonzero(decided & ~active))
    named = detection.signature
    if named is None and count == 0 and realization.signature is not None:  # a detector may return early at K = 0
        named = np.full(len(scores), -1)
    if (right := realization.has_signature(named)) is not None:
        found["wrong_signature"] = np.flatnonzero(active & ~right).tolist()
        found["signature_misses"] = count - int((active & right)[best].sum())
        if decided is not None:
            found["threshold_signature_misses"] = count - int((active & right & decided).sum())
    if isinstance(realization, FrameSlot):
        frame, above = realization.frame, None if decided is None else np.flatnonzero(decided)
        found["listed"] = Listed(frame, _best(scores, frame.list_size, tie_order), above)
    return Outcome(
        **found,
        error_energy=errors.of(detection, best),
        scores=scores,
        iterations=detection.iterations,
        converged=detection.converged,
        status=storable(detection.status),
    )


def added(slots: Sequence[Outcome], sizes: Sequence[int]) -> Outcome:
    """Add up the outcomes of slots with these numbers of devices. A count that one slot lacks is empty."""
    whole = slots[0] if len(slots) == 1 else _summed(slots, sizes)
    listed = [slot.listed for slot in slots if slot.listed is not None]
    return _decoded(whole, listed) if listed else whole


def _decoded(outcome: Outcome, listed: Sequence[Listed]) -> Outcome:
    """Add the errors of a frame's messages."""
    frame, decided = listed[0].frame, [slot.decided for slot in listed if slot.decided is not None]
    lists = {"": [slot.best for slot in listed]} | ({"threshold_": decided} if len(decided) == len(listed) else {})
    found: dict[str, Any] = {"listed": None, "notices": ()}
    for prefix, columns in lists.items():
        errors = frame.errors(columns)
        found |= {f"{prefix}message_p_md": errors.missed, f"{prefix}message_p_fa": errors.false}
        found["notices"] += (_GAVE_UP.format(prefix, _REMEDIES[prefix]),) * errors.gave_up
    return replace(outcome, **found)


def _summed(slots: Sequence[Outcome], sizes: Sequence[int]) -> Outcome:
    each = {name: [getattr(slot, name) for slot in slots] for name in vars(slots[0])}
    found: dict[str, Any] = {name: None if None in each[name] else sum(each[name]) for name in _SUMS}
    if found["signature_misses"] is not None:
        found["wrong_signature"] = joined(each["wrong_signature"], sizes).tolist()
    return Outcome(
        **found,
        scores=np.concatenate(each["scores"]),
        slot_misses=each["misses"],
        metrics=tuple((count, total) for count, total in np.sum(each["metrics"], axis=0).tolist()),
        iterations=round(sum(each["iterations"]) / len(slots)),
        converged=all(each["converged"]),
        status=Counter(each["status"]).most_common(1)[0][0],
    )


def joined(devices: Sequence[Any], sizes: Sequence[int]) -> Indices:
    """Turn each slot's devices into indices of the joined scores.

    >>> joined([[2], [], [0, 1]], [4, 4, 4]).tolist()
    [2, 8, 9]
    """
    starts = np.cumsum([0, *sizes[:-1]])
    return np.concatenate([start + np.asarray(own, np.intp) for start, own in zip(starts, devices, strict=True)])
