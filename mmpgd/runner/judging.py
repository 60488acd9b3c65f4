"""The one comparison of stored trials with the same trials computed again."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from mmpgd.sweep.agreement import same_draw, same_outcome, same_ranking
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Trial
from mmpgd.sweep.user_metric import UserMetric

T = TypeVar("T")

TRIALS = 3
"""A check has a trial at every point, and at least so many in all. A difference is computed so many more times."""
METRIC_TOLERANCE = 1e-4
"""A metric may be computed from scores in single precision."""


class Finding(enum.Enum):
    """What a comparison has shown."""

    SAME = enum.auto()
    DIFFERENT = enum.auto()
    UNREPEATABLE = enum.auto()
    """Two computations in one process differ too, so a difference means nothing."""
    FAILED = enum.auto()
    """The detector raises each time on a trial that it has passed before."""
    UNKNOWN = enum.auto()
    """No trial could be compared."""


class Verdict(NamedTuple):
    """A finding, and the words for a message."""

    finding: Finding
    detail: str = ""


@dataclass(frozen=True)
class Sample:
    """A trial to compute, with the detectors as they run at its point, and what is expected of it."""

    point: Point
    trial: int
    entries: tuple[Entry, ...]
    expected: Trial
    metrics: tuple[UserMetric, ...] = ()


Compute = Callable[[Sample], Trial]


def spread(items: Sequence[T]) -> list[T]:
    """Pick ``TRIALS`` items from the first to the last. Of too few, some come twice.

    >>> spread(range(9)), spread("ab")
    ([0, 4, 8], ['a', 'a', 'b'])
    """
    return [items[index * (len(items) - 1) // (TRIALS - 1)] for index in range(TRIALS)]


class Comparison(NamedTuple):
    """What is compared of a trial.

    Args:
        same: whether a computed trial gives all that was expected.
        alike: whether two computations agree but for rounding.
        of_detector: whether the first detector's answer is compared. It shows nothing if it fails, or saw another draw.
    """

    same: Callable[[Trial, Trial], bool]
    alike: Callable[[Trial, Trial], bool]
    of_detector: bool

    def judge(self, samples: Sequence[Sample], compute: Compute) -> Verdict:
        """Compute the samples, up to the first that differs."""
        verdict = Verdict(Finding.UNKNOWN)
        for sample in samples:
            expected, found = sample.expected, compute(sample)
            repeats = (compute(one) for one in [sample] * TRIALS)
            if error := self._error(found):
                if "time limit" not in error and all(map(self._error, repeats)):
                    return Verdict(Finding.FAILED, error)
                verdict = verdict if verdict.finding is Finding.SAME else Verdict(Finding.UNKNOWN, error)
                continue
            if self.of_detector and expected.checksum not in (0, found.checksum):
                continue
            if not self.same(expected, found):
                rounds_otherwise = False
                for again in repeats:  # a random detector whose scores are 0 and 1 often repeats itself by chance
                    if not self.alike(found, again):
                        return Verdict(Finding.UNREPEATABLE)
                    rounds_otherwise |= _rounds_otherwise(found, again)
                if not (rounds_otherwise and self.alike(expected, found)):
                    return Verdict(Finding.DIFFERENT, f"trial {sample.trial} of point {sample.point.id}")
            verdict = Verdict(Finding.SAME)
        return verdict

    def _error(self, trial: Trial) -> str | None:
        error = trial.outcomes[0].error if self.of_detector else None
        return error and error.strip().splitlines()[-1]


def _rounds_otherwise(one: Trial, other: Trial) -> bool:
    """Rounding that changes from call to call can change the misses too, where two scores nearly tie."""
    pairs = ((a.scores, b.scores) for a, b in zip(one.outcomes, other.outcomes, strict=True))
    return any(a is not None and b is not None and not np.array_equal(a, b) for a, b in pairs)


def _same_scores(one: Trial, other: Trial) -> bool:
    return same_ranking(one.outcomes[0], other.outcomes[0])


def _same_answer(one: Trial, other: Trial) -> bool:
    """Of a fit's first answer only the scores are kept, and no checksum."""
    return same_outcome(one.outcomes[0], other.outcomes[0]) if one.checksum else _same_scores(one, other)


def _same_draws(one: Trial, other: Trial) -> bool:
    pairs = zip(one.outcomes, other.outcomes, strict=False)
    return same_draw(one, other) and all(b.error is not None or same_ranking(a, b) for a, b in pairs)


def _same_values(one: Trial, other: Trial) -> bool:
    first, second = one.outcomes[0].metrics, other.outcomes[0].metrics
    return bool(second) and all(
        math.isclose(a, b, rel_tol=METRIC_TOLERANCE) for a, b in zip(first[0], second[0], strict=True)
    )


OUTCOMES = Comparison(
    _same_answer,
    _same_scores,
    of_detector=True,
)
"""For a detector, trained or not."""
DRAWS = Comparison(_same_draws, _same_draws, of_detector=False)
"""For a scenario: the draws, and the scores of built-in detectors, which show a change of the stored statistics too."""
VALUES = Comparison(_same_values, _same_values, of_detector=True)
"""For a user's metric."""
