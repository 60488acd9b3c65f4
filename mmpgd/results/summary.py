"""The statistics of one detector at one point."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.metrics import METRICS
from mmpgd.metrics.base import Trials
from mmpgd.metrics.intervals import EMPTY
from mmpgd.metrics.operating_point import operating_point
from mmpgd.numerics.arrays import Real
from mmpgd.results.old_ties import warn_if_ties_were_unfair
from mmpgd.results.point_files import PointFiles
from mmpgd.results.stored_scores import StoredScores
from mmpgd.sweep.stopping import Until, assumed_active, assumed_slots

_MEASURES = (
    *("threshold_misses", "threshold_false_alarms", "signature_misses", "threshold_signature_misses"),
    *("error_energy", "channel_energy"),
    *("message_p_md", "message_p_fa", "threshold_message_p_md", "threshold_message_p_fa"),
)
_MEANS = ("seconds", "cpu_seconds", "iterations")
COUNT_READS = ["active", "checksum"]
TRIAL_READS = [*COUNT_READS, "slot_misses", *_MEASURES]
READS = [*TRIAL_READS, *_MEANS, "code_version"]
_FIRST = [
    *("trials", "failures", "misses", "p_md", "p_md_low", "p_md_high", "p_md_se", "p_fa", "auc", "auc_se"),
    *(*_MEANS, "code_version", "active_total", "silent_total"),
]
COLUMNS = list(dict.fromkeys([*_FIRST, *(column for metric in METRICS.values() for column in metric.columns)]))


def columns_with(p_fa: Sequence[float]) -> list[str]:
    """Return the ``COLUMNS``, and then those of P_MD at each of these false-alarm rates."""
    return [*COLUMNS, *(column for target in p_fa for column in operating_point(target).columns)]


def summarise(
    files: PointFiles,
    detector_id: str,
    count: int,
    fields: Mapping[str, Any],
    until: Until | None,
    p_fa: Sequence[float],
) -> dict[str, Any]:
    """Return ``columns_with(p_fa)`` of a detector's trials below ``count``.

    Args:
        fields: those of the point.
        until: the sweep's stopping rule.
    """
    rows = first_rows(files, detector_id, count, READS)
    scores = StoredScores(files, detector_id, rows)
    warn_if_ties_were_unfair(rows, scores)
    trials, means = trials_of(rows, scores, fields, until), {name: pc.mean(rows[name]).as_py() for name in _MEANS}
    inactive = float(trials.inactive.sum())
    found = {
        "trials": len(rows),
        "failures": int(trials.failed.sum()),
        "misses": int(trials.misses.sum()),
        "active_total": int(trials.active.sum()),
        "silent_total": inactive if math.isnan(inactive) else int(inactive),
        **{name: math.nan if mean is None else mean for name, mean in means.items()},
        "code_version": " ".join(sorted(pc.unique(rows["code_version"]).to_pylist())),
    }
    del rows
    scores.make_room()
    for metric in (*map(operating_point, p_fa), *METRICS.values()):
        estimate = EMPTY
        with scores.unless_memory_is_short(metric.heading):
            estimate = metric.estimate(trials)
        found |= dict(zip(metric.columns, estimate, strict=True))
    return {column: found[column] for column in columns_with(p_fa)}


def first_rows(files: PointFiles, detector_id: str, count: int, columns: Sequence[str]) -> pa.Table:
    """Return a detector's rows of the trials below ``count``."""
    rows = files.read(columns, detector_id)
    return rows.slice(0, int(np.searchsorted(rows["trial"].to_numpy(), count)))


def trials_of(rows: pa.Table, scores: StoredScores, fields: Mapping[str, Any], until: Until | None) -> Trials:
    """Return what metrics are estimated from, given the ``TRIAL_READS`` of some rows, and their scores."""
    failed, (misses, active) = np.isnan(_numbers(rows["misses"])), counts(rows, fields)
    devices = scores.lengths.astype(float)
    slots, exact_slots = _slots(rows["slot_misses"], misses)
    if failed.all():  # a failure leaves no scores, and so neither N nor the number of slots
        stated, slots[:] = fields.get("n_devices"), assumed_slots(fields)
        devices = np.maximum(slots * (stated if isinstance(stated, int) else math.nan), active)
    elif failed.any():
        slots[failed] = np.round(slots[~failed].mean())
        devices = np.where(failed, np.maximum(np.round(devices[~failed].mean()), active), devices)
    return Trials(
        failed=failed,
        active=active,
        inactive=devices - active,
        misses=misses,
        slots=slots,
        exact_slots=exact_slots * ~failed,
        ranking=None if failed.any() else scores.ranking(),
        stops_on_width=until is not None and until.width is not None,
        **{name: _numbers(rows[name]) for name in _MEASURES},
    )


def counts(rows: pa.Table, fields: Mapping[str, Any]) -> tuple[Real, Real]:
    """Return each trial's misses and K, from the ``COUNT_READS``. A failed trial has missed all K devices."""
    misses, drawn = _numbers(rows["misses"]), rows["checksum"].to_numpy() != 0
    active = np.where(drawn, _numbers(pc.list_value_length(rows["active"])), assumed_active(fields))
    return np.where(np.isnan(misses), active, misses), active


def _slots(slot_misses: pa.ChunkedArray, misses: Real) -> tuple[Real, Real]:
    """Return each trial's number of scored slots, and of those without a miss. A row of one slot has no list."""
    lengths = np.nan_to_num(_numbers(pc.list_value_length(slot_misses))).astype(np.intp)
    trial = np.repeat(np.arange(len(lengths)), lengths)
    exact = np.bincount(trial, _numbers(pc.list_flatten(slot_misses)) == 0, len(lengths))
    return np.maximum(lengths, 1.0), np.where(lengths > 0, exact, misses == 0)


def _numbers(column: pa.ChunkedArray) -> Real:
    """Return floats, with NaN for an empty value."""
    if column.null_count == len(column):
        return np.broadcast_to(math.nan, len(column))  # which takes no memory
    return np.asarray(column.to_numpy(), dtype=float)
