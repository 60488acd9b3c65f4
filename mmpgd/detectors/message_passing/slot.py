"""One observation in the units of expectation propagation, and what is known before it.

In these units each device's signatures have unit norm on a subcarrier, and the first slot's noise has unit variance.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mmpgd.detectors.base import ACTIVITY_GUESS, known_rate, signatures_of
from mmpgd.detectors.message_passing.loop import signature_norms
from mmpgd.detectors.message_passing.population import Population
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.problem import Problem

LEAST_NOISE = 1e-9
"""The least noise variance, over Y's power. Below it, taking a site out of the covariance would cancel too much."""
OUTLIERS = 0.002
"""The probability that a channel does not follow even a well-known profile."""


@dataclass(frozen=True, eq=False)
class Slot:
    """An observation.

    Args:
        signatures: on each of the P subcarriers, (P, L, N, Q).
        sends: as in ``Pool``.
        received: Y, (P, L, M).
        noise_variance: the stated σ², but at least ``least_noise``.
        count: K, if it is known.
        rate: K / N or the activity rate, if either is known.
    """

    signatures: Complex
    sends: str
    received: Complex
    noise_variance: float
    least_noise: float
    count: int | None
    rate: float | None


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What a pool has stored, and what earlier slots have taught.

    Args:
        weight: the probability that each device's channel follows its profile, (N,).
        shift: what is added to each device's prior log-odds of being active, (N,).
        rate: the activity rate to start from, where the slot has none.
        population: that of a single access point. With None, it is taken from the profiles.
        level_counts: how many samples had each pair of the population's levels.
        share_evidence: that for each share of wrong profiles.
    """

    profiles: Profiles
    weight: Real
    shift: Real
    rate: float = ACTIVITY_GUESS
    population: Population | None = None
    level_counts: Real | None = None
    share_evidence: Real | float = 0.0

    @classmethod
    def stored(cls, profiles: Profiles) -> Self:
        """Return what is known before the first slot."""
        known = profiles.known()
        return cls(profiles, np.where(known, 1 - OUTLIERS, 0), np.zeros(len(known)))


class Units:
    """Converts the problems of one cell, whose first slot is given.

    Attributes:
        scale: what multiplies each device's channel, (N,).
    """

    def __init__(self, first: Problem) -> None:
        pool, P = first.pool, first.pool.subcarriers
        norms = signature_norms(pool) / math.sqrt(P)
        signatures = signatures_of(pool) / norms[:, None]
        self._signatures = signatures.reshape(P, -1, *signatures.shape[1:])
        self._unit = math.sqrt(max(first.noise_variance, _least_noise(first)))
        self.scale: Real = norms / self._unit

    def slot(self, problem: Problem) -> Slot:
        """Return a problem without its statistics."""
        least = _least_noise(problem) or problem.noise_variance
        return Slot(
            signatures=self._signatures,
            sends=problem.pool.sends,
            received=problem.received.reshape(*self._signatures.shape[:2], -1) / self._unit,
            noise_variance=max(problem.noise_variance, least) / self._unit**2,
            least_noise=least / self._unit**2,
            count=problem.n_active,
            rate=known_rate(problem),
        )

    def knowledge(self, problem: Problem) -> Knowledge:
        """Return the statistics of a problem's pool."""
        return Knowledge.stored(Profiles.stored(problem.pool, self.scale, problem.received.shape[1]))


def _least_noise(problem: Problem) -> float:
    return LEAST_NOISE * float(energy(problem.received.ravel())) / problem.received.size
