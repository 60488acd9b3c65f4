"""One colour, marker and line per detector, in figures, exports and MLflow alike."""

import zlib
from collections.abc import Sequence
from typing import Any

from mmpgd.report import labels

LOOKS = {
    "mm-pgd": ("#d7191c", "o"),
    "cwo-mmle": ("#0072b2", "s"),
    "cwo": ("#009e73", "^"),
    "cl-mp": ("#e69f00", "D"),
    "sbl": ("#56b4e9", "x"),
    "sniht": ("#cc79a7", "p"),
    "somp": ("#7f7f7f", "<"),
    "nf-cd": ("#8c510a", "h"),
    "amp-map": ("#5e2b97", "*"),
    "genie": ("#000000", "+"),
}
OTHER_LOOKS = [
    ("#004d40", "X"),
    ("#b8860b", "P"),
    ("#1a237e", ">"),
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
        colour, marker = LOOKS.get(label) or free.pop(free.index(preferred) if preferred in free else 0)
        dashes = "-" if labels.base_name(label) in labels.PAPER else {"amp-map": "--", "genie": ":"}.get(label, "-.")
        chosen[label] = {
            "color": colour,
            "marker": marker,
            "linestyle": dashes,
            "linewidth": 1.4 if label in ("mm-pgd", "amp-map") else 0.9,
            "markersize": 7 if marker == "*" else 4.5,
            "markeredgewidth": 0.8,
            "markerfacecolor": colour if label == "mm-pgd" else "none",
            "zorder": 4 if label in ("mm-pgd", "amp-map") else 3,
        }
    return chosen
