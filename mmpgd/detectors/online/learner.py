"""The state of a receiver, and one slot's work on it: detect with what is known, and then learn from the slot."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from mmpgd.detectors.answer import answer
from mmpgd.detectors.base import ACTIVITY_GUESS
from mmpgd.detectors.message_passing.access_points import AccessPointTest
from mmpgd.detectors.message_passing.passes import detect_in_slot
from mmpgd.detectors.message_passing.population import LEVELS
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.message_passing.single_pass import DAMPING, ITERATIONS, Pass
from mmpgd.detectors.message_passing.slot import Knowledge, Slot, Units
from mmpgd.detectors.online.devices import Devices
from mmpgd.detectors.online.early_slots import EarlySlots
from mmpgd.detectors.online.persistence import Persistence
from mmpgd.detectors.online.shared_directions import SharedDirections
from mmpgd.detectors.online.steering import ArrayTest
from mmpgd.detectors.online.stored import as_statistics
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.problem import Detection, Pool, Problem

MOST_EVIDENCE = 15.0
"""With this many nats for the largest share of wrong profiles, the stored ones are given up. No more evidence than that
is kept in either direction, so that a sudden change is soon seen."""


class Learner:
    """It works in the units of the first slot.

    Args:
        first: the first slot. Its pool's statistics, if it has any, are the profiles to start from.
        memory: how many samples a device keeps.
    """

    def __init__(self, first: Problem, memory: int) -> None:
        pool, M = first.pool, first.received.shape[1]
        self._pool, self._units, self._memory = pool, Units(first), memory
        self._stored: Knowledge | None = self._units.knowledge(first)
        """What the pool says, until a slot has been learnt from."""
        self._channels_each = pool.subcarriers * (pool.n_signatures if pool.sends == "all" else 1)
        self._rate, self._array_test, self._persistence = ACTIVITY_GUESS, ArrayTest(M), Persistence(pool.n_devices)
        self._access_point_test = None if self._stored.weight.any() else AccessPointTest(M)
        self._early = EarlySlots()
        self._share_evidence: Real | float = 0.0
        self._start_from(self._stored.profiles)
        slot = self._units.slot(first)
        channels = (slot.rate or self._rate) * pool.n_devices * self._channels_each
        self._shared = SharedDirections(slot.received.reshape(-1, M), channels, self._stored.profiles)

    def _start_from(self, profiles: Profiles) -> None:
        self._devices, self._level_counts = Devices(profiles, self._memory), np.zeros((len(LEVELS), len(LEVELS)))

    def detect(self, problem: Problem) -> Detection:
        """Detect, and learn. If message passing diverges, learn nothing."""
        slot = self._units.slot(problem)
        knowledge = self._stored or self._knowledge(slot.rate or self._rate)
        last = detect_in_slot(slot, knowledge, iterations=ITERATIONS, damping=DAMPING)
        found = answer(problem, self._units, slot, last)
        if last.beliefs.diverged:
            return found
        if slot.count != 0:
            self._learn(slot, last)
            self._detect_again()
        mixture = last.scheme.mixture
        self._persistence.update(mixture.log_odds - mixture.prior_log_odds, last.beliefs.rate)
        array, stay = self._array_test.array, self._persistence.stay(self._rate)
        lasting = "" if stay is None else f", persistence={stay:.2f}"
        remembered = f"{lasting}, array={array.name if array else 'unknown'}, moves={self._devices.moves}"
        return replace(found, status=found.status + remembered)

    def _knowledge(self, rate: float) -> Knowledge:
        devices = self._devices
        return Knowledge(
            devices.profiles,
            devices.profile_weight(),
            self._persistence.shift(rate),
            rate,
            self._shared.population if devices.profiles.access_points == 1 else None,
            self._level_counts,
            self._share_evidence,
        )

    def _learn(self, slot: Slot, last: Pass) -> None:
        self._stored, self._rate, active = None, last.beliefs.rate, expit(last.beliefs.log_odds)
        self._early.add(slot, active)
        self._share_evidence = np.clip(evidence := last.scheme.mixture.share_evidence, -MOST_EVIDENCE, MOST_EVIDENCE)
        if evidence[-1] > max(MOST_EVIDENCE, *evidence[:-1]):
            self._devices.give_up_stored()
        (N, _, M), A = self._devices.profiles.columns.shape, len(last.scheme.subcarriers[0])
        if self._access_point_test is not None:
            self._access_point_test.add(*last.observed(last.declared()))
            if (found := self._access_point_test.access_points) != self._devices.profiles.access_points:
                self._start_from(Profiles.empty(N, 0, M, found))
        if self._devices.profiles.access_points != A:
            return
        population = self._shared.population if A == 1 else None
        if population is not None:
            cavities = last.samples(last.declared())[0][0].split_along(population.directions)
            deviation = np.sqrt(cavities.noise + population.spectrum)
            self._array_test.add(
                cavities.rest / deviation[:, -1:] + cavities.along / deviation[:, :-1] @ population.directions.T
            )
        self._devices.learn(last, self._early.seen - 1, active, population, self._array_test.array)
        last.scheme.mixture.levels.add_counts_to(self._level_counts)
        self._add_rows(slot, last, active)

    def _detect_again(self) -> None:
        """Detect in an early slot with what has been learnt since, if one is due, and replace its samples."""
        if (due := self._early.due()) is None:
            return
        number, slot = due
        knowledge = self._knowledge(slot.rate or self._rate)
        knowledge = replace(knowledge, shift=np.zeros_like(knowledge.shift))
        last = detect_in_slot(slot, knowledge, iterations=ITERATIONS, damping=DAMPING)
        if not last.beliefs.diverged and len(last.scheme.subcarriers[0]) == knowledge.profiles.access_points:
            self._devices.learn_again(last, number, expit(last.beliefs.log_odds))

    def _add_rows(self, slot: Slot, last: Pass, active: Real) -> None:
        """Give Y, without its impulses and its interferers, to the estimate of the shared directions."""
        parts: list[Complex] = []
        for impulses, sequences in zip(last.scheme.impulses, last.interference.sequences, strict=True):
            rows = impulses.cleaned()
            if sequences.size:
                basis = np.linalg.qr(sequences[impulses.symbol_noise == 0], mode="complete").Q
                rows = basis[:, sequences.shape[1] :].conj().T @ rows
            parts.append(rows)
        rows, (P, L, _) = np.vstack(parts), slot.received.shape
        channels = float(active.sum()) * self._channels_each * len(rows) / (P * L)
        self._shared.add_slot(rows, last.scheme.noise_variance, channels)

    def pool(self) -> Pool:
        """Return what has been learnt, in the units of the problems."""
        devices = self._devices
        learnt = as_statistics(devices.profiles, devices.profile_weight(), self._shared.population, self._units.scale)
        return replace(self._pool, **learnt)
