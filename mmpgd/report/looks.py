"""One colour, marker and line per detector, in figures, exports and MLflow alike."""

import zlib
from collections.abc import Sequence
from typing import Any

from mmpgd.detectors.base import Look
from mmpgd.report import labels

OTHER_LOOKS = [
    ("#004d40", "X"),
    ("#b8860b", "P"),
    ("#1a237e", "1"),
    ("#ad1457", "d"),
    ("#558b2f", "H"),
    ("#4e342e", "8"),
]


def looks(detectors: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return each detector's line properties. The paper's lines are solid, and all others broken."""
    chosen, free = {}, list(OTHER_LOOKS)
    for label in labels.in_order(detectors):
        free = free or list(OTHER_LOOKS)
        preferred = OTHER_LOOKS[zlib.crc32(label.encode()) % len(OTHER_LOOKS)]
        look = labels.LOOKS.get(label.removesuffix(labels.BUILT_IN_SUFFIX))
        if look is None:
            colour, marker = free.pop(free.index(preferred) if preferred in free else 0)
            look = Look(label, colour, marker, "-" if labels.group(label) == "Paper" else "-.", group="Yours")
        colour, marker, dashes = look.colour, look.marker, look.dashes
        chosen[label] = {
            "color": colour,
            "marker": marker,
            "linestyle": dashes,
            "linewidth": 1.4 if look.bold else 0.9,
            "markersize": 7 if marker == "*" else 4.5,
            "markeredgewidth": 0.8,
            "markerfacecolor": colour if look.bold and look.group == "Paper" else "none",
            "zorder": 4 if look.bold else 3,
        }
    return chosen
