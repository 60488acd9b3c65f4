"""Stored results, as data frames."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpgd.metrics import users
from mmpgd.metrics.intervals import paired_difference, rate
from mmpgd.numerics.arrays import Real
from mmpgd.results import summary
from mmpgd.results.format import SCHEMA, log
from mmpgd.results.location import results_folder
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, Records
from mmpgd.results.standard import StandardResults, listed
from mmpgd.results.unshown import notes_on
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.standard import VERSION
from mmpgd.sweep.stopping import Until
from mmpgd.validation import InputError, find_name, match_name

FALSE_ALARM_RATES = np.unique(np.concatenate([[0.0], np.round(np.geomspace(1e-5, 1, 101), 12)]))


@dataclass(frozen=True)
class _Cell:
    """One detector in one cell of the grid, with the number of trials that the sweep counts.

    Args:
        options: the detectors' options in that cell, as text.
        own_keys: the ``keys``, without the options of other detectors.
        metrics: by name, the files of each of the user's own metrics.
    """

    point: str
    files: PointFiles
    keys: dict[str, Any]
    detector: str
    detector_id: str
    trials: int
    until: Until | None
    fit_seconds: float | None
    options: str
    own_keys: dict[str, Any]
    metrics: dict[str, PointFiles]


class Results:
    """The stored trials of a results folder, as pandas data frames. Reading them runs no code from the folder.

    P_MD is the sum of the trials' misses over the sum of their active devices, when the K best-scored devices are
    declared. Every interval is taken over trials, since the devices of one trial are not independent.

    A sweep that was run with other values or seeds has several variants. The methods return them all, in rows that
    differ by scenario or seed, unless ``variant`` names one. Rows of a detector's earlier code are left out,
    and a warning names them, like any other rows of the sweep that are stored but not shown.

    Args:
        folder: by default ``$MMPGD_RESULTS``, or else ``./results``.

    Examples:
        After ``mmpgd run exp8``, these give the means, the rows behind them, and a comparison on the same trials::

            results = mmpgd.Results()
            summary = results.summary("exp8")
            trials = results.trials("exp8", scores=False)
            paired = results.paired("exp8", "mm-pgd", "cwo")
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = results_folder(folder)
        self._said: set[str] = set()

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def sweeps(self) -> list[str]:
        """List the sweeps that have been run here."""
        return listed(Records(self.folder).names())

    def variants(self, name: str) -> list[str]:
        """List a sweep's variants, oldest first."""
        if StandardResults.named(self, name):
            return [VERSION]
        return [record.variant for record in self._records(name)]

    def trials(self, name: str, *, variant: str | None = None, scores: bool = True) -> pd.DataFrame:
        """Return a row per point, detector and trial. ``scores=False`` leaves out ``scores`` and ``active``: far less.

        A failed trial has its traceback in ``error``, and no ``misses``. A trial is listed once: where the grid has the
        option of another detector, that column is empty. A metric ``X`` of your own has the columns ``X_count``,
        ``X_total`` and their ratio ``X``.
        """
        if standard := StandardResults.named(self, name, variant):
            return standard.trials(scores=scores)
        skipped = {"point", "scenario", "seed", "detector"} | (set() if scores else {"scores", "active"})
        columns = [column for column in SCHEMA.names if column not in skipped]
        frames, listed, more = [], set(), list[str]()
        for cell, rows in self._rows(name, variant, columns):
            if (key := (cell.point, cell.detector, repr(cell.own_keys))) in listed:
                continue
            listed.add(key)
            keys = pd.DataFrame(cell.own_keys | {"detector": cell.detector}, index=range(len(rows)))
            own: dict[str, Real] = {}
            for metric in cell.metrics:
                count, total = _values(cell, metric, rows)
                ratio = count / np.where(total > 0, total, np.nan)
                own |= dict(zip(users.trial_columns(metric), (ratio, count, total), strict=True))
            more += [column for column in own if column not in more]
            frames.append(pd.concat([keys, rows.select(columns).to_pandas(), pd.DataFrame(own)], axis=1))
        if not frames:
            return self._empty(name, columns)
        return _keys_first(pd.concat(frames, ignore_index=True), [*columns, *more])

    def summary(self, name: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point and detector: every metric with its 95% interval, and mean solver seconds.

        Your own metrics follow the built-in ones. Where the grid has a detector's option, that is a column too, and a
        detector without the option has the same figures at each of its values. If a detector was trained, a last column
        ``fit_seconds`` has the time of that.
        """
        if standard := StandardResults.named(self, name, variant):
            return standard.summary()
        lines, fits, more, known = [], [], list[str](), dict[tuple[str, str, int], dict[str, Any]]()
        for cell, rows in self._rows(name, variant, summary.READS):
            if (key := (cell.point, cell.detector_id, cell.trials)) not in known:
                known[key] = summary.summarise(rows, cell.keys, cell.until)
            own: dict[str, float] = {}
            for metric in cell.metrics:
                on_width = cell.until is not None and cell.until.width is not None
                estimate = users.ratio(*_values(cell, metric, rows), stops_on_width=on_width)
                own |= dict(zip(users.summary_columns(metric), estimate, strict=True))
            more += [column for column in own if column not in more]
            lines.append(cell.keys | {"detector": cell.detector} | known[key] | own)
            fits.append(np.nan if cell.fit_seconds is None else cell.fit_seconds)
        if not lines:
            return self._empty(name, summary.COLUMNS)
        frame = _keys_first(pd.DataFrame(lines), [*summary.COLUMNS, *more])
        return frame if np.isnan(fits).all() else frame.assign(fit_seconds=fits)

    def paired(self, name: str, first: str, second: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return a row per point: P_MD(first) − P_MD(second) on the trials that both ran, with its 95% interval."""
        if standard := StandardResults.named(self, name, variant):
            return standard.paired(first, second)
        cells = self._cells(name, variant)
        labels = dict.fromkeys(cell.detector for cell in cells)
        first, second = (match_name("stored detector", label, labels) for label in (first, second))
        lines, seconds = [], {(cell.point, cell.options): cell for cell in cells if cell.detector == second}
        for cell in (cell for cell in cells if cell.detector == first and (cell.point, cell.options) in seconds):
            one, other = (_read(own, summary.COUNT_READS) for own in (cell, seconds[cell.point, cell.options]))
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
        if standard := StandardResults.named(self, name, variant):
            return standard.roc(p_fa)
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
            known = ", ".join(listed(stored.names())) or "nothing"
            raise InputError(f"{self.folder} has no results of {name!r} (it has: {known}). Run it first.")
        return records

    def _empty(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        record = self._records(name)[-1]
        point = next(iter(record.points))
        return pd.DataFrame(columns=[*record.keys(point, record.settings(point)[0]), "detector", *columns])

    def _cells(self, name: str, variant: str | None) -> list[_Cell]:
        stored = Records(self.folder)
        records, cells = self._records(name, stored), dict[tuple[str, str, str], _Cell]()
        if variant is not None:
            variant = match_name(f"variant of {name}", variant, [record.variant for record in records])
        files = {point: PointFiles(self.folder, point) for record in records for point in record.points}
        chosen = [record for record in records if variant in (None, record.variant)]
        for note in notes_on(chosen, records, stored.every(), files, whole=variant is None):
            if note not in self._said:
                self._said.add(note)
                log.warning("%s", note)
        for record in chosen:
            for cell in _cells_of(record, files, self.folder):
                if earlier := cells.get(key := (cell.point, cell.options, cell.detector)):
                    longer = earlier if earlier.trials > cell.trials else cell
                    cell = replace(
                        cell, trials=longer.trials, until=longer.until, metrics=earlier.metrics | cell.metrics
                    )
                cells[key] = cell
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


def _cells_of(record: Record, files: Mapping[str, PointFiles], folder: Path) -> Iterator[_Cell]:
    for point in record.points:
        count = _count(record, point, files[point], record.keys(point))
        metrics = {metric.name: PointFiles(folder, point, metric.id_at(point)) for metric in record.metrics}
        for setting in record.settings(point):
            keys, shown = record.keys(point, setting), dict[str, _Cell]()
            for found in record.detectors:
                own = {name for curve in found.curves for name in curve.options}
                for label in found.labels_at(setting):
                    shown[label] = _Cell(
                        point=point,
                        files=files[point],
                        keys=keys,
                        detector=label,
                        detector_id=found.id_at(point),
                        trials=count,
                        until=record.until,
                        fit_seconds=found.editions.fit_seconds.get(code_part(point)),
                        options=repr(sorted(setting.items())),
                        own_keys=keys | dict.fromkeys(setting.keys() - own, np.nan),
                        metrics=metrics,
                    )
            yield from shown.values()


def _values(cell: _Cell, metric: str, rows: pa.Table) -> tuple[Real, Real]:
    """Return the count and the total of a user's metric for each row. They are NaN where none is stored."""
    stored, found = cell.metrics[metric].read(["count", "total"], cell.detector_id), np.full((2, len(rows)), np.nan)
    cell.metrics[metric].release()
    _, ours, theirs = np.intersect1d(rows["trial"].to_numpy(), stored["trial"].to_numpy(), return_indices=True)
    found[:, ours] = [stored[column].to_numpy()[theirs] for column in ("count", "total")]
    found[:, rows["misses"].is_null().to_numpy()] = np.nan
    return found[0], found[1]


def _count(record: Record, point: str, files: PointFiles, keys: dict[str, Any]) -> int:
    """Return how many trials count at a point. Rows past an early stop were only in flight, and do not."""
    if record.until is None or not record.detectors_at(point):
        return record.trials
    runs = []
    for found in record.detectors_at(point):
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
