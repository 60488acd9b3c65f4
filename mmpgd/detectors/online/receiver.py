"""The receiver that ``amp-online`` starts: it detects in one slot after another, and learns from each."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mmpgd.detectors.amp_robust import AmpRobust
from mmpgd.detectors.base import ACTIVITY_GUESS, known_rate
from mmpgd.detectors.online.devices import Devices
from mmpgd.detectors.online.paths import principal_rows
from mmpgd.detectors.online.population import Population
from mmpgd.detectors.online.profiles import Profiles
from mmpgd.detectors.online.scheme import Mixture
from mmpgd.detectors.online.steering import ArrayTest
from mmpgd.detectors.online.threshold import FalseAlarmThreshold
from mmpgd.detectors.passing.learning import QUIETEST
from mmpgd.detectors.passing.loop import pass_messages, pilot_norms
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Real, energy
from mmpgd.numerics.native import one_thread
from mmpgd.problem import Detection, Pool, Problem
from mmpgd.validation import InputError

ITERATIONS = 40
DAMPING = 0.6


class Receiver:
    """Give the slots of one cell to ``detect``, in order. ``AmpOnline.start`` makes one, and explains the arguments.

    Attributes:
        slots_seen: how many slots it has been given.
    """

    def __init__(self, *, memory: int, false_alarm_rate: float | None, use_n_active: bool, use_stored: bool) -> None:
        self._memory, self._use_n_active, self._use_stored = memory, use_n_active, use_stored
        self._threshold = None if false_alarm_rate is None else FalseAlarmThreshold(false_alarm_rate)
        self._cell: _Cell | None = None
        self.slots_seen = 0

    def detect(self, problem: Problem) -> Detection:
        """Score every device by its log-odds of being active in this slot, and then learn from the slot."""
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, such as realization.problem, not {type(problem).__name__}")
        if not self._use_n_active:
            problem = replace(problem, n_active=None, activity_rate=None)
        if self._cell is None:
            self._cell = _Cell(problem, self._memory, self._use_stored)
        self._cell.check(problem)
        with one_thread():
            found = self._cell.detect(problem)
        self.slots_seen += 1
        return found if self._threshold is None else replace(found, threshold=self._threshold.update(found.scores))

    @property
    def pool(self) -> Pool:
        """What it has learnt, as a new ``Pool`` in the units of the problems.

        A mean is a line of sight whose phase has no meaning. A device that has not been heard yet has the population's
        covariance.
        """
        if self._cell is None:
            raise InputError("the receiver has no pool yet: give it a slot first, with receiver.detect(problem)")
        return self._cell.pool()


class _Cell:
    """The state of a receiver. Inside it the pilots have unit norm, and the first slot's noise has unit variance."""

    def __init__(self, first: Problem, memory: int, use_stored: bool) -> None:
        pool, M = first.pool, first.received.shape[1]
        self._first, self._n_antennas, self._use_stored = pool, M, use_stored
        self._unit = math.sqrt(_noise_variance(first))
        norms = pilot_norms(pool.pilots)
        self._pilots, self._scale = pool.pilots / norms, norms / self._unit
        self._devices = Devices(self._profiles(pool if use_stored else Pool(pilots=pool.pilots)), memory)
        self._population, self._array_test, self._rate = Population(M), ArrayTest(M), ACTIVITY_GUESS
        signal = float(energy(first.received.ravel())) / self._unit**2 - first.received.size
        self._population.start_from(self._devices.profiles, signal, (known_rate(first) or self._rate) * pool.n_devices)

    def _profiles(self, pool: Pool) -> Profiles:
        profiles = Profiles.empty(
            pool.n_devices, 0 if pool.factors is None else pool.factors.shape[2], self._n_antennas
        )
        if pool.factors is not None:
            profiles.columns[:, :-1] = pool.factors.mT * self._scale[:, None, None]
        if pool.mean is not None:
            profiles.columns[:, -1] = pool.mean * self._scale[:, None]
        if pool.isotropic is not None:
            profiles.floor[:] = pool.isotropic * self._scale**2
        return profiles

    def check(self, problem: Problem) -> None:
        """Refuse a slot of another cell."""
        pilots, M = problem.pool.pilots, problem.received.shape[1]
        if (*pilots.shape, M) != (*self._pilots.shape, self._n_antennas):
            sizes = "L = {}, N = {} and M = {}".format
            earlier = sizes(*self._pilots.shape, self._n_antennas)
            cause = f"has {sizes(*pilots.shape, M)}, but the earlier slots had {earlier}"
        elif problem.pool is not self._first and (changed := self._changed_pilots(problem.pool)).size:
            cause = f"has other pilots than the earlier slots, first for device {changed[0]} (0-based)"
        else:
            return
        raise InputError(f"amp-online learns one cell, and this slot {cause}. Call start() again for another cell")

    def _changed_pilots(self, pool: Pool) -> Real:
        """Return the devices whose pilots differ by more than saving them in single precision explains."""
        first = self._first.pilots.T
        return np.flatnonzero(energy(pool.pilots.T - first) > 1e-10 * energy(first))

    def detect(self, problem: Problem) -> Detection:
        """Detect, and learn."""
        if problem.pool.signatures is not None or problem.pool.link_gains is not None:
            return self._without_learning(problem, "the pool has signatures or link gains")
        N, M = len(self._scale), self._n_antennas
        noise, known = _noise_variance(problem) / self._unit**2, known_rate(problem)
        rate = known or self._rate
        model = Model(
            self._pilots,
            problem.received / self._unit,
            noise,
            np.zeros((N, M), dtype=np.complex128),
            np.zeros(N),
            np.zeros(0, dtype=np.intp),
            np.zeros((0, M, 0), dtype=np.complex128),
        )
        devices, population = self._devices, self._population
        population.add_slot(model.received, noise, rate * N)
        scheme = Mixture(
            model, devices.profiles, population, devices.trust(), rate=rate, count=problem.n_active, damping=DAMPING
        )
        beliefs = pass_messages(model, scheme, rate=rate, learn_rate=known is None, iterations=ITERATIONS)
        if beliefs.diverged:
            return self._without_learning(problem, "message passing diverged")
        if problem.n_active != 0:
            self._learn(scheme, expit(beliefs.log_odds), rate * N)
        self._rate = beliefs.rate
        array, ending = self._array_test.array, "converged" if beliefs.settled else "iteration-limit"
        return Detection(
            beliefs.log_odds,
            iterations=beliefs.iterations,
            converged=beliefs.settled,
            status=f"{ending}, array={array.name if array else 'unknown'}, moves={devices.moves}",
            threshold=0.0,
            channels=beliefs.channels / self._scale[:, None],
        )

    def _learn(self, scheme: Mixture, active: Real, expected_count: float) -> None:
        population, seen = self._population, scheme.seen
        scheme.population.add_counts_to(population)
        population.correct_count(float(active.sum()) - expected_count)
        sure = active > 0.5
        spread = np.sqrt(seen.noise[sure] + population.spectrum)
        self._array_test.add(
            seen.rest[sure] / spread[:, -1:] + seen.along[sure] / spread[:, :-1] @ population.directions.T
        )
        self._devices.learn(scheme, active, population, self._array_test.array)

    def _without_learning(self, problem: Problem, reason: str) -> Detection:
        pool = problem.pool
        if not self._use_stored:
            pool = replace(pool, mean=None, isotropic=None, factors=None, link_gains=None)
        found = AmpRobust().detect(replace(problem, pool=pool))
        return replace(found, status=f"fallback to amp-robust, since {reason} ({found.status})")

    def pool(self) -> Pool:
        """Return the profiles in use, and the population's covariance for devices that have none to be trusted."""
        if self._first.signatures is not None or self._first.link_gains is not None:
            return self._first
        profiles, spectrum = self._devices.profiles, self._population.spectrum
        trust = self._devices.trust()[:, None, None]
        shared = (self._population.directions * np.sqrt(np.maximum(spectrum[:-1] - spectrum[-1], 0))).T
        own = np.sqrt(trust) * profiles.columns
        factors = principal_rows(np.concatenate([own[:, :-1], np.sqrt(1 - trust) * shared], axis=1), own.shape[1] - 1)
        return Pool(
            pilots=self._first.pilots,
            mean=own[:, -1] / self._scale[:, None],
            isotropic=(spectrum[-1] + trust.ravel() * (profiles.floor - spectrum[-1])) / self._scale**2,
            factors=factors.mT / self._scale[:, None, None],
        )


def _noise_variance(problem: Problem) -> float:
    return max(problem.noise_variance, 100 * QUIETEST * float(energy(problem.received.ravel())) / problem.received.size)
