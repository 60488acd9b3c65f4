"""The receiver that ``amp-online`` starts: it detects in one slot after another, and learns from each."""

from dataclasses import replace

import numpy as np

from mmpgd.detectors.online.learner import Learner
from mmpgd.detectors.online.threshold import FalseAlarmThreshold
from mmpgd.numerics.arrays import Complex
from mmpgd.numerics.native import one_thread
from mmpgd.problem import Detection, Pool, Problem, check_is_problem
from mmpgd.validation import InputError

SAME_PILOTS = 1e-10
"""The squared relative difference up to which two sequences are the same. Single precision stays below it."""


class Receiver:
    """Give the slots of one cell to ``detect``, in order. ``AmpOnline.start`` makes one, and explains the arguments.

    Attributes:
        slots_seen: how many slots it has been given.
    """

    def __init__(self, *, memory: int, false_alarm_rate: float | None, use_n_active: bool, use_stored: bool) -> None:
        self._memory, self._use_n_active, self._use_stored = memory, use_n_active, use_stored
        self._threshold = None if false_alarm_rate is None else FalseAlarmThreshold(false_alarm_rate)
        self._first: Problem | None = None
        self._learner: Learner | None = None
        self.slots_seen = 0

    def detect(self, problem: Problem) -> Detection:
        """Score every device by its log-odds of being active in this slot, and then learn from the slot.

        Args:
            problem: the next slot of the cell.

        Returns:
            The N log-odds, with the threshold and the channel estimates.

        Raises:
            InputError: if the slot has other pilots or sizes than the first. The receiver then stays as it was.
        """
        check_is_problem(problem)
        if not self._use_n_active:
            problem = replace(problem, n_active=None, activity_rate=None)
        if not self._use_stored:
            problem = replace(problem, pool=_without_statistics(problem.pool))
        with one_thread():
            if self._first is None or self._learner is None:
                self._first, self._learner = problem, Learner(problem, self._memory)
            elif cause := _difference(problem, self._first):
                raise InputError(f"amp-online learns one cell, and this slot {cause}. Call start() for another cell")
            found = self._learner.detect(problem)
        self.slots_seen += 1
        return found if self._threshold is None else replace(found, threshold=self._threshold.update(found.scores))

    @property
    def pool(self) -> Pool:
        """What it has learnt, as a new ``Pool`` in the units of the problems.

        A mean is a line of sight whose phase has no meaning. A device that has not been active yet has the
        population's covariance.
        """
        if self._learner is None:
            raise InputError("the receiver has no pool yet: give it a slot first, with receiver.detect(problem)")
        return self._learner.pool()


def _without_statistics(pool: Pool) -> Pool:
    return replace(pool, mean=None, isotropic=None, factors=None, link_gains=None)


def _difference(problem: Problem, first: Problem) -> str | None:
    """Say how a slot shows that it is not of the first slot's cell."""
    if (sizes := _sizes(problem)) != _sizes(first):
        return f"has {sizes}, but the earlier slots had {_sizes(first)}"
    for name in ("pilots", "signatures") if problem.pool is not first.pool else ():
        now, before = getattr(problem.pool, name), getattr(first.pool, name)
        if before is not None and (changed := _changed_device(now, before)) is not None:
            return f"has other {name} than the earlier slots, first for device {changed} (0-based)"
    return None


def _sizes(problem: Problem) -> str:
    pool, (L, M) = problem.pool, problem.received.shape
    signatures = "" if pool.signatures is None else f", Q = {pool.n_signatures} (sends {pool.sends})"
    subcarriers = "" if pool.subcarriers == 1 else f", P = {pool.subcarriers}"
    return f"L = {L}, N = {pool.n_devices}, M = {M}{signatures}{subcarriers}"


def _changed_device(now: Complex, before: Complex) -> int | None:
    changed = np.argwhere((np.abs(now - before) ** 2).sum(0) > SAME_PILOTS * (np.abs(before) ** 2).sum(0))
    return int(changed[0, 0]) if len(changed) else None
