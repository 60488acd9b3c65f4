"""What a user's detector may return."""

import contextlib
import dataclasses

import numpy as np

from mmpgd.numerics.arrays import Mask, Real
from mmpgd.problem import Detection
from mmpgd.validation import Extras, InputError, as_extras

FEWEST_DEVICES = 12
"""With fewer devices, true scores are too often in order by chance."""


def as_detection(answer: object, n_devices: int) -> Detection:
    """Accept a ``Detection``, or its scores alone as a list, a row or a column. The result is a checked copy.

    >>> as_detection([[0.1], [0.9]], 2).scores
    array([0.1, 0.9])
    """
    if isinstance(answer, Detection):
        values = {field.name: getattr(answer, field.name) for field in dataclasses.fields(Detection)}
        if not isinstance(answer.extras, Extras):  # a subclass's own field of that name may hold anything
            values["extras"] = None
            with contextlib.suppress(InputError):
                values["extras"] = as_extras(answer.extras)
        detection = Detection(**values)
    else:
        several = isinstance(answer, tuple) and any(getattr(p, "ndim", hasattr(p, "__len__")) for p in answer)
        if several or not hasattr(answer, "__len__") or isinstance(answer, str | dict):
            raise InputError(
                f"a detector must return its scores, or mmpgd.Detection(scores), not {type(answer).__name__}"
            )
        detection = Detection(answer)  # type: ignore[arg-type]
    if len(detection.scores) != n_devices:
        raise InputError(
            f"the detector returned {len(detection.scores)} scores for {n_devices} devices. "
            "If those are the devices that it found, return 1 for each of them and 0 for the others."
        )
    return detection


def same_scores(one: Real, other: Real) -> bool:
    """Say whether two calls agree but for rounding, which other threads, another process or a GPU may do otherwise.

    Rounding is taken to be that of single precision, since scores do not show in which precision they were computed.
    It grows with the terms of a sum, so a small score may move by a part of a typical one.

    >>> same_scores(np.array([-np.inf, 1, 0]), np.array([-np.inf, 1.00001, 1e-7])), same_scores(np.ones(2), np.ones(3))
    (True, False)
    """
    sizes = np.unique(np.abs(one[np.isfinite(one) & (one != 0)]))  # a mark such as -1e30 counts once
    typical = float(np.quantile(sizes, 0.9, method="lower")) if sizes.size else 0.0
    return one.shape == other.shape and bool(np.allclose(one, other, rtol=1e-4, atol=1e-5 * typical))


def mistaken_for_scores(scores: Real, active: Mask | None = None) -> str | None:
    """Say what is wrong if scores look like the devices' indices in some order, or have been sorted.

    Each device's rank is a fair score, and holds the same numbers as a list of indices. Only the active devices, where
    they are given, can tell the two apart.
    """
    N, steps = len(scores), np.sign(np.diff(np.unique(scores, return_inverse=True)[1]))
    if N >= 4 and scores.min() in (0, 1) and np.array_equal(np.sort(scores) - scores.min(), np.arange(N)):
        ranks = (scores - scores.min()).astype(np.intp)
        if active is None or _excess(ranks, active) < abs(_excess(np.argsort(ranks), active)) + 1:
            return (
                "returns a permutation of the devices' indices, which looks like a ranking, as from argsort or sort. "
                "Entry n must be the score of device n: return the values that were sorted."
            )
    elif abs(steps.sum()) == np.count_nonzero(steps) >= FEWEST_DEVICES:
        return "returns scores that are sorted. Entry n must be the score of device n: return them unsorted."
    return None


def _excess(ranks: np.ndarray, active: Mask) -> float:
    """Return by how many standard deviations of chance the active devices' ranks are high (Wilcoxon's rank sum)."""
    N, K = len(ranks), int(active.sum())
    return float(ranks[active].sum() - K * (N - 1) / 2) / (np.sqrt(K * (N - K) * (N + 1) / 12) or 1)
