"""The built-in detectors' results on the standard benchmark, which are part of the package.

``summary.parquet`` has a row for each set-up and detector, without times. ``trials.parquet`` has the misses, the K and
the checksum of every trial. The pair in ``v1/`` has the detectors of the benchmark's first release. Each later detector
or revision has a pair in a folder of its own, such as ``v1/cwo-r2/``. No pair changes once it is released.
"""

import functools
from pathlib import Path

import pandas as pd

from mmpgd.standard.set_ups import VERSION

FOLDER = Path(__file__).parent / VERSION
TIMES = ["seconds", "cpu_seconds"]
"""The summary columns that are left out, since they belong to another machine."""


@functools.cache
def shipped(table: str) -> pd.DataFrame:
    """Return ``"summary"`` or ``"trials"`` of all pairs, with each row's ``detector_id``. Do not change it."""
    parts = []
    for folder in (FOLDER, *sorted(path.parent for path in FOLDER.glob("*/summary.parquet"))):
        part = summary = pd.read_parquet(folder / "summary.parquet")
        if table == "trials":
            ids = dict(zip(summary["detector"], summary["detector_id"], strict=True))
            part = pd.read_parquet(folder / "trials.parquet")
            part = part.assign(detector_id=part["detector"].map(ids))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
