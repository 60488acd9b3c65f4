"""The Parquet files of one point."""

import contextlib
import fnmatch
import json
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmpgd.numerics.arrays import Indices
from mmpgd.results.checked_file import CheckedFile, seal
from mmpgd.results.format import FORMAT, METRIC_SCHEMA, NO_ROWS, SCHEMA, DamagedError, log
from mmpgd.system.atomic import atomic_file
from mmpgd.validation import InputError

KEPT_BYTES = 64 * 2**20
"""Rows that were decoded to check a file are kept for reading, up to this size."""


class PointFiles:
    """The files ``trials/<point id>/<kind>-<random>-<checksum>.parquet``. They are never changed, only replaced.

    Each is checked whole, once, before anything in it is used. With a ``metric_id``, they are the values of a user's
    metric at that point, in ``metrics/<metric id>/<point id>/``.
    """

    def __init__(self, results: Path, point_id: str, metric_id: str | None = None) -> None:
        self._results, self.schema = results, SCHEMA if metric_id is None else METRIC_SCHEMA
        self.folder = (results / "trials" if metric_id is None else results / "metrics" / metric_id) / point_id
        self._checked: dict[Path, CheckedFile | None] = {}
        self._kept_bytes = 0

    def paths(self, kind: str = "*") -> list[Path]:
        """List the files."""
        try:
            names = fnmatch.filter(os.listdir(self.folder), f"{kind}.parquet")
        except FileNotFoundError:
            return []
        return [self.folder / name for name in sorted(names) if not name.startswith((".", "_"))]

    def write(self, kind: str, rows: pa.Table, replaces: Sequence[Path] = ()) -> None:
        """Add a file, with one row group per detector, and then remove the files that it replaces."""
        names = json.dumps([path.name for path in replaces])
        schema = self.schema.with_metadata({"mmpgd.format": str(FORMAT), "mmpgd.replaces": names})
        text = [field.name for field in schema if field.type == pa.string()]
        if len(rows):
            buffer = pa.BufferOutputStream()
            with pq.ParquetWriter(
                buffer, schema, compression="zstd", use_dictionary=text, write_page_checksum=True
            ) as writer:
                for detector_id in pc.unique(rows["detector_id"]):
                    writer.write_table(rows.filter(pc.equal(rows["detector_id"], detector_id)))
            content = buffer.getvalue()
            with atomic_file(self.folder / f"{kind}-{uuid.uuid4().hex[:16]}-{seal(content)}.parquet") as file:
                file.write(content)
        for path in replaces:
            path.unlink(missing_ok=True)

    def read(self, columns: Sequence[str], detector_id: str | None = None) -> pa.Table:
        """Return one row for each (detector, trial), in that order. A success outranks an earlier failure."""
        wanted = list(dict.fromkeys(["detector_id", "trial", "misses", *columns]))
        while True:
            paths = self.paths()
            with contextlib.suppress(FileNotFoundError):  # a running driver has merged files: list them again
                rows = self.read_files(paths, wanted, detector_id)
                if self.paths() == paths:
                    return rows if detector_id and (np.diff(rows["trial"].to_numpy()) > 0).all() else latest(rows)

    def batches(self, columns: Sequence[str], detector_id: str, rows: pa.Table) -> Iterator[tuple[Indices, pa.Table]]:
        """Yield more columns of some rows that ``read`` gave, a few rows at a time, with their places among those.

        A failed trial is left out. The columns must be those of every release.
        """
        trials, misses = rows["trial"].to_numpy(), rows["misses"].fill_null(-1).to_numpy()
        due, paths = misses >= 0, None
        while due.any():
            if paths == (paths := self.paths()):
                raise InputError(f"rows in {self.folder} were removed while they were read. Try again.")
            with contextlib.suppress(FileNotFoundError):  # a running driver has merged files: list them again
                for checked in filter(None, map(self._file, paths)):
                    for batch in checked.batches(["trial", "misses", *columns], detector_id):
                        own = batch["trial"].to_numpy()
                        places = np.minimum(trials.searchsorted(own), len(trials) - 1)
                        same = (trials[places] == own) & (misses[places] == batch["misses"].to_numpy())
                        if (wanted := same & due[places]).any():
                            due[places[wanted]] = False
                            yield places[wanted], batch if wanted.all() else batch.filter(wanted)

    def read_files(self, paths: Sequence[Path], columns: Sequence[str], detector_id: str | None = None) -> pa.Table:
        """Read whole files, and set aside those that are damaged."""
        files = filter(None, map(self._file, paths))
        return pa.concat_tables([checked.read(columns, detector_id) for checked in files] or [NO_ROWS.select(columns)])

    def remove_replaced(self) -> None:
        """Finish the merges of a driver that was killed."""
        for path in self.paths():
            with contextlib.suppress(FileNotFoundError):
                for name in checked.replaces if (checked := self._file(path)) else ():
                    (self.folder / Path(name).name).unlink(missing_ok=True)

    def stored_ids(self) -> list[str]:
        """Return the ids of the detectors that have rows."""
        while True:
            with contextlib.suppress(FileNotFoundError):  # a running driver has merged files: list them again
                return sorted(
                    {one for checked in filter(None, map(self._file, self.paths())) for one in checked.detectors}
                )

    def release(self) -> None:
        """Free the rows that were kept. The files stay known to be whole."""
        for checked in filter(None, self._checked.values()):
            checked.rows = None

    def _file(self, path: Path) -> CheckedFile | None:
        if path not in self._checked:
            try:
                checked = self._checked[path] = CheckedFile(path)
                self._kept_bytes += 0 if checked.rows is None else checked.rows.get_total_buffer_size()
                if self._kept_bytes > KEPT_BYTES:
                    checked.rows = None
            except DamagedError as error:
                self._checked[path] = None
                self._set_aside(path, error)
        return self._checked[path]

    def _set_aside(self, path: Path, error: Exception) -> None:
        target = self._results / "damaged" / f"{self.folder.name}-{path.name}.damaged"
        try:
            target.parent.mkdir(exist_ok=True)
            path.replace(target)
            outcome = f"It is set aside as {target}, and a run computes its trials again"
        except OSError:
            outcome = "It cannot be moved, and its trials are left out"
        log.warning("%s is damaged (%s). %s.", path, error, outcome)


def latest(rows: pa.Table) -> pa.Table:
    """Sort by detector and trial, and keep one row of each: a success if there is one, since nulls sort last."""
    order = pc.sort_indices(rows, [(name, "ascending") for name in ("detector_id", "trial", "misses")]).to_numpy()
    detector = rows["detector_id"].combine_chunks().dictionary_encode().indices.to_numpy()[order]
    trial = rows["trial"].to_numpy()[order]
    return rows.take(order[(np.diff(detector, prepend=-1) != 0) | (np.diff(trial, prepend=-1) != 0)])
