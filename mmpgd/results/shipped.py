"""The built-in detectors' results on the standard benchmark, which are part of the package.

``summary.parquet`` has a row for each set-up and detector, without times. ``trials.parquet`` has the misses, the K and
the checksum of every trial. ``analysis/update_standard.py`` wrote both.
"""

import functools
from importlib.resources import files

import pandas as pd

from mmpgd.sweep.standard import FULL_NAME

FOLDER = files("mmpgd.results") / FULL_NAME
TIMES = ["seconds", "cpu_seconds"]
"""The summary columns that are left out, since they belong to another machine."""


@functools.cache
def shipped(table: str) -> pd.DataFrame:
    """Return ``"summary"`` or ``"trials"``. The caller must not change it."""
    with (FOLDER / f"{table}.parquet").open("rb") as file:
        return pd.read_parquet(file)
