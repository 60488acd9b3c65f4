"""The state of a receiver, and one slot's work on it: detect with the present profiles, and then update them."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mmpgd.detectors.base import ACTIVITY_GUESS, known_rate, signatures_of
from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.expectation_propagation import LEAST_NOISE
from mmpgd.detectors.message_passing.loop import pass_messages, signature_norms
from mmpgd.detectors.online.devices import Devices
from mmpgd.detectors.online.mixture import MixtureEp
from mmpgd.detectors.online.population import Population
from mmpgd.detectors.online.profiles import cavities_of
from mmpgd.detectors.online.steering import ArrayTest
from mmpgd.detectors.online.stored import as_profiles, as_statistics
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Real, energy
from mmpgd.problem import Detection, Pool, Problem

ITERATIONS = 40


class Learner:
    """Inside it the signatures have unit norm, and the first slot's noise has unit variance.

    Args:
        first: the first slot. Its pool's statistics, if it has any, are the profiles to start from.
        memory: how many samples a device keeps.
    """

    def __init__(self, first: Problem, memory: int) -> None:
        pool, M = first.pool, first.received.shape[1]
        norms = signature_norms(pool)
        self._pool, self._signatures = pool, signatures_of(pool) / norms[:, None]
        self._unit = math.sqrt(_noise_variance(first))
        self._scale = norms / self._unit
        self._channels_each = pool.n_signatures if pool.sends == "all" else 1
        self._rate, self._array_test = ACTIVITY_GUESS, ArrayTest(M)
        stored = as_profiles(pool, self._scale, M)
        self._devices = Devices(stored, memory)
        channels = (known_rate(first) or self._rate) * pool.n_devices * self._channels_each
        self._population = Population(first.received / self._unit, channels, stored)

    def detect(self, problem: Problem) -> Detection | None:
        """Detect, and learn. If message passing diverges, learn nothing and return None."""
        known, devices = known_rate(problem), self._devices
        model, candidates = self._model(problem), Candidates(self._signatures, self._pool.sends)
        rate, learn_rate = known or self._rate, known is None
        priors = devices.profiles, self._population, devices.profile_weight()
        slot = MixtureEp(model, candidates, *priors, rate=rate, count=problem.n_active, learn_rate=learn_rate)
        beliefs = pass_messages(
            model, slot, rate=rate, learn_rate=learn_rate, iterations=ITERATIONS, signal=slot.signal
        )
        if beliefs.diverged:
            return None
        if problem.n_active != 0:
            self._learn(slot, expit(beliefs.log_odds))
            self._rate = beliefs.rate
        array, sends_one = self._array_test.array, self._pool.sends == "one"
        ending = "converged" if beliefs.settled else "iteration-limit"
        return Detection(
            beliefs.log_odds,
            iterations=beliefs.iterations,
            converged=beliefs.settled,
            status=f"{ending}, array={array.name if array else 'unknown'}, moves={devices.moves}",
            threshold=0.0,
            channels=beliefs.channels / self._scale[:, None] if sends_one else None,
            signature=candidates.signature if sends_one and self._pool.signatures is not None else None,
        )

    def _model(self, problem: Problem) -> Model:
        """Return a slot in the learner's units, without any statistics."""
        N, M = len(self._scale), problem.received.shape[1]
        return Model(
            pilots=self._signatures[..., 0],
            received=problem.received / self._unit,
            noise_variance=_noise_variance(problem) / self._unit**2,
            mean=np.zeros((N, M), dtype=np.complex128),
            isotropic=np.zeros(N),
            structured=np.zeros(0, dtype=np.intp),
            factors=np.zeros((0, M, 0), dtype=np.complex128),
        )

    def _learn(self, slot: MixtureEp, active: Real) -> None:
        population, cavities = self._population, cavities_of(slot.cavities, slot.sent()[0][active > 0.5])
        deviation = np.sqrt(cavities.noise + population.spectrum)
        self._array_test.add(
            cavities.rest / deviation[:, -1:] + cavities.along / deviation[:, :-1] @ population.directions.T
        )
        self._devices.learn(slot, active, population, self._array_test.array)
        slot.population.add_counts_to(population)
        rows = slot.impulses.cleaned()
        channels = float(active.sum()) * self._channels_each * len(rows) / len(self._signatures)
        population.add_slot(rows, slot.sites.noise_variance, channels)

    def pool(self) -> Pool:
        """Return what has been learnt, in the units of the problems."""
        learnt = as_statistics(self._devices.profiles, self._devices.profile_weight(), self._population, self._scale)
        return replace(self._pool, **learnt)


def _noise_variance(problem: Problem) -> float:
    return max(
        problem.noise_variance, 100 * LEAST_NOISE * float(energy(problem.received.ravel())) / problem.received.size
    )
