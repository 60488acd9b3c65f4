"""The measurements of the timing and convergence studies, which are not Monte Carlo sweeps."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from mmpgd.results.parts import FORMAT, check_format, log
from mmpgd.sweep.point import Point, from_json_fields
from mmpgd.system.atomic import write_text
from mmpgd.system.version import code_version


class Measurements:
    """The files ``studies/<stem>/<point id>-<trial>.json``. Each is written as soon as it is measured."""

    def __init__(self, results: Path, stem: str) -> None:
        self._folder = results / "studies" / stem

    @staticmethod
    def stems(results: Path, name: str) -> list[str]:
        """List a study's variants."""
        return sorted({path.parent.name for path in results.glob(f"studies/{name}*/[!.]*.json")})

    def has(self, point: Point, trial: int) -> bool:
        """Say whether a trial is stored, and whole."""
        path = self._folder / f"{point.id}-{trial}.json"
        return path.exists() and _read(path) is not None

    def save(self, point: Point, trial: int, rows: list[dict[str, Any]]) -> None:
        """Store a trial."""
        keys = {"seed": point.seed, "trial": trial, "code_version": code_version()}
        data = {"format": FORMAT, "scenario": point.fields, "keys": keys, "rows": rows}
        write_text(self._folder / f"{point.id}-{trial}.json", json.dumps(data) + "\n")

    def frame(self) -> pd.DataFrame:
        """Return every stored row, with its scenario's fields."""
        stored = filter(None, map(_read, sorted(self._folder.glob("[!.]*.json"))))
        return pd.DataFrame(
            [from_json_fields(data["scenario"]) | data["keys"] | row for data in stored for row in data["rows"]]
        )


def _read(path: Path) -> dict[str, Any] | None:
    try:
        data: dict[str, Any] = json.loads(path.read_bytes())
    except ValueError:
        log.warning("%s is damaged, and is left out. A run measures it again.", path)
        return None
    check_format(data.get("format"), path)
    return data
