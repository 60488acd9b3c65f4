"""The statistics of one detector at one point."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd import metrics
from mmpgd.numerics.arrays import Real

READS = ["scores", "active", "seconds", "cpu_seconds", "iterations", "code_version"]
COLUMNS = [
    *("trials", "failures", "misses", "p_md", "p_md_low", "p_md_high", "p_md_se", "p_fa", "auc", "auc_se"),
    *("seconds", "cpu_seconds", "iterations", "code_version"),
]


def summarise(rows: pa.Table, n_devices: int, n_active: int) -> dict[str, Any]:
    """Return the ``COLUMNS``. A failed trial is never dropped: it has missed all K devices, and voids the AUC."""
    failures, misses = rows["misses"].null_count, rows["misses"].fill_null(n_active).to_numpy()
    rate, idle = metrics.miss_rate(misses, n_active), (n_devices - n_active) * len(rows)
    area = None if failures else metrics.auc(*split_scores(rows, n_devices))
    means = {name: pc.mean(rows[name]).as_py() for name in ("seconds", "cpu_seconds", "iterations")}
    return {
        "trials": len(rows),
        "failures": failures,
        "misses": int(misses.sum()),
        "p_md": rate.value,
        "p_md_low": rate.low,
        "p_md_high": rate.high,
        "p_md_se": rate.standard_error,
        "p_fa": int(misses.sum() - failures * n_active) / idle if idle else math.nan,
        "auc": area.value if area else math.nan,
        "auc_se": area.standard_error if area else math.nan,
        **{name: math.nan if mean is None else mean for name, mean in means.items()},
        "code_version": " ".join(sorted(pc.unique(rows["code_version"]).to_pylist())),
    }


def split_scores(rows: pa.Table, n_devices: int) -> tuple[Real, Real]:
    """Return the active devices' scores (trials, K), and the others' (trials, N − K)."""
    scores = pc.list_flatten(rows["scores"]).to_numpy().reshape(len(rows), n_devices)
    active = np.zeros(scores.shape, dtype=bool)
    np.put_along_axis(active, pc.list_flatten(rows["active"]).to_numpy().reshape(len(rows), -1), True, axis=1)
    return scores[active].reshape(len(rows), -1), scores[~active].reshape(len(rows), -1)
