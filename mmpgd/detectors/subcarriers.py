"""The answer of a detector that knows only one subcarrier, from its answers on each of them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mmpgd.likelihood.blocks import joined_channels
from mmpgd.problem import Detection, Problem

ADDED = "subcarriers added"
"""How the status of such an answer ends."""


def added(problem: Problem, parts: Sequence[Detection]) -> Detection:
    """Add the subcarriers' scores and thresholds, and join their channels. The iterations are the mean."""
    if len(parts) == 1:
        return parts[0]
    thresholds = [part.threshold for part in parts if part.threshold is not None]
    channels = [part.channels for part in parts if part.channels is not None]
    unsettled = [part for part in parts if not part.converged]
    status = Counter(part.status for part in unsettled or parts).most_common(1)[0][0]
    return Detection(
        np.sum([part.scores for part in parts], axis=0),
        iterations=round(sum(part.iterations for part in parts) / len(parts)),
        converged=not unsettled,
        status=f"{status}, scores of {len(parts)} {ADDED}",
        threshold=sum(thresholds) if len(thresholds) == len(parts) else None,
        channels=joined_channels(problem, channels) if len(channels) == len(parts) else None,
    )
