"""The cells of a stored sweep: each detector at each point, with each setting of the swept options."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mmpgd.numerics.arrays import Real
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record
from mmpgd.results.stops import trials_that_count
from mmpgd.results.stored_scores import StoredScores
from mmpgd.results.summary import first_rows
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.stopping import Until


@dataclass(frozen=True)
class Cell:
    """One detector in one cell of the grid, with the number of trials that the sweep counts.

    Args:
        options: the detectors' options in that cell.
        own_keys: the ``keys``, without the options of other detectors.
        metrics: by name, the files of each of the user's own metrics.
        p_fa: the false-alarm rates at which the sweep asks for P_MD.
    """

    point: str
    files: PointFiles
    keys: dict[str, Any]
    detector: str
    detector_id: str
    trials: int
    until: Until | None
    fit_seconds: float | None
    options: Mapping[str, Any]
    own_keys: dict[str, Any]
    metrics: dict[str, PointFiles]
    p_fa: tuple[float, ...]

    def rows(self, columns: Sequence[str]) -> pa.Table:
        """Return the rows that count."""
        return first_rows(self.files, self.detector_id, self.trials, columns)

    def scores(self, rows: pa.Table) -> StoredScores:
        """Return the scores of some of its rows."""
        return StoredScores(self.files, self.detector_id, rows)

    def values(self, metric: str, rows: pa.Table) -> tuple[Real, Real]:
        """Return the count and the total of a user's metric for each row. They are NaN where none is stored."""
        stored, found = self.metrics[metric].read(["count", "total"], self.detector_id), np.full((2, len(rows)), np.nan)
        self.metrics[metric].release()
        _, ours, theirs = np.intersect1d(rows["trial"].to_numpy(), stored["trial"].to_numpy(), return_indices=True)
        found[:, ours] = [stored[column].to_numpy()[theirs] for column in ("count", "total")]
        found[:, rows["misses"].is_null().to_numpy()] = np.nan
        return found[0], found[1]


def cells_of(record: Record, files: Mapping[str, PointFiles], folder: Path) -> Iterator[Cell]:
    """Yield a variant's cells, point after point. ``files`` has those of each point."""
    for point in record.points:
        count = trials_that_count(record, point, files[point])
        metrics = {metric.name: PointFiles(folder, point, metric.id_at(point)) for metric in record.metrics}
        for setting in record.settings(point):
            keys, shown = record.keys(point, setting), dict[str, Cell]()
            for found in record.detectors_at(point):
                own = {name for curve in found.curves for name in curve.options}
                for label in found.labels_at(setting):
                    shown[label] = Cell(
                        point=point,
                        files=files[point],
                        keys=keys,
                        detector=label,
                        detector_id=found.id_at(point),
                        trials=record.probes[found.label].trials[point] if record.smallest else count,
                        until=record.until,
                        fit_seconds=found.editions.fit_seconds.get(code_part(point)),
                        options=setting,
                        own_keys=keys | dict.fromkeys(setting.keys() - own, np.nan),
                        metrics=metrics,
                        p_fa=tuple(record.p_fa),
                    )
            yield from shown.values()
