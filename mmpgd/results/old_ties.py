"""Finds stored rows in which ties have favoured the answer.

Earlier releases gave every tie to the lower index, also in a user's scenario whose first devices are the active ones.
"""

import functools
import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.results.format import log

DEVIATIONS = 4.5
"""Fair rows go this many standard deviations to one side about three times in a million."""


def warn_if_ties_were_unfair(rows: pa.Table) -> None:
    """Hold the misses of one detector's rows against those expected with ties in a random order."""
    rows = rows.select(["detector", "misses", "scores", "active", "slot_misses"])
    if not index_bias(rows) > 3:
        return
    rows = rows.filter(pc.and_(pc.is_valid(rows["misses"]), pc.is_null(rows["slot_misses"])))
    expected = variance = 0.0
    for scores, active in zip(rows["scores"].to_numpy(), rows["active"].to_numpy(), strict=True):
        if K := len(active):
            edge = np.sort(scores)[-K]
            tied, places = int((scores == edge).sum()), K - int((scores > edge).sum())
            share = (scores[active] == edge).sum() / tied  # the active devices in those places are hypergeometric
            expected += K - (scores[active] > edge).sum() - places * share
            variance += places * share * (1 - share) * (tied - places) / max(tied - 1, 1)
    if (stored := pc.sum(rows["misses"]).as_py() or 0) < expected - DEVIATIONS * variance**0.5 - 1:
        _warn(rows["detector"][0].as_py(), stored, round(expected))


def index_bias(rows: pa.Table) -> float:
    """Return by how many standard deviations the active devices' mean index is below the middle. NaN without any."""
    indices, devices = pc.list_flatten(rows["active"]).to_numpy(), pc.mean(pc.list_value_length(rows["scores"])).as_py()
    if not (len(indices) and devices):
        return math.nan
    return float((0.5 - (indices.mean() + 0.5) / devices) * (12 * len(indices)) ** 0.5)


@functools.cache
def _warn(detector: str, stored: int, fair: int) -> None:
    log.warning(
        "%s is shown with %d misses at one point, where fair ties give about %d. An earlier release stored those rows, "
        "and gave ties to the first devices, which are the active ones here. Run the sweep with --recompute %s.",
        *(detector, stored, fair, detector),
    )
