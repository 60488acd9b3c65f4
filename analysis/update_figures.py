#!/usr/bin/env python3
"""Run the Python code of docs/figures.md, and save each PDF that it writes as that page's picture of the same name."""

import argparse
import contextlib
import functools
import re
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import mmpgd
from mmpgd.figures.style import JournalFigure

PAGE = Path(__file__).parents[1] / "docs" / "figures.md"
DPI = 130


def run_page(text: str, pictures: Path) -> None:
    """Run a page's code in this process and in the working folder, without MLflow."""
    savefig = JournalFigure.savefig

    def save_with_picture(figure: JournalFigure, name: Any, **options: Any) -> None:
        savefig(figure, name, **options)
        if str(name).endswith(".pdf"):
            savefig(figure, pictures / Path(name).with_suffix(".png"), dpi=DPI)

    run = functools.partial(mmpgd.run, serial=True, mlflow=False)
    with mock.patch.object(mmpgd, "run", run), mock.patch.object(JournalFigure, "savefig", save_with_picture):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)), {"__name__": "__main__"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", help="an existing folder to work in, which keeps the trials; default: a temporary one"
    )
    given = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(given or empty):
        run_page(PAGE.read_text(encoding="utf-8"), PAGE.with_suffix(""))
