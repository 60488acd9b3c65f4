"""One Parquet file, checked whole.

Parquet's own checksums cover the pages' data, but neither their headers nor the footer. So a file's name ends in a
checksum of all its bytes. The first release's files have none, and are checked against what they say twice.
"""

import base64
import itertools
import json
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmpgd.results.format import ADDED, NO_ROWS, SCHEMA, DamagedError, cause, check_format, require
from mmpgd.validation import InputError

SMALL_BYTES = 100_000
BATCH_VALUES = 2**17
_MAY_BE_EMPTY = {"threshold_misses", "threshold_false_alarms", *dict(ADDED)}
_OF_A_SUCCESS = {"misses", "scores", "seconds", "cpu_seconds", "iterations", "converged"}


def seal(content: Any) -> str:
    """Return the checksum that ends a file's name."""
    return f"{zlib.crc32(content):08x}"


class CheckedFile:
    """A file that is whole. Making one raises ``DamagedError`` if it is not, and ``InputError`` if it is newer.

    ``rows`` has them all, if the file is small or they had to be checked. Setting it to None frees their memory.
    """

    def __init__(self, path: Path) -> None:
        self._path, content = path, path.read_bytes()
        named = re.fullmatch(r".+-[0-9a-f]{16}-([0-9a-f]{8})", path.stem)
        try:
            file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
            self._metadata, self._columns, notes = file.metadata, file.schema_arrow.names, _notes(file)
            check_format(notes[b"mmpgd.format"].decode(), path)
            self.replaces: list[str] = json.loads(notes[b"mmpgd.replaces"])
            self._counts = [self._metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            require(not named or named[1] == seal(content), "its checksum is wrong")
            self.rows = file.read(use_threads=False) if len(content) < SMALL_BYTES or not named else None
            if self.rows is None:
                groups, column = (
                    map(self._metadata.row_group, range(len(self._counts))),
                    self._columns.index("detector_id"),
                )
                self.detectors = [group.column(column).statistics.min for group in groups]
            else:
                if not named:
                    _check_rows(self.rows, self._counts, self._metadata.num_rows, path.parent.name)
                self.detectors = [self.rows["detector_id"][start].as_py() for start in _starts(self._counts)]
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            if isinstance(error, MemoryError) and (not named or named[1] == seal(content)):
                raise
            raise DamagedError(cause(error)) from error

    def read(self, columns: Sequence[str], detector_id: str | None) -> pa.Table:
        """Return the rows of one detector, or of all."""
        groups = [group for group, found in enumerate(self.detectors) if detector_id in (None, found)]
        present = [name for name in columns if name in self._columns]
        if not groups:
            return NO_ROWS.select(columns)
        if self.rows is not None:
            starts, whole = _starts(self._counts), self.rows.select(present)
            rows = pa.concat_tables([whole.slice(starts[group], self._counts[group]) for group in groups])
        else:
            with (
                self._path.open("rb") as handle,
                pq.ParquetFile(handle, metadata=self._metadata, page_checksum_verification=True) as file,
            ):
                rows = file.read_row_groups(groups, present, use_threads=False)
        found = [rows[name] if name in present else pa.nulls(len(rows), SCHEMA.field(name).type) for name in columns]
        return pa.Table.from_arrays(found, names=list(columns))

    def batches(self, columns: Sequence[str], detector_id: str) -> Iterator[pa.Table]:
        """Yield one detector's rows in parts of about ``BATCH_VALUES`` scores, however large the file is."""
        groups = [group for group, found in enumerate(self.detectors) if found == detector_id]
        found = [self._metadata.row_group(group) for group in groups]
        values = sum(max(one.column(index).num_values for index in range(one.num_columns)) for one in found)
        if self.rows is not None or values <= BATCH_VALUES:
            yield self.read(columns, detector_id)
            return
        rows = max(1, BATCH_VALUES * sum(one.num_rows for one in found) // values)
        options = {"page_checksum_verification": True, "buffer_size": 2**20, "pre_buffer": False}
        with self._path.open("rb") as handle, pq.ParquetFile(handle, metadata=self._metadata, **options) as file:
            for batch in file.iter_batches(rows, groups, columns, use_threads=False):
                yield pa.Table.from_batches([batch])


def _starts(counts: list[int]) -> list[int]:
    return list(itertools.accumulate(counts[:-1], initial=0))


def _notes(file: Any) -> dict[bytes, bytes]:
    """Return the footer's notes. Arrow's schema repeats them, which tells a newer version from a damaged digit."""
    notes = dict(file.metadata.metadata or {})
    require(b"mmpgd.format" in notes and b"ARROW:schema" in notes, "it has no format version")
    again = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes.pop(b"ARROW:schema")))).metadata
    require(again == notes, "its footer contradicts itself")
    return notes


def _check_rows(rows: pa.Table, counts: list[int], total: int, point_id: str) -> None:
    """Check a whole file, whose row groups are said to have these counts of rows."""
    names = rows.column_names
    expected = pa.schema([field for field in SCHEMA if field.name in names or field.name not in dict(ADDED)])
    require(rows.schema.equals(expected), "its columns are wrong")
    rows.validate(full=True)
    require(min(counts) > 0 and sum(counts) == total == len(rows), "its counts of rows disagree")
    gaps = {name: column.null_count for name, column in zip(names, rows.columns, strict=True)}
    for name in set(names) - _MAY_BE_EMPTY - {"error"}:
        require(gaps[name] == (total - gaps["error"]) * (name in _OF_A_SUCCESS), f"its column {name} has gaps")
    require(gaps["threshold_misses"] == gaps["threshold_false_alarms"], "a column has gaps")
    require(pc.unique(rows["point"]).to_pylist() == [point_id], "its rows are of another point")
    coded, trials = rows["detector_id"].combine_chunks().dictionary_encode(), rows["trial"].to_numpy()
    detectors = coded.indices.to_numpy()
    whole = all(re.fullmatch("[0-9a-f]{16}", found) for found in coded.dictionary.to_pylist())
    require(whole and (detectors == np.repeat(detectors[_starts(counts)], counts)).all(), "a detector's id is wrong")
    keys = np.sort(trials * len(coded.dictionary) + detectors)
    require(keys[0] >= 0 and np.diff(keys).all(), "its trials' numbers are wrong")
