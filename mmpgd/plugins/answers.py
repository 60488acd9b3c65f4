"""What a user's detector may return."""

import dataclasses

import numpy as np

from mmpgd.numerics.arrays import Real
from mmpgd.problem import Detection
from mmpgd.validation import InputError


def as_detection(answer: object, n_devices: int) -> Detection:
    """Accept a ``Detection``, or its scores alone as a list, a row or a column. The result is a checked copy.

    >>> as_detection([[0.1], [0.9]], 2).scores
    array([0.1, 0.9])
    """
    if isinstance(answer, Detection):
        detection = Detection(**{field.name: getattr(answer, field.name) for field in dataclasses.fields(Detection)})
    else:
        several = isinstance(answer, tuple) and any(hasattr(part, "__len__") for part in answer)
        if several or not hasattr(answer, "__len__") or isinstance(answer, str | dict):
            raise InputError(
                f"a detector must return its scores, or mmpgd.Detection(scores), not {type(answer).__name__}"
            )
        scores = np.asarray(answer)
        detection = Detection(scores.reshape(-1) if scores.size in (0, *scores.shape) else scores)
    if len(detection.scores) != n_devices:
        raise InputError(
            f"the detector returned {len(detection.scores)} scores for {n_devices} devices. "
            "If those are the devices that it found, return 1 for each of them and 0 for the others."
        )
    return detection


def same_scores(one: Real, other: Real) -> bool:
    """Say whether two calls agree but for rounding, which another process or a GPU may do otherwise."""
    return bool(np.allclose(one, other, rtol=1e-6, atol=1e-9 * np.abs(one).max()))
