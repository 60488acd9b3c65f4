"""One colour, marker and line per detector, in figures, exports and MLflow alike."""

import colorsys
import math
import zlib
from collections.abc import Collection, Sequence
from typing import Any

from mmpgd.detectors.base import Look
from mmpgd.report import labels

OTHER_LOOKS = [
    ("#004d40", "X"),
    ("#b8860b", "P"),
    ("#1a237e", "v"),
    ("#ad1457", "d"),
    ("#558b2f", "H"),
    ("#4e342e", "8"),
]


def looks(detectors: Sequence[str], bold: Collection[str] | None = None) -> dict[str, dict[str, Any]]:
    """Return each detector's line properties. A user's detector gets a colour that is unlike any other's.

    The paper's lines are solid, and all others broken. ``bold`` ones are thick and solid, in place of the usual ones.
    """
    known = [labels.LOOKS.get(label.removesuffix(labels.BUILT_IN_SUFFIX)) for label in detectors]
    unlike = [
        (colour, marker)
        for colour, marker in OTHER_LOOKS
        if not any(look and (look.marker == marker or _are_alike(look.colour, colour)) for look in known)
    ]
    chosen, free = dict[str, dict[str, Any]](), unlike or list(OTHER_LOOKS)
    for label in labels.in_order(detectors):
        free = free or [_further_look(len(chosen))]
        preferred = OTHER_LOOKS[zlib.crc32(label.encode()) % len(OTHER_LOOKS)]
        look = labels.LOOKS.get(label.removesuffix(labels.BUILT_IN_SUFFIX))
        if look is None:
            colour, marker = free.pop(free.index(preferred) if preferred in free else 0)
            look = Look(label, colour, marker, "-" if labels.group(label) == "Paper" else "-.", group="Yours")
        is_bold = look.bold if bold is None else label in bold
        colour, marker, dashes = look.colour, look.marker, "-" if bold and is_bold else look.dashes
        chosen[label] = {
            "color": colour,
            "marker": marker,
            "linestyle": dashes,
            "linewidth": 1.4 if is_bold else 0.9,
            "markersize": 7 if marker == "*" else 4.5,
            "markeredgewidth": 0.8,
            "markerfacecolor": colour if is_bold and (bold or look.group == "Paper") else "none",
            "zorder": 4 if is_bold else 3,
        }
    return chosen


def _are_alike(first: str, second: str) -> bool:
    """Say whether thin lines of two colours are hard to tell apart.

    >>> _are_alike("#b8860b", "#a6761d"), _are_alike("#b8860b", "#009e73")
    (True, False)
    """
    return math.dist(bytes.fromhex(first[1:]), bytes.fromhex(second[1:])) < 70


def _further_look(number: int) -> tuple[str, str]:
    """Step round the hues by the golden angle, which never returns to one."""
    parts = colorsys.hsv_to_rgb(number * 0.381966 % 1, 0.85, 0.55 + 0.15 * (number % 3))
    return f"#{bytes(round(255 * part) for part in parts).hex()}", OTHER_LOOKS[number % len(OTHER_LOOKS)][1]
