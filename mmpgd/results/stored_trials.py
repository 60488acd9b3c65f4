"""Single stored trials, to compare with the same trials computed again."""

import collections
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.results.old_ties import index_bias
from mmpgd.results.point_files import PointFiles, latest
from mmpgd.results.stored_scores import StoredScores
from mmpgd.sweep.trial import Outcome, Trial

_OUTCOME = ["misses", "threshold_misses", "threshold_false_alarms", "signature_misses", "error_energy"]
_KEYS = ["detector_id", "trial", "misses"]


class StoredTrials:
    """The successful rows of a results folder. Points and detectors are named by their stored ids."""

    def __init__(self, results: Path) -> None:
        self._results = results
        self._point_files: dict[str, PointFiles] = {}
        self._counts: dict[str, dict[str, int]] = {}

    def points(self) -> list[str]:
        """List the points that have a folder."""
        folder = self._results / "trials"
        return sorted(os.listdir(folder)) if folder.is_dir() else []

    def counts(self, point_id: str) -> dict[str, int]:
        """Count each detector's rows at a point."""
        if point_id not in self._counts:
            self._counts[point_id] = collections.Counter(self._read(point_id, [])["detector_id"].to_pylist())
        return self._counts[point_id]

    def hardest(self, point_id: str, detector_ids: Sequence[str]) -> list[int]:
        """List the trials that all these detectors have, those where the first missed most first.

        On an easy trial, many different detectors give the same answer.
        """
        first, *others = (self._read(point_id, [], detector_id) for detector_id in detector_ids)
        trials = first["trial"].to_numpy()[np.argsort(-first["misses"].to_numpy(), kind="stable")]
        for rows in others:
            trials = trials[np.isin(trials, rows["trial"].to_numpy())]
        return list(trials.tolist())

    def trial(self, point_id: str, index: int, detector_ids: Sequence[str]) -> Trial:
        """Return a trial with the outcomes of these detectors, which must all have it.

        Earlier releases broke ties by the devices' indices. Where those say nothing of who is active, such a row is as
        good as a new one, so an outcome leaves out the counts that depend on a tie.
        """
        found = []
        for detector_id in detector_ids:
            rows, files = (
                self._read(point_id, [*_OUTCOME, "checksum", "channel_energy"], detector_id),
                self._files(point_id),
            )
            one = rows.filter(pc.equal(rows["trial"], index))
            row = one.to_pylist()[0] | next(files.batches(["scores", "active"], detector_id, one))[1].to_pylist()[0]
            best = sorted(row["scores"], reverse=True)[len(row["active"]) - 1 :][:2]
            if len(best) > len(set(best)) and abs(index_bias(StoredScores(files, detector_id, rows))) < 3:
                row |= dict.fromkeys(["misses", "signature_misses", "error_energy"])
            found.append(row)
        outcomes = [Outcome(scores=np.array(row["scores"]), **{name: row[name] for name in _OUTCOME}) for row in found]
        return Trial(outcomes, checksum=found[0]["checksum"], channel_energy=found[0]["channel_energy"])

    def contradicts_itself(self, point_id: str, detector_id: str) -> bool:
        """Say whether a detector has two different rows of one trial."""
        return contradictions(self._files(point_id), detector_id) > 0

    def _files(self, point_id: str) -> PointFiles:
        return self._point_files.setdefault(point_id, PointFiles(self._results, point_id))

    def _read(self, point_id: str, columns: Sequence[str], detector_id: str | None = None) -> pa.Table:
        rows = self._files(point_id).read(columns, detector_id)
        self._files(point_id).release()
        return rows.filter(pc.is_valid(rows["misses"]))


def contradictions(files: PointFiles, detector_id: str) -> int:
    """Count a detector's rows that have other misses than another row of their trial.

    Two folders that were copied into one hold such rows, if one code gave different results in them.
    """
    try:
        rows = files.read_files(paths, _KEYS, detector_id) if len(paths := files.paths("tier*")) > 1 else None
    except FileNotFoundError:  # a running driver has merged files
        return 0
    if rows is None or (trials := len(latest(rows))) == len(rows):
        return 0
    return len(rows.group_by(_KEYS).aggregate([])) - trials
