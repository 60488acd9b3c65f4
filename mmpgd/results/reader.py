"""Stored results, as data frames."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mmpgd.metrics import metric_name, targets_in, users
from mmpgd.metrics.operating_point import as_targets, is_shown
from mmpgd.metrics.ranking import RocPoint
from mmpgd.numerics.arrays import Real
from mmpgd.results import summary
from mmpgd.results.cells import Cell, cells_of
from mmpgd.results.devices import DEVICE_COLUMNS, device_counts
from mmpgd.results.format import SCHEMA, log
from mmpgd.results.location import results_folder
from mmpgd.results.pairs import pairs_of
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, Records
from mmpgd.results.unshown import notes_on, too_few_trials
from mmpgd.validation import InputError, as_number, find_name, match_name

FALSE_ALARM_RATES = np.unique(np.concatenate([[0.0], np.round(np.geomspace(1e-5, 1, 101), 12)]))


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
        return Records(self.folder).names()

    def variants(self, name: str) -> list[str]:
        """List a sweep's variants, oldest first."""
        return [record.variant for record in self._records(name)]

    def trials(self, name: str, *, variant: str | None = None, scores: bool = True) -> pd.DataFrame:
        """Return a row per point, detector and trial. ``scores=False`` leaves out ``scores`` and ``active``: far less.

        A failed trial has its traceback in ``error``, and no ``misses``. A trial is listed once: where the grid has the
        option of another detector, that column is empty. A metric ``X`` of your own has the columns ``X_count``,
        ``X_total`` and their ratio ``X``.
        """
        skipped = {"point", "scenario", "seed", "detector"} | (set() if scores else {"scores", "active"})
        columns = [column for column in SCHEMA.names if column not in skipped]
        frames, listed, more = [], set(), list[str]()
        for cell, rows in self._rows(name, self._cells(name, variant), columns):
            if (key := (cell.point, cell.detector, repr(cell.own_keys))) in listed:
                continue
            listed.add(key)
            keys = pd.DataFrame(cell.own_keys | {"detector": cell.detector}, index=range(len(rows)))
            own: dict[str, Real] = {}
            for metric in cell.metrics:
                count, total = cell.values(metric, rows)
                ratio = count / np.where(total > 0, total, np.nan)
                own |= dict(zip(users.trial_columns(metric), (ratio, count, total), strict=True))
            more += [column for column in own if column not in more]
            frames.append(pd.concat([keys, rows.select(columns).to_pandas(), pd.DataFrame(own)], axis=1))
        if not frames:
            return self._empty(name, columns)
        return _keys_first(pd.concat(frames, ignore_index=True), [*columns, *more])

    def summary(self, name: str, *, variant: str | None = None, p_fa: Sequence[float] | float = ()) -> pd.DataFrame:
        """Return a row per point and detector: every metric with its 95% interval, and mean solver seconds.

        Your own metrics follow the built-in ones. Where the grid has a detector's option, that is a column too, and a
        detector without the option has the same figures at each of its values. If a detector was trained, a last column
        ``fit_seconds`` has the time of that.

        Args:
            p_fa: false-alarm rates, besides the sweep's own. Each gives a metric such as ``p_md_at_0.001``, from the
                stored scores. Where the trials are too few to show a rate, it is empty, and a warning says how many do.
        """
        cells = self._cells(name, variant)
        targets = as_targets([*(target for cell in cells for target in cell.p_fa), *as_targets(p_fa)])
        lines, fits, more = list[dict[str, Any]](), [], list[str]()
        known: dict[tuple[str, str, int], dict[str, Any]] = {}
        for cell, rows in self._rows(name, cells, []):
            own: dict[str, float] = {}
            for metric in cell.metrics:
                on_width = cell.until is not None and cell.until.width is not None
                estimate = users.ratio(*cell.values(metric, rows), stops_on_width=on_width)
                own |= dict(zip(users.summary_columns(metric), estimate, strict=True))
            if (key := (cell.point, cell.detector_id, cell.trials)) not in known:
                known[key] = summary.summarise(
                    cell.files, cell.detector_id, cell.trials, cell.keys, cell.until, targets
                )
            more += [column for column in own if column not in more]
            lines.append(cell.keys | {"detector": cell.detector} | known[key] | own)
            fits.append(np.nan if cell.fit_seconds is None else cell.fit_seconds)
        columns = list(dict.fromkeys([*summary.columns_with(targets), *more]))
        if not lines:
            return self._empty(name, columns)
        self._say(too_few_trials(name, targets, [(line["trials"], line["silent_total"]) for line in lines]))
        frame = _keys_first(pd.DataFrame(lines), columns)
        return frame if np.isnan(fits).all() else frame.assign(fit_seconds=fits)

    def paired(
        self, name: str, first: str, second: str, *, variant: str | None = None, metric: str = "p_md"
    ) -> pd.DataFrame:
        """Return a row per point: one detector's metric minus another's on the trials that both ran, and its interval.

        Args:
            first: a detector's label. Where its option is swept, the label may name a value, as in ``cwo:sweeps=5``.
            second: likewise.
            metric: any metric of the summary, such as ``p_md_at_0.001`` or one of your own. For a metric ``X``, the
                columns ``X_first`` and ``X_second`` hold the two values.
        """
        cells = self._cells(name, variant)
        own = list(dict.fromkeys(metric for cell in cells for metric in cell.metrics))
        metric = metric_name(metric, own)
        pairs = list(pairs_of(cells, first, second, metric, is_users=metric in own))
        if not pairs:
            raise InputError(f"{first} and {second} have no trial of {name} in common")
        self._say(too_few_trials(name, targets_in(metric, own), [(one.line["trials"], one.inactive) for one in pairs]))
        return pd.DataFrame([pair.line for pair in pairs])

    def roc(self, name: str, p_fa: Sequence[float] | None = None, *, variant: str | None = None) -> pd.DataFrame:
        """Return, for each false-alarm target, the common threshold that misses least, and its P_FA and P_MD.

        A device is declared if its score is above the threshold. The default targets are a grid from 0 to 1.
        Detectors with failed trials are left out. Where the trials are too few to show a target, its values are empty,
        and a warning says how many trials do.
        """
        given = FALSE_ALARM_RATES if p_fa is None else [p_fa] if isinstance(p_fa, float | int) else p_fa
        targets, lines, sizes = [as_number("p_fa", target, 0, 1) for target in given], [], []
        for cell, rows in self._rows(name, self._cells(name, variant), []):
            if rows["misses"].null_count == 0:
                ranking, found = (scores := cell.scores(rows)).ranking(), {}
                sizes.append((len(rows), ranking.inactive.size))
                with scores.unless_memory_is_short("The ROC"):
                    found = {one: ranking.best(one) for one in targets if is_shown(one, ranking.inactive.size)}
                for target in targets:
                    best = found.get(target, RocPoint(np.nan, np.nan, np.nan))
                    lines.append(cell.keys | {"detector": cell.detector, "p_fa_target": target} | best._asdict())
        self._say(too_few_trials(name, targets, sizes))
        return pd.DataFrame(lines) if lines else self._empty(name, ["p_fa_target", "threshold", "p_fa", "p_md"])

    def devices(self, name: str, *, variant: str | None = None, p_fa: float | None = None) -> pd.DataFrame:
        """Return a row per point, detector and device: its ``activations``, its ``misses`` and their ratio ``p_md``.

        A device is its number, and the trials are pooled. That has a meaning where all trials share their devices, as
        in a ``deployment``. Where each trial is a cell of its own with several slots, its devices are listed apart, by
        ``trial``. Devices that tie for the last of the K best places share the misses. Failed trials are left out.

        Args:
            p_fa: count the misses under the best common threshold for this false-alarm rate, not among the K best.
        """
        target, frames, sizes = None if p_fa is None else as_targets(p_fa)[0], [], []
        for cell, rows in self._rows(name, self._cells(name, variant), ["slot_misses"]):
            counts, inactive = device_counts(cell, rows, target)
            keys = pd.DataFrame(cell.keys | {"detector": cell.detector}, index=counts.index)
            frames.append(pd.concat([keys, counts], axis=1))
            sizes.append((len(rows), inactive))
        self._say(too_few_trials(name, [target] if target else [], sizes))
        frames = [frame for frame in frames if len(frame)]
        return (
            _keys_first(pd.concat(frames, ignore_index=True), DEVICE_COLUMNS)
            if frames
            else self._empty(name, DEVICE_COLUMNS)
        )

    def _say(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                log.warning("%s", note)

    def _records(self, name: str, stored: Records | None = None) -> list[Record]:
        stored = stored or Records(self.folder)
        records = stored.load(find_name(name, stored.names()) or name)
        if not records:
            if name in stored.names():
                raise InputError(f"the record of {name!r} in {self.folder} is damaged. Run that sweep again.")
            known = ", ".join(self.sweeps()) or "nothing"
            raise InputError(f"{self.folder} has no results of {name!r} (it has: {known}). Run it first.")
        return records

    def _empty(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        record = self._records(name)[-1]
        point = next(iter(record.points))
        return pd.DataFrame(columns=[*record.keys(point, record.settings(point)[0]), "detector", *columns])

    def _cells(self, name: str, variant: str | None) -> list[Cell]:
        stored = Records(self.folder)
        records, cells = self._records(name, stored), dict[tuple[str, str, str], Cell]()
        if variant is not None:
            variant = match_name(f"variant of {name}", variant, [record.variant for record in records])
        files = {point: PointFiles(self.folder, point) for record in records for point in record.points}
        chosen = [record for record in records if variant in (None, record.variant)]
        self._say(notes_on(chosen, records, stored.every(), files, whole=variant is None))
        for record in chosen:
            for cell in cells_of(record, files, self.folder):
                if earlier := cells.get(key := (cell.point, repr(sorted(cell.options.items())), cell.detector)):
                    longer = earlier if earlier.trials > cell.trials else cell
                    metrics, p_fa = earlier.metrics | cell.metrics, earlier.p_fa + cell.p_fa
                    cell = replace(cell, trials=longer.trials, until=longer.until, metrics=metrics, p_fa=p_fa)
                cells[key] = cell
        return list(cells.values())

    def _rows(self, name: str, cells: Sequence[Cell], columns: Sequence[str]) -> Iterator[tuple[Cell, pa.Table]]:
        """Yield one cell at a time, so that memory is bounded by the largest."""
        for files, at_point in itertools.groupby(cells, lambda cell: cell.files):
            for cell in at_point:
                if len(rows := cell.rows(columns)):
                    yield cell, rows
                elif any(sum(map(str.__ne__, found, cell.detector_id)) == 1 for found in files.stored_ids()):
                    # Nothing else vouches for the id of a user's detector in a record of the first release.
                    where = self.folder / "sweeps" / name
                    log.warning(
                        "A file in %s is damaged (%s has a wrong id). Run that sweep again.", where, cell.detector
                    )
            files.release()


def _keys_first(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Keep all fields before ``seed``, where variants have different scenarios."""
    last = ["seed", "detector", *columns]
    return frame if list(frame.columns[-len(last) :]) == last else frame[[*frame.columns.drop(last), *last]]
