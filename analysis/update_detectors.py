#!/usr/bin/env python3
"""Rewrite the table in docs/detectors.md of what each detector uses and needs, from the detectors' classes."""

import math
from pathlib import Path

from mmpgd.detectors import DETECTORS
from mmpgd.report.pages import filled
from mmpgd.report.tables import markdown_table

PAGE = Path(__file__).parents[1] / "docs" / "detectors.md"


def page(text: str) -> str:
    """Fill the page's table. Detectors that are alike share a row."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, kind in DETECTORS.items():
        limits = kind.limits
        good_for = [
            f"powers within {limits.power_range_db:g} dB" * math.isfinite(limits.power_range_db),
            f"K ≤ {limits.active_per_symbol:g} L".replace(" 1 L", " L") * math.isfinite(limits.active_per_symbol),
            "exact statistics" * limits.trusts_statistics,
        ]
        cells = tuple(", ".join(filter(None, words)) for words in (kind.uses.words(), kind.needs.words(), good_for))
        alike.setdefault(cells, []).append(f"`{name}`")
    rows = ([", ".join(names), *cells] for cells, names in alike.items())
    return filled(text, {"uses": markdown_table(["Detectors", "Use", "Need", "Are made for"], rows)})


if __name__ == "__main__":
    PAGE.write_text(page(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
