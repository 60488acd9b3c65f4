"""The Parquet files of one point."""

import contextlib
import json
import logging
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmpgd.system.atomic import atomic_file
from mmpgd.validation import InputError

FORMAT = 1
SCHEMA = pa.schema(
    [
        ("point", pa.string()),
        ("scenario", pa.string()),
        ("seed", pa.int64()),
        ("detector", pa.string()),
        ("detector_id", pa.string()),
        ("trial", pa.int64()),
        ("misses", pa.int32()),
        ("threshold_misses", pa.int32()),
        ("threshold_false_alarms", pa.int32()),
        ("scores", pa.list_(pa.float64())),
        ("active", pa.list_(pa.int32())),
        ("seconds", pa.float64()),
        ("cpu_seconds", pa.float64()),
        ("iterations", pa.int64()),
        ("converged", pa.bool_()),
        ("status", pa.string()),
        ("error", pa.string()),
        ("checksum", pa.int64()),
        ("host", pa.string()),
        ("code_version", pa.string()),
    ]
)
log = logging.getLogger("mmpgd")


def check_format(version: object, source: Path) -> None:
    """Refuse what a later release wrote."""
    if str(version) != str(FORMAT):
        raise InputError(
            f"{source} has format version {version}, but this mmpgd reads version {FORMAT}. "
            "Upgrade mmpgd, or choose another results folder. Nothing was changed."
        )


class Parts:
    """The files ``trials/<point id>/<kind>-<random>.parquet``. They are never changed, only replaced."""

    def __init__(self, results: Path, point_id: str) -> None:
        self._results, self.folder = results, results / "trials" / point_id

    def paths(self, kind: str = "*") -> list[Path]:
        """List the files."""
        return sorted(path for path in self.folder.glob(f"{kind}.parquet") if not path.name.startswith((".", "_")))

    def write(self, kind: str, rows: pa.Table, replaces: Sequence[Path] = ()) -> None:
        """Add a file, with one row group per detector, and then remove the files that it replaces."""
        names = json.dumps([path.name for path in replaces])
        schema = SCHEMA.with_metadata({"mmpgd.format": str(FORMAT), "mmpgd.replaces": names})
        text = [field.name for field in SCHEMA if field.type == pa.string()]
        if len(rows):
            with (
                atomic_file(self.folder / f"{kind}-{uuid.uuid4().hex[:16]}.parquet") as file,
                pq.ParquetWriter(
                    file, schema, compression="zstd", use_dictionary=text, write_page_checksum=True
                ) as writer,
            ):
                for detector_id in pc.unique(rows["detector_id"]):
                    writer.write_table(rows.filter(pc.equal(rows["detector_id"], detector_id)))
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
                    return latest(rows)

    def read_files(self, paths: Sequence[Path], columns: Sequence[str], detector_id: str | None = None) -> pa.Table:
        """Read whole files, and set aside those that are damaged."""
        tables = [SCHEMA.empty_table().select(columns)]
        for path in paths:
            try:
                tables.append(_read_file(path, columns, detector_id))
            except (pa.ArrowInvalid, OSError, ValueError) as error:
                if isinstance(error, InputError) or getattr(error, "errno", None):
                    raise
                self._set_aside(path, error)
        return pa.concat_tables(tables)

    def remove_replaced(self) -> None:
        """Finish the merges of a driver that was killed. Call it only after ``read`` has set damaged files aside."""
        for path in self.paths():
            with contextlib.suppress(FileNotFoundError):
                for name in json.loads(pq.read_metadata(path).metadata[b"mmpgd.replaces"]):
                    (self.folder / Path(name).name).unlink(missing_ok=True)

    def _set_aside(self, path: Path, error: Exception) -> None:
        target = self._results / "damaged" / f"{self.folder.name}-{path.name}.damaged"
        try:
            target.parent.mkdir(exist_ok=True)
            path.replace(target)
            outcome = f"It is set aside as {target}, and a run computes its trials again"
        except OSError:
            outcome = "It cannot be moved, and its trials are left out"
        log.warning("%s is damaged (%s). %s.", path, str(error).splitlines()[0].rstrip("."), outcome)


def _read_file(path: Path, columns: Sequence[str], detector_id: str | None) -> pa.Table:
    with path.open("rb") as handle, pq.ParquetFile(handle, page_checksum_verification=True) as file:
        version = (file.metadata.metadata or {}).get(b"mmpgd.format")
        if version is None:
            raise ValueError("it has no format version")
        check_format(version.decode(), path)
        groups, column = [], SCHEMA.get_field_index("detector_id")
        for group in range(file.num_row_groups):
            bounds = file.metadata.row_group(group).column(column).statistics
            if detector_id is None or bounds is None or bounds.min <= detector_id <= bounds.max:
                groups.append(group)
        rows = file.read_row_groups(groups, list(columns), use_threads=False)
    rows = rows.cast(pa.schema([SCHEMA.field(name) for name in columns]))
    return rows if detector_id is None else rows.filter(pc.equal(rows["detector_id"], detector_id))


def latest(rows: pa.Table) -> pa.Table:
    """Sort by detector and trial, and keep one row of each: a success if there is one, since nulls sort last."""
    order = pc.sort_indices(rows, [(name, "ascending") for name in ("detector_id", "trial", "misses")]).to_numpy()
    detector = rows["detector_id"].combine_chunks().dictionary_encode().indices.to_numpy()[order]
    trial = rows["trial"].to_numpy()[order]
    return rows.take(order[(np.diff(detector, prepend=-1) != 0) | (np.diff(trial, prepend=-1) != 0)])
