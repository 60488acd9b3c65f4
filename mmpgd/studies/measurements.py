"""The measurements of the timing and convergence studies, which are not Monte Carlo sweeps."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mmpgd import scenarios
from mmpgd.results.documents import read_document, write_document
from mmpgd.results.format import DamagedError, log, require
from mmpgd.sweep.fields import from_stored
from mmpgd.sweep.point import Point, built_in_id
from mmpgd.system.version import code_version


class Measurements:
    """The files ``studies/<file_name>/<point id>-<trial>.json``. Each is written as soon as it is measured."""

    def __init__(self, results: Path, file_name: str) -> None:
        self._folder = results / "studies" / file_name

    @staticmethod
    def file_names(results: Path, name: str) -> list[str]:
        """List a study's variants."""
        return sorted({path.parent.name for path in results.glob(f"studies/{name}*/[!.]*.json")})

    def has(self, point: Point, trial: int) -> bool:
        """Say whether a trial is stored, and whole."""
        path = self._folder / f"{point.id}-{trial}.json"
        return path.exists() and _read(path) is not None

    def save(self, point: Point, trial: int, rows: list[dict[str, Any]]) -> None:
        """Store a trial."""
        keys = {"seed": point.seed, "trial": trial, "code_version": code_version()}
        write_document(
            self._folder / f"{point.id}-{trial}.json", {"scenario": point.fields, "keys": keys, "rows": rows}
        )

    def frame(self) -> pd.DataFrame:
        """Return every stored row, with its scenario's fields."""
        return pd.DataFrame([row for path in sorted(self._folder.glob("[!.]*.json")) for row in _read(path) or ()])


def _read(path: Path) -> list[dict[str, Any]] | None:
    try:
        return read_document(path, partial(_rows, path))
    except DamagedError as error:
        log.warning("%s is damaged (%s), and is left out. A run measures it again.", path, error)
        return None


def _rows(path: Path, data: dict[str, Any], vouched: bool) -> list[dict[str, Any]]:
    """Return a file's rows. Without a checksum, its name vouches for its scenario, and its rows for one another."""
    fields, keys, rows = data["scenario"], data["keys"], data["rows"]
    if not vouched:
        require(set(data) == {"scenario", "keys", "rows"} and "code_version" in keys, "it has an unknown entry")
        name = f"{built_in_id(scenarios.DEFAULT, fields, keys['seed'])}-{keys['trial']}"
        require(name == path.stem, "its scenario is wrong")
        require(len({(*row, row["parts"]) for row in rows}) == 1, "its rows differ in their columns")
        order = [row.get("iteration", row.get("evaluator")) for row in rows]
        require(order in (list(range(len(rows))), ["cholesky", "woodbury", "subspace"]), "a row is wrong")
    return [from_stored(fields, scenarios.DEFAULT) | keys | row for row in rows]
