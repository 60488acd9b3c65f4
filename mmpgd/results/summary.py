"""The statistics of one detector at one point."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.metrics import METRICS
from mmpgd.metrics.base import Trials
from mmpgd.metrics.ranking import Ranking
from mmpgd.numerics.arrays import Real
from mmpgd.results.old_ties import warn_if_ties_were_unfair
from mmpgd.sweep.stopping import Until, assumed_active, assumed_slots

_MEASURES = (
    *("threshold_misses", "threshold_false_alarms", "signature_misses", "threshold_signature_misses"),
    *("error_energy", "channel_energy"),
)
_MEANS = ("seconds", "cpu_seconds", "iterations")
COUNT_READS = ["active", "checksum"]
READS = [*COUNT_READS, "detector", "scores", "slot_misses", *_MEASURES, *_MEANS, "code_version"]
_FIRST = [
    *("trials", "failures", "misses", "p_md", "p_md_low", "p_md_high", "p_md_se", "p_fa", "auc", "auc_se"),
    *(*_MEANS, "code_version", "active_total", "silent_total"),
]
COLUMNS = list(dict.fromkeys([*_FIRST, *(column for metric in METRICS.values() for column in metric.columns)]))


def summarise(rows: pa.Table, fields: Mapping[str, Any], until: Until | None = None) -> dict[str, Any]:
    """Return the ``COLUMNS``, from the ``READS`` of the rows, their point's fields and the sweep's stopping rule."""
    warn_if_ties_were_unfair(rows)
    failed, (misses, active) = np.isnan(_numbers(rows["misses"])), counts(rows, fields)
    devices = _numbers(pc.list_value_length(rows["scores"]))
    slots, exact_slots = _slots(rows["slot_misses"], misses)
    if failed.all():  # a failure leaves no scores, and so neither N nor the number of slots
        stated, slots[:] = fields.get("n_devices"), assumed_slots(fields)
        devices = np.maximum(slots * (stated if isinstance(stated, int) else math.nan), active)
    elif failed.any():
        slots[failed] = np.round(slots[~failed].mean())
        devices = np.where(failed, np.maximum(np.round(devices[~failed].mean()), active), devices)
    trials = Trials(
        failed=failed,
        active=active,
        inactive=devices - active,
        misses=misses,
        slots=slots,
        exact_slots=exact_slots * ~failed,
        ranking=None if failed.any() else ranking(rows),
        stops_on_width=until is not None and until.width is not None,
        **{name: _numbers(rows[name]) for name in _MEASURES},
    )
    means = {name: pc.mean(rows[name]).as_py() for name in _MEANS}
    inactive = float(trials.inactive.sum())
    found = {
        "trials": len(rows),
        "failures": int(failed.sum()),
        "misses": int(misses.sum()),
        "active_total": int(active.sum()),
        "silent_total": inactive if math.isnan(inactive) else int(inactive),
        **{name: math.nan if mean is None else mean for name, mean in means.items()},
        "code_version": " ".join(sorted(pc.unique(rows["code_version"]).to_pylist())),
    }
    for metric in METRICS.values():
        found |= dict(zip(metric.columns, metric.estimate(trials), strict=True))
    return {column: found[column] for column in COLUMNS}


def counts(rows: pa.Table, fields: Mapping[str, Any]) -> tuple[Real, Real]:
    """Return each trial's misses and K, from the ``COUNT_READS``. A failed trial has missed all K devices."""
    misses, drawn = _numbers(rows["misses"]), rows["checksum"].to_numpy() != 0
    active = np.where(drawn, _numbers(pc.list_value_length(rows["active"])), assumed_active(fields))
    return np.where(np.isnan(misses), active, misses), active


def ranking(rows: pa.Table) -> Ranking:
    """Pool the scores of rows without a failure."""
    scores, lengths = pc.list_flatten(rows["scores"]).to_numpy(), pc.list_value_length(rows["scores"]).to_numpy()
    starts = np.repeat(np.cumsum(lengths) - lengths, pc.list_value_length(rows["active"]).to_numpy())
    active = np.zeros(len(scores), dtype=bool)
    active[starts + pc.list_flatten(rows["active"]).to_numpy()] = True
    return Ranking.of(scores, active, lengths.astype(np.intp))


def _slots(slot_misses: pa.ChunkedArray, misses: Real) -> tuple[Real, Real]:
    """Return each trial's number of scored slots, and of those without a miss. A row of one slot has no list."""
    lengths = np.nan_to_num(_numbers(pc.list_value_length(slot_misses))).astype(np.intp)
    trial = np.repeat(np.arange(len(lengths)), lengths)
    exact = np.bincount(trial, _numbers(pc.list_flatten(slot_misses)) == 0, len(lengths))
    return np.maximum(lengths, 1.0), np.where(lengths > 0, exact, misses == 0)


def _numbers(column: pa.ChunkedArray) -> Real:
    """Return floats, with NaN for an empty value."""
    return np.asarray(column.to_numpy(), dtype=float)
