"""Expectation propagation in one slot, where each device has its own profile or else is one of the population."""

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.online.population import Population, PopulationPrior
from mmpgd.detectors.online.profiles import ProfilePrior, Profiles, group_energies, group_sizes
from mmpgd.detectors.passing.cavities import Cavities, Sites
from mmpgd.detectors.passing.learning import NOISE_STANDARD_ERRORS, PATIENCE, prior_given_count
from mmpgd.detectors.passing.loop import Posterior
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Real

SUDDEN_CHANGES = np.array([0, 0.1, 0.3, 0.6, 0.95])
"""The shares of all profiles that may have become wrong at once, as when a stored pool is out of date."""
EVIDENCE_OF_SUDDEN_CHANGE = 5.0
"""In nats."""


class Mixture:
    """A ``Scheme`` on a model with unit-norm pilots. The model's own statistics are not used.

    Args:
        trust: the prior probability that a device's channel follows its profile, (N,).
        rate: the activity rate to start from.
        count: K, if it is known.

    Attributes:
        seen: the last cavities.
        profile_ratio, population_ratio: their log-likelihood ratios under the two hypotheses, (N,).
        prior_log_odds: of being active.
        sudden_change: the share of the profiles that this slot shows to be wrong, beyond what ``trust`` expects.
    """

    seen: Cavities
    profile_ratio: Real
    population_ratio: Real

    def __init__(
        self,
        model: Model,
        profiles: Profiles,
        population: Population,
        trust: Real,
        *,
        rate: float,
        count: int | None,
        damping: float,
    ) -> None:
        self._directions, self._trust, self._count, self._damping = population.directions, trust, count, damping
        self._profiles = ProfilePrior(profiles, self._directions)
        self.population = PopulationPrior(population, model.received)
        moments = trust[:, None] * self._profiles.second_moments()
        moments += (1 - trust[:, None]) * self.population.second_moments()
        self.sites = Sites(model, self._directions, np.zeros_like(model.mean), rate * moments)
        self._ceiling, self._stated_noise = 2 * moments, model.noise_variance
        self._round, self.steady = 0, True
        self.prior_log_odds = self.sudden_change = 0.0

    def observe(self) -> Cavities:
        self._round += 1
        self.seen = self.sites.cavities()
        return self.seen

    def denoise(self, seen: Cavities, rate: float) -> Posterior[Real]:
        own, common = self._profiles.estimate(seen), self.population.estimate(seen)
        self.profile_ratio, self.population_ratio = own.log_ratio, common.log_ratio
        trust = (1 - SUDDEN_CHANGES[:, None]) * self._trust
        with_profile = np.log(trust) + own.log_ratio
        options = np.logaddexp(with_profile, np.log1p(-trust) + common.log_ratio)
        evidence = np.logaddexp(0, options + logit(rate)).sum(1) - EVIDENCE_OF_SUDDEN_CHANGE * (SUDDEN_CHANGES > 0)
        best = int(evidence.argmax())
        ratios, self.sudden_change = options[best], float(SUDDEN_CHANGES[best])
        self.prior_log_odds = logit(rate) if self._count is None else prior_given_count(ratios, self._count, rate)

        log_odds = ratios + self.prior_log_odds
        active = expit(log_odds)
        self.population.learn(active)
        first = (active * np.exp(with_profile[best] - ratios))[:, None]
        second = active[:, None] - first
        along, rest = first * own.along + second * common.along, first * own.rest + second * common.rest
        power = first * own.power + second * common.power
        variance = np.maximum(power - group_energies(along, rest) / group_sizes(self._directions), 0)
        return Posterior(log_odds, rest + along @ self._directions.T, variance)

    def absorb(self, seen: Cavities, posterior: Posterior[Real]) -> None:
        sites = self.sites
        damping = self._damping * min(1, PATIENCE / self._round)
        sites.match(seen, posterior.channels, posterior.spread, self._ceiling, damping)
        # A step of Fisher scoring for the noise variance. The stated one is kept unless the data contradict it.
        before = sites.noise_variance
        after = before * max(1 + sites.noise_score / sites.noise_information, 0.5)
        standard_errors = abs(after - self._stated_noise) / before * sites.noise_information**0.5
        sites.noise_variance = after if standard_errors > NOISE_STANDARD_ERRORS else self._stated_noise
        sites.noise_variance = max(sites.noise_variance, self._stated_noise / 100)
        self.steady = 0.9 < sites.noise_variance / before < 1.1
