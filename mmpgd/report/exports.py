"""Summaries for spreadsheets and MATLAB. Users' text stays text in each."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from mmpgd.report.view import View
from mmpgd.system.atomic import atomic_file, write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    write_text(path, frame.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def read_csv(path: Path) -> pd.DataFrame:
    """Invert ``write_csv``."""
    # From 3.1 on, pandas reads floats exactly by default, and deprecates the option.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact: dict[str, Any] = {"float_precision": "round_trip"} if older else {}
    frame: pd.DataFrame = pd.read_csv(path, dtype={"detector": str, "channels": str}, **exact)
    frame = frame.rename(columns=lambda name: name.removeprefix("'"))
    return frame.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


def write_mat(view: View, path: Path) -> None:
    """Write the struct ``summary``, with a column vector or cell array per column."""
    columns: dict[str, Any] = {}
    for name, column in view.summary.items():
        field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", str(name), flags=re.ASCII))[:56]  # as MATLAB allows
        field += f"_{len(columns)}" * (field in columns or (field != name and field in view.summary))
        columns[field] = np.asarray(column, dtype=float if pd.api.types.is_numeric_dtype(column) else object)[:, None]
    with atomic_file(path) as file:
        scipy.io.savemat(file, {"summary": columns}, long_field_names=True)
