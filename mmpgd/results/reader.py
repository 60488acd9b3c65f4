"""Stored results, as data frames."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd import metrics
from mmpgd.results import summary
from mmpgd.results.location import results_folder
from mmpgd.results.parts import SCHEMA, Parts
from mmpgd.results.records import Record, Records
from mmpgd.sweep.point import from_json_fields
from mmpgd.validation import InputError, check_name

FALSE_ALARM_RATES = np.unique(np.concatenate([[0.0], np.round(np.geomspace(1e-5, 1, 101), 12)]))


@dataclass(frozen=True)
class _Cell:
    """One detector at one point, with the number of trials that the sweep counts."""

    point: str
    keys: dict[str, Any]
    detector: str
    detector_id: str
    trials: int


class Results:
    """A results folder: the given one, else ``$MMPGD_RESULTS``, else ``./results``.

    A sweep that was run with other values or seeds has several variants. The methods return them all, in rows that
    differ by scenario or seed, unless ``variant`` names one. Rows of a detector's earlier code are left out.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = results_folder(folder)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def sweeps(self) -> list[str]:
        """List the sweeps that have been run here."""
        return Records(self.folder).names()

    def variants(self, name: str) -> list[str]:
        """List a sweep's variants, oldest first."""
        return [record.variant for record in self._records(name, None)]

    def trials(self, name: str, *, variant: str | None = None, scores: bool = True) -> pd.DataFrame:
        """Return a row per point, detector and trial. ``scores=False`` leaves out ``scores`` and ``active``: far less.

        A failed trial has its traceback in ``error``, and no ``misses``.
        """
        skipped = {"point", "scenario", "seed", "detector"} | (set() if scores else {"scores", "active"})
        columns = [column for column in SCHEMA.names if column not in skipped]
        frames = []
        for cell, rows in self._rows(name, variant, columns):
            keys = pd.DataFrame(cell.keys | {"detector": cell.detector}, index=range(len(rows)))
            frames.append(pd.concat([keys, rows.select(columns).to_pandas()], axis=1))
        return pd.concat(frames, ignore_index=True) if frames else self._empty(name, columns)

    def summary(self, name: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point and detector: P_MD with its 95% interval, P_FA, AUC and mean solver seconds."""
        lines = [
            cell.keys
            | {"detector": cell.detector}
            | summary.summarise(rows, cell.keys["n_devices"], cell.keys["n_active"])
            for cell, rows in self._rows(name, variant, summary.READS)
        ]
        return pd.DataFrame(lines) if lines else self._empty(name, summary.COLUMNS)

    def paired(self, name: str, first: str, second: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point: P_MD(first) − P_MD(second) on the trials that both ran, with its 95% interval."""
        cells = self._cells(name, variant)
        for label in (first, second):
            check_name("stored detector", label, dict.fromkeys(cell.detector for cell in cells))
        lines, seconds = [], {cell.point: cell for cell in cells if cell.detector == second}
        for cell in (cell for cell in cells if cell.detector == first and cell.point in seconds):
            K, one, other = cell.keys["n_active"], self._read(cell, []), self._read(seconds[cell.point], [])
            both, i, j = np.intersect1d(one["trial"].to_numpy(), other["trial"].to_numpy(), return_indices=True)
            if len(both):
                a, b = one["misses"].fill_null(K).to_numpy()[i], other["misses"].fill_null(K).to_numpy()[j]
                found = metrics.paired_difference(a, b, K)
                rates = {"trials": len(both), "p_md_first": a.mean() / K, "p_md_second": b.mean() / K}
                interval = {"difference": found.value, "difference_low": found.low, "difference_high": found.high}
                lines.append(cell.keys | {"first": first, "second": second} | rates | interval)
        if not lines:
            raise InputError(f"{first} and {second} have no trial of {name} in common")
        return pd.DataFrame(lines)

    def roc(self, name: str, p_fa: Sequence[float] | None = None, *, variant: str | None = None) -> pd.DataFrame:
        """Return, for each false-alarm target, the common threshold that misses least, and its P_FA and P_MD.

        A device is declared if its score is above the threshold. The default targets are a grid from 0 to 1.
        Detectors with failed trials are left out.
        """
        lines = []
        for cell, rows in self._rows(name, variant, ["scores", "active"]):
            if rows["misses"].null_count == 0:
                curve = metrics.Roc.from_scores(*summary.split_scores(rows, cell.keys["n_devices"]))
                for target in FALSE_ALARM_RATES if p_fa is None else p_fa:
                    best = curve.best(target)
                    found = {"threshold": curve.threshold[best], "p_fa": curve.p_fa[best], "p_md": curve.p_md[best]}
                    lines.append(cell.keys | {"detector": cell.detector, "p_fa_target": target} | found)
        return pd.DataFrame(lines) if lines else self._empty(name, ["p_fa_target", "threshold", "p_fa", "p_md"])

    def _records(self, name: str, variant: str | None) -> list[Record]:
        records = Records(self.folder).load(name)
        if not records:
            stored = ", ".join(self.sweeps()) or "nothing"
            raise InputError(f"{self.folder} has no results of {name!r} (it has: {stored}). Run it first.")
        if variant is not None:
            check_name(f"variant of {name}", variant, [record.variant for record in records])
        return [record for record in records if variant in (None, record.variant)]

    def _empty(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        fields = next(iter(self._records(name, None)[-1].points.values()))
        return pd.DataFrame(columns=[*from_json_fields(fields), "seed", "detector", *columns])

    def _cells(self, name: str, variant: str | None) -> list[_Cell]:
        records, cells = self._records(name, variant), dict[tuple[str, str], _Cell]()
        everything = self._records(name, None)
        current = {found.label: found.id for record in everything for found in record.detectors}
        for record in records:
            for point, fields in record.points.items():
                keys, count = from_json_fields(fields) | {"seed": record.seed}, self._count(record, point)
                for found in record.detectors:
                    earlier = cells.get((point, found.label))
                    trials = max(count, earlier.trials if earlier else 0)
                    cells[point, found.label] = _Cell(point, keys, found.label, current[found.label], trials)
        return list(cells.values())

    def _count(self, record: Record, point: str) -> int:
        """Return how many trials count at a point. Rows past an early stop were only in flight, and do not."""
        if record.until is None or not record.detectors:
            return record.trials
        K, runs = record.points[point]["n_active"], []
        for found in record.detectors:
            rows = Parts(self.folder, point).read([], found.id)
            unbroken = int((rows["trial"].to_numpy() == np.arange(len(rows))).sum())
            runs.append(rows["misses"].fill_null(K).to_numpy()[:unbroken])
        length = min(record.trials, *map(len, runs))
        return record.until.first_stop([misses[:length] for misses in runs], K) or length

    def _read(self, cell: _Cell, columns: Sequence[str]) -> pa.Table:
        rows = Parts(self.folder, cell.point).read(columns, cell.detector_id)
        return rows.slice(0, pc.sum(pc.less(rows["trial"], cell.trials)).as_py() or 0)

    def _rows(self, name: str, variant: str | None, columns: Sequence[str]) -> Iterator[tuple[_Cell, pa.Table]]:
        """Yield one cell at a time, so that memory is bounded by the largest."""
        for cell in self._cells(name, variant):
            if len(rows := self._read(cell, columns)):
                yield cell, rows
