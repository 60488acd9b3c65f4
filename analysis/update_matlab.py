#!/usr/bin/env python3
"""Rewrite the table in docs/matlab.md of where Octave is not MATLAB, from the list that gives the warnings."""

from pathlib import Path

from mmpgd.plugins.octave.differences import DIFFERENCES
from mmpgd.report.pages import filled
from mmpgd.report.tables import markdown_table

PAGE = Path(__file__).parents[1] / "docs" / "matlab.md"


def page() -> str:
    tables = {
        name: markdown_table(
            ["In the code", "What happens"],
            ([one.construct, one.effect] for one in DIFFERENCES if bool(one.find) == is_warned),
        )
        for name, is_warned in {"silent": False, "warned": True}.items()
    }
    return filled(PAGE.read_text(encoding="utf-8"), tables)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
