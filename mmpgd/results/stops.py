"""Where a stopping rule ends a point's stored trials."""

from collections.abc import Iterable

import numpy as np

from mmpgd.metrics import targets_in
from mmpgd.metrics.operating_point import p_md_at
from mmpgd.results import summary
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record
from mmpgd.results.stored_scores import StoredScores
from mmpgd.sweep.stopping import Until


def trials_that_count(record: Record, point: str, files: PointFiles) -> int:
    """Return how many trials count at a point. Rows past an early stop were only in flight, and do not."""
    if (until := record.until) is None or not record.detectors_at(point):
        return record.trials
    runs, ids = [], [found.id_at(point) for found in record.detectors_at(point)]
    for detector_id in ids:
        rows = files.read(summary.COUNT_READS, detector_id)
        unbroken = int((rows["trial"].to_numpy() == np.arange(len(rows))).sum())
        runs.append(np.array(summary.counts(rows, record.keys(point)))[:, :unbroken])
    length = min(record.trials, *(run.shape[1] for run in runs))
    if targets := [target for target in targets_in(record.metric) if target in record.p_fa]:
        count = until.next_look(0)
        while count < length and not is_met(until, targets[0], files, ids, count):
            count = until.next_look(count)
    else:
        count = until.first_stop(*np.stack([run[:, :length] for run in runs], axis=1)) or length
    files.release()
    return min(count, length)


def is_met(until: Until, p_fa: float, files: PointFiles, detector_ids: Iterable[str], trials: int) -> bool:
    """Apply a rule to the detectors' P_MD at a false-alarm rate, on so many of their first stored trials.

    The run and the summary both ask this, so they agree. A detector with a failed trial has no such P_MD however many
    trials follow, so it does not hold the point.
    """
    for detector_id in detector_ids:
        rows = summary.first_rows(files, detector_id, trials, [])
        if rows["misses"].null_count == 0:
            ranking = StoredScores(files, detector_id, rows).ranking()
            if not ranking.has_both_sides:
                return False
            found = p_md_at(ranking, p_fa=p_fa, stops_on_width=until.width is not None)
            if not until.met_at(found.estimate, ranking.active.size):
                return False
    return True
