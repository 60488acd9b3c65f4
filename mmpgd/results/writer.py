"""The one process that adds rows to a results folder."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.results.format import METRIC_SCHEMA, SCHEMA
from mmpgd.results.point_files import PointFiles, latest
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.system.atomic import UNFINISHED

FLUSH_SECONDS = 4.0
FLUSH_ROWS = 20_000
FILES_PER_MERGE = 8
FULL_BYTES = 8 * 2**20
"""A file of this size is not merged again, which bounds the time and memory that a merge takes."""

_Row = tuple[int, Identity, Outcome, Trial]
_Folder = tuple[str, str | None]
"""A point's id, and the id of a user's metric, or None for the rows themselves."""


class Writer:
    """Buffers rows for a few seconds, and keeps the number of files small. Use it inside ``locked``.

    New files are of tier 0, and eight files of one tier merge into one of the next. So a point has few files, and a
    row is rewritten few times. Failures have files of their own, from which a later success removes them.
    """

    def __init__(self, results: Path) -> None:
        self._results = results
        self._buffers: dict[tuple[str, bool], list[_Row]] = defaultdict(list)
        self._values: dict[_Folder, list[dict[str, Any]]] = defaultdict(list)
        self._points: dict[str, Point] = {}
        self._buffered, self._flushed_at = 0, time.monotonic()
        self._to_merge: set[_Folder] = set()
        self._opened: set[_Folder] = set()

    def open(self, point: Point, metric_id: str | None = None) -> pa.Table:
        """Clear away what a killed driver left at a point, and return its rows' misses, checksums and devices.

        With a ``metric_id``, return which trials have a value of that metric.
        """
        files = PointFiles(self._results, point.id, metric_id)
        files.remove_replaced()
        for path in files.folder.glob(UNFINISHED):
            path.unlink()
        self._opened.add((point.id, metric_id))
        return files.read([] if metric_id else ["checksum", "active"])

    def add(self, point: Point, index: int, detectors: Sequence[Identity], trial: Trial) -> None:
        """Buffer a trial's rows."""
        self._points[point.id] = point
        for detector, outcome in zip(detectors, trial.outcomes, strict=True):
            self._buffers[point.id, outcome.error is not None].append((index, detector, outcome, trial))
        self._buffered += len(detectors)

    def add_value(
        self, point: Point, index: int, detector: Identity, metric: Identity, misses: int | None, value: Sequence[float]
    ) -> None:
        """Buffer the count and the total of a user's metric."""
        row = {"point": point.id, "detector": detector.label, "detector_id": detector.id, "trial": index}
        row |= {"misses": misses, "metric": metric.name, "count": value[0], "total": value[1]}
        self._values[point.id, metric.id_at(point.id)].append(row)
        self._buffered += 1

    def keep_up(self) -> None:
        """Flush if it is time, or else do one point's merging. Call it often: it never takes long."""
        if self._buffered >= FLUSH_ROWS or time.monotonic() - self._flushed_at >= FLUSH_SECONDS:
            self.flush()
        elif self._to_merge:
            files = PointFiles(self._results, *self._to_merge.pop())
            for tier in range(9):
                if len(paths := _small(files.paths(f"tier{tier}-*"))) >= FILES_PER_MERGE:
                    _merge(files, f"tier{tier + 1}", paths)
            if len(files.paths("failed-*")) >= FILES_PER_MERGE:
                _merge_failures(files)

    def flush(self) -> None:
        """Write every buffered row."""
        for (point_id, failed), rows in list(self._buffers.items()):
            PointFiles(self._results, point_id).write(
                "failed" if failed else "tier0", _table(self._points[point_id], rows)
            )
            del self._buffers[point_id, failed]
            self._to_merge.add((point_id, None))
        for folder, values in list(self._values.items()):
            PointFiles(self._results, *folder).write("tier0", pa.Table.from_pylist(values, METRIC_SCHEMA))
            del self._values[folder]
            self._to_merge.add(folder)
        self._buffered, self._flushed_at = 0, time.monotonic()

    def flushed(self, point: Point) -> PointFiles:
        """Write every buffered row, and return a point's files."""
        self.flush()
        return PointFiles(self._results, point.id)

    def tidy(self) -> Iterator[None]:
        """Merge each point's small files, yielding after each point."""
        for folder in self._opened:
            files = PointFiles(self._results, *folder)
            _merge(files, "tier9", _small(files.paths("tier*")))
            if files.paths("failed-*"):
                _merge_failures(files)
            yield


def _table(point: Point, rows: list[_Row]) -> pa.Table:
    indices, detectors, outcomes, trials = zip(*rows, strict=True)
    shared = {"point": point.id, "scenario": json.dumps(point.fields), "seed": point.seed}
    columns: dict[str, Any] = {name: pa.repeat(value, len(rows)) for name, value in shared.items()}
    columns |= {"trial": indices, "detector": [d.label for d in detectors], "detector_id": [d.id for d in detectors]}
    for items in (outcomes, trials):
        columns |= {name: list(map(attrgetter(name), items)) for name in vars(items[0]) if name in SCHEMA.names}
    for name in ("scores", "active"):
        if (arrays := columns[name])[0] is not None:  # failures, which have no scores, are buffered apart
            offsets = np.cumsum([0, *map(len, arrays)], dtype=np.int32)
            columns[name] = pa.ListArray.from_arrays(offsets, np.concatenate(arrays))
    return pa.Table.from_pydict(columns, SCHEMA)


def _small(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.stat().st_size < FULL_BYTES]


def _merge(files: PointFiles, kind: str, paths: list[Path]) -> None:
    batch: list[Path] = []
    for path in paths:
        batch.append(path)
        if path is paths[-1] or sum(member.stat().st_size for member in batch) >= FULL_BYTES:
            if len(batch) > 1:
                files.write(kind, latest(files.read_files(batch, files.schema.names)), replaces=batch)
            batch = []


def _merge_failures(files: PointFiles) -> None:
    paths, keys = files.paths("failed-*"), ["detector_id", "trial"]
    failures = latest(files.read_files(sorted(paths, key=lambda path: -path.stat().st_mtime_ns), SCHEMA.names))
    best = files.read([])
    standing = {(row["detector_id"], row["trial"]) for row in best.filter(pc.is_null(best["misses"])).to_pylist()}
    keep = [(row["detector_id"], row["trial"]) in standing for row in failures.select(keys).to_pylist()]
    files.write("failed", failures.filter(pa.array(keep, pa.bool_())), replaces=paths)
