"""Finds stored rows in which ties have favoured the answer.

Earlier releases gave every tie to the lower index, also in a user's scenario whose first devices are the active ones.
"""

import functools
import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.results.format import log
from mmpgd.results.stored_scores import StoredScores

DEVIATIONS = 4.5
"""Fair rows go this many standard deviations to one side about three times in a million."""


def warn_if_ties_were_unfair(rows: pa.Table, scores: StoredScores) -> None:
    """Hold the misses of one detector's rows against those expected with ties in a random order."""
    if not index_bias(scores) > 3:
        return
    counted = pc.and_(pc.is_valid(rows["misses"]), pc.is_null(rows["slot_misses"])).to_numpy()
    expected = variance = 0.0
    for part in scores.parts():
        lengths = scores.lengths[part.trials]
        for place, end, length in zip(part.trials, lengths.cumsum(), lengths, strict=True):
            if counted[place] and (K := int(scores.active[place])):
                own, active = part.scores[end - length : end], part.active[end - length : end]
                edge = np.sort(own)[-K]
                tied, places = int((own == edge).sum()), K - int((own > edge).sum())
                share = (own[active] == edge).sum() / tied  # the active devices in those places are hypergeometric
                expected += K - (own[active] > edge).sum() - places * share
                variance += places * share * (1 - share) * (tied - places) / max(tied - 1, 1)
    if (stored := pc.sum(rows["misses"].filter(counted)).as_py() or 0) < expected - DEVIATIONS * variance**0.5 - 1:
        _warn(scores.label(), stored, round(expected))


def index_bias(scores: StoredScores) -> float:
    """Return by how many standard deviations the active devices' mean index is below the middle. NaN without any."""
    active, lengths = scores.active.sum(), scores.lengths[scores.lengths > 0]
    if not (active and lengths.any()):
        return math.nan
    return float((0.5 - (scores.index_sum / active + 0.5) / lengths.mean()) * (12 * active) ** 0.5)


@functools.cache
def _warn(detector: str, stored: int, fair: int) -> None:
    log.warning(
        "%s is shown with %d misses at one point, where fair ties give about %d. An earlier release stored those rows, "
        "and gave ties to the first devices, which are the active ones here. Run the sweep with --recompute %s.",
        *(detector, stored, fair, detector),
    )
