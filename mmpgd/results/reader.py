"""Stored results, as data frames."""

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpgd.metrics.intervals import paired_difference, rate
from mmpgd.results import summary
from mmpgd.results.format import SCHEMA, log
from mmpgd.results.location import results_folder
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, Records
from mmpgd.results.unshown import notes_on
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.stopping import Until
from mmpgd.validation import InputError, find_name, match_name

FALSE_ALARM_RATES = np.unique(np.concatenate([[0.0], np.round(np.geomspace(1e-5, 1, 101), 12)]))


@dataclass(frozen=True)
class _Cell:
    """One detector at one point, with the number of trials that the sweep counts."""

    point: str
    files: PointFiles
    keys: dict[str, Any]
    detector: str
    detector_id: str
    trials: int
    until: Until | None
    fit_seconds: float | None


class Results:
    """A results folder: the given one, else ``$MMPGD_RESULTS``, else ``./results``.

    A sweep that was run with other values or seeds has several variants. The methods return them all, in rows that
    differ by scenario or seed, unless ``variant`` names one. Rows of a detector's earlier code are left out,
    and a warning names them, like any other rows of the sweep that are stored but not shown.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = results_folder(folder)
        self._said: set[str] = set()

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def sweeps(self) -> list[str]:
        """List the sweeps that have been run here."""
        return Records(self.folder).names()

    def variants(self, name: str) -> list[str]:
        """List a sweep's variants, oldest first."""
        return [record.variant for record in self._records(name)]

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
        return _keys_first(pd.concat(frames, ignore_index=True), columns) if frames else self._empty(name, columns)

    def summary(self, name: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point and detector: every metric with its 95% interval, and mean solver seconds.

        If a detector was trained, a last column ``fit_seconds`` has the time of that.
        """
        lines, fits = [], []
        for cell, rows in self._rows(name, variant, summary.READS):
            lines.append(cell.keys | {"detector": cell.detector} | summary.summarise(rows, cell.keys, cell.until))
            fits.append(np.nan if cell.fit_seconds is None else cell.fit_seconds)
        frame = _keys_first(pd.DataFrame(lines), summary.COLUMNS) if lines else self._empty(name, summary.COLUMNS)
        return frame if np.isnan(fits).all() else frame.assign(fit_seconds=fits)

    def paired(self, name: str, first: str, second: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point: P_MD(first) − P_MD(second) on the trials that both ran, with its 95% interval."""
        cells = self._cells(name, variant)
        labels = dict.fromkeys(cell.detector for cell in cells)
        first, second = (match_name("stored detector", label, labels) for label in (first, second))
        lines, seconds = [], {cell.point: cell for cell in cells if cell.detector == second}
        for cell in (cell for cell in cells if cell.detector == first and cell.point in seconds):
            one, other = (_read(own, summary.COUNT_READS) for own in (cell, seconds[cell.point]))
            cell.files.release()
            both, i, j = np.intersect1d(one["trial"].to_numpy(), other["trial"].to_numpy(), return_indices=True)
            if len(both):
                (a, K), (b, K_b) = summary.counts(one.take(i), cell.keys), summary.counts(other.take(j), cell.keys)
                found = paired_difference(a, b, np.maximum(K, K_b))
                rates = {"trials": len(both), "p_md_first": rate(a, K).value, "p_md_second": rate(b, K_b).value}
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
                curve = summary.ranking(rows).roc()
                for target in FALSE_ALARM_RATES if p_fa is None else p_fa:
                    best = curve.best(target)
                    found = {"threshold": curve.threshold[best], "p_fa": curve.p_fa[best], "p_md": curve.p_md[best]}
                    lines.append(cell.keys | {"detector": cell.detector, "p_fa_target": target} | found)
        return pd.DataFrame(lines) if lines else self._empty(name, ["p_fa_target", "threshold", "p_fa", "p_md"])

    def _records(self, name: str, stored: Records | None = None) -> list[Record]:
        stored = stored or Records(self.folder)
        records = stored.load(find_name(name, stored.names()) or name)
        if not records:
            if name in stored.names():
                raise InputError(f"the record of {name!r} in {self.folder} is damaged. Run that sweep again.")
            known = ", ".join(stored.names()) or "nothing"
            raise InputError(f"{self.folder} has no results of {name!r} (it has: {known}). Run it first.")
        return records

    def _empty(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        record = self._records(name)[-1]
        return pd.DataFrame(columns=[*record.keys(next(iter(record.points))), "detector", *columns])

    def _cells(self, name: str, variant: str | None) -> list[_Cell]:
        stored = Records(self.folder)
        records, cells = self._records(name, stored), dict[tuple[str, str], _Cell]()
        if variant is not None:
            variant = match_name(f"variant of {name}", variant, [record.variant for record in records])
        files = {point: PointFiles(self.folder, point) for record in records for point in record.points}
        chosen = [record for record in records if variant in (None, record.variant)]
        for note in notes_on(chosen, records, stored.every(), files, whole=variant is None):
            if note not in self._said:
                self._said.add(note)
                log.warning("%s", note)
        for record in chosen:
            for point in record.points:
                keys = record.keys(point)
                count = _count(record, point, files[point], keys)
                for found in record.detectors:
                    earlier = cells.get((point, found.label))
                    trials, until = (
                        (earlier.trials, earlier.until) if earlier and earlier.trials > count else (count, record.until)
                    )
                    fit_seconds = found.editions.fit_seconds.get(code_part(point))
                    cells[point, found.label] = _Cell(
                        point, files[point], keys, found.label, found.id_at(point), trials, until, fit_seconds
                    )
        return list(cells.values())

    def _rows(self, name: str, variant: str | None, columns: Sequence[str]) -> Iterator[tuple[_Cell, pa.Table]]:
        """Yield one cell at a time, so that memory is bounded by the largest."""
        for files, cells in itertools.groupby(self._cells(name, variant), lambda cell: cell.files):
            for cell in cells:
                if len(rows := _read(cell, columns)):
                    yield cell, rows
                elif any(sum(map(str.__ne__, found, cell.detector_id)) == 1 for found in files.stored_ids()):
                    # Nothing else vouches for the id of a user's detector in a record of the first release.
                    where = self.folder / "sweeps" / name
                    log.warning(
                        "A file in %s is damaged (%s has a wrong id). Run that sweep again.", where, cell.detector
                    )
            files.release()


def _count(record: Record, point: str, files: PointFiles, keys: dict[str, Any]) -> int:
    """Return how many trials count at a point. Rows past an early stop were only in flight, and do not."""
    if record.until is None or not record.detectors:
        return record.trials
    runs = []
    for found in record.detectors:
        rows = files.read(summary.COUNT_READS, found.id_at(point))
        unbroken = int((rows["trial"].to_numpy() == np.arange(len(rows))).sum())
        runs.append(np.array(summary.counts(rows, keys))[:, :unbroken])
    files.release()
    length = min(record.trials, *(run.shape[1] for run in runs))
    return record.until.first_stop(*np.stack([run[:, :length] for run in runs], axis=1)) or length


def _read(cell: _Cell, columns: Sequence[str]) -> pa.Table:
    rows = cell.files.read(columns, cell.detector_id)
    return rows.slice(0, int(np.searchsorted(rows["trial"].to_numpy(), cell.trials)))


def _keys_first(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Keep all fields before ``seed``, where variants have different scenarios."""
    last = ["seed", "detector", *columns]
    return frame if list(frame.columns[-len(last) :]) == last else frame[[*frame.columns.drop(last), *last]]
