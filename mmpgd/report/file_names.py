"""The names of a sweep's figures, tables and exports, such that those of other seeds, metrics and kinds differ."""

import contextlib
import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

from mmpgd.results.records import Record, Records
from mmpgd.sweep.identity import stable_id
from mmpgd.system.atomic import write_text


class Plain(NamedTuple):
    """The seed and the metric whose files have the plain name: those with which it was first shown."""

    seed: int
    metric: str

    @classmethod
    def of(cls, folder: Path, record: Record) -> "Plain":
        """Read what ``keep`` wrote. Without that, take the oldest of the variants that share the name.

        An earlier release gave the name to the seed that ran last. That seed keeps it, and its table says which it is.
        """
        with contextlib.suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(_path(folder, record).read_text(encoding="utf-8")))
        alike = (one for one in Records(folder).every() if (one.name, one.file_name) == (record.name, record.file_name))
        seed = _seed_in(folder / "tables" / f"{record.file_name}.csv")
        first = min(alike, key=lambda one: str(one.seed) != seed, default=record)
        return cls(first.seed, first.metric)

    def keep(self, folder: Path, record: Record) -> None:
        """Note it, since a later run changes the records that it came from."""
        if not (path := _path(folder, record)).exists():
            write_text(path, json.dumps(self._asdict()))


def _seed_in(table: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError, csv.Error), table.open(encoding="utf-8", newline="") as file:
        return next(csv.DictReader(file), dict[str, str]()).get("seed")
    return None


def _path(folder: Path, record: Record) -> Path:
    return folder / "stamps" / f"{record.file_name}.plain"


def joined(name: str, *parts: str) -> str:
    """Add to a name what sets a file apart. A part that is not safe in a file's name is changed, and gets a hash.

    >>> joined("snr", "seed1", "", "roc"), joined("snr", "bits (%)")
    ('snr--seed1--roc', 'snr--bits_-73f9c5')
    """
    safe = {part: re.sub(r"[^A-Za-z0-9_.+-]+", "_", part)[:40] for part in parts if part}
    return "--".join([name, *(own if own == part else f"{own}-{stable_id(part)[:6]}" for part, own in safe.items())])
