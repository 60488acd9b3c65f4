"""How often each device was active, and how often it was missed."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.metrics.operating_point import is_shown
from mmpgd.numerics.arrays import Mask, Real
from mmpgd.results.cells import Cell

DEVICE_COLUMNS = ["trial", "device", "activations", "misses", "p_md"]


def device_counts(cell: Cell, rows: pa.Table, p_fa: float | None) -> tuple[pd.DataFrame, int]:
    """Return what ``Results.devices`` shows of one cell's rows, and how many inactive devices they have in all."""
    rows = rows.filter(rows["misses"].is_valid())
    scores, threshold = cell.scores(rows), None
    if p_fa is not None and len(rows) and is_shown(p_fa, (ranking := scores.ranking()).inactive.size):
        threshold = ranking.best(p_fa).threshold
    slots = np.maximum(pc.list_value_length(rows["slot_misses"]).fill_null(1).to_numpy(), 1)
    apart = slots.max(initial=1) > 1 and cell.keys.get("deployment") == "none"
    numbers = rows["trial"].to_numpy() if apart else np.full(len(rows), np.nan)
    sums: dict[int, Real] = {}
    for part in scores.parts() if len(rows) and (p_fa is None or threshold is not None) else ():
        ends = np.cumsum(scores.lengths[part.trials])[:-1]
        for place, own, active in zip(
            part.trials, np.split(part.scores, ends), np.split(part.active, ends), strict=True
        ):
            by_slot = zip(np.array_split(own, slots[place]), np.array_split(active, slots[place]), strict=True)
            for slot_scores, slot_active in by_slot:
                counts = np.stack([slot_active, _missed(slot_scores, slot_active, threshold)])
                sums[place * apart] = _added(sums.get(place * apart), counts)
    tables = [
        np.vstack([np.full(counts.shape[1], numbers[place]), np.arange(counts.shape[1]), counts]).T
        for place, counts in sorted(sums.items())
    ]
    frame = pd.DataFrame(np.vstack([np.zeros((0, 4)), *tables]), columns=DEVICE_COLUMNS[:4])
    frame = frame[frame["activations"] > 0].astype({"device": int, "activations": int})
    return frame.assign(p_md=frame["misses"] / frame["activations"]), int((scores.lengths - scores.active).sum())


def _missed(scores: Real, active: Mask, threshold: float | None) -> Real:
    """Return each device's miss. Devices that tie for the last of the K best places share the misses equally.

    >>> _missed(np.array([3.0, 1, 1, 0]), np.array([True, True, False, False]), None).tolist()
    [0.0, 0.5, 0.0, 0.0]
    """
    count = np.count_nonzero(active)
    if threshold is not None or count == 0:
        return (active & (scores <= (threshold or 0))).astype(float)
    edge = np.partition(scores, -count)[-count]
    left_out = 1 - (count - np.count_nonzero(scores > edge)) / np.count_nonzero(scores == edge)
    missed: Real = active * ((scores < edge) + (scores == edge) * left_out)
    return missed


def _added(total: Real | None, counts: Real) -> Real:
    """Add counts by device. A user's scenario may have more devices in one trial than in another."""
    if total is None:
        return counts
    longer, shorter = (total, counts) if total.shape[1] >= counts.shape[1] else (counts, total)
    longer[:, : shorter.shape[1]] += shorter
    return longer
