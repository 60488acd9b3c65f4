"""One Parquet file, checked whole.

Parquet's own checksums cover the pages' data, but neither their headers nor the footer. So a file's name ends in a
checksum of all its bytes. The first release's files have none, and are checked against what they say twice.
"""

import base64
import json
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmpgd.results.format import ADDED, SCHEMA, DamagedError, cause, check_format, require
from mmpgd.validation import InputError

_MAY_BE_EMPTY = {"threshold_misses", "threshold_false_alarms", *dict(ADDED)}
_OF_A_SUCCESS = {"misses", "scores", "seconds", "cpu_seconds", "iterations", "converged"}


def seal(content: Any) -> str:
    """Return the checksum that ends a file's name."""
    return f"{zlib.crc32(content):08x}"


class Part:
    """A file that is whole. Making one raises ``DamagedError`` if it is not, and ``InputError`` if it is newer."""

    def __init__(self, path: Path) -> None:
        self._path, content = path, path.read_bytes()
        named = re.fullmatch(r".+-[0-9a-f]{16}-([0-9a-f]{8})", path.stem)
        try:
            file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
            self._metadata, self._columns, notes = file.metadata, file.schema_arrow.names, _notes(file)
            check_format(notes[b"mmpgd.format"].decode(), path)
            self.replaces: list[str] = json.loads(notes[b"mmpgd.replaces"])
            groups = range(file.num_row_groups)
            if named:
                require(named[1] == seal(content), "its checksum is wrong")
                column = self._columns.index("detector_id")
                self._detectors = [file.metadata.row_group(group).column(column).statistics.min for group in groups]
            else:
                _check_layout(file)
                self._detectors = [_checked_group(file, group, path.parent.name) for group in groups]
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            if isinstance(error, MemoryError) and (not named or named[1] == seal(content)):
                raise
            raise DamagedError(cause(error)) from error

    def read(self, columns: Sequence[str], detector_id: str | None) -> pa.Table:
        """Return the rows of one detector, or of all."""
        groups = [group for group, found in enumerate(self._detectors) if detector_id in (None, found)]
        schema = pa.schema([SCHEMA.field(name) for name in columns])
        if not groups:
            return schema.empty_table()
        with (
            self._path.open("rb") as handle,
            pq.ParquetFile(handle, metadata=self._metadata, page_checksum_verification=True) as file,
        ):
            rows = file.read_row_groups(groups, [name for name in columns if name in self._columns], use_threads=False)
        found = [rows[f.name] if f.name in self._columns else pa.nulls(len(rows), f.type) for f in schema]
        return pa.table(found, schema=schema)


def _notes(file: Any) -> dict[bytes, bytes]:
    """Return the footer's notes. Arrow's schema repeats them, which tells a newer version from a damaged digit."""
    notes = dict(file.metadata.metadata or {})
    require(b"mmpgd.format" in notes and b"ARROW:schema" in notes, "it has no format version")
    again = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes.pop(b"ARROW:schema")))).metadata
    require(again == notes, "its footer contradicts itself")
    return notes


def _check_layout(file: Any) -> None:
    found = file.schema_arrow
    expected = pa.schema([field for field in SCHEMA if field.name in found.names or field.name not in dict(ADDED)])
    require(found.equals(expected), "its columns are wrong")
    counts = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    require(counts and sum(counts) == file.metadata.num_rows, "its counts of rows disagree")


def _checked_group(file: Any, group: int, point_id: str) -> str:
    """Read a row group whole, check it, and return its detector's id."""
    rows = file.read_row_group(group, use_threads=False)
    rows.validate(full=True)
    require(len(rows) == file.metadata.row_group(group).num_rows > 0, "its counts of rows disagree")
    failures = len(rows) - rows["error"].null_count
    for name in set(rows.column_names) - _MAY_BE_EMPTY - {"error"}:
        require(rows[name].null_count == failures * (name in _OF_A_SUCCESS), f"its column {name} has gaps")
    require(rows["threshold_misses"].null_count == rows["threshold_false_alarms"].null_count, "a column has gaps")
    detectors = pc.unique(rows["detector_id"]).to_pylist()
    require(len(detectors) == 1 and re.fullmatch("[0-9a-f]{16}", detectors[0]), "its detector's id is wrong")
    require(pc.unique(rows["point"]).to_pylist() == [point_id], "its rows are of another point")
    trials = rows["trial"].to_numpy()
    require(trials.min() >= 0 and len(np.unique(trials)) == len(trials), "its trials' numbers are wrong")
    return str(detectors[0])
