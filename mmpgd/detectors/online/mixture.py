"""Expectation propagation in one slot, where each device has its own profile or else is one of the population."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Sites
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.interpolation import Interpolation
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.detectors.message_passing.mismatch_learning import (
    NOISE_STANDARD_ERRORS,
    ROUNDS_AT_FULL_STEP,
    prior_given_count,
)
from mmpgd.detectors.online.population import Population, PopulationPrior
from mmpgd.detectors.online.profiles import ProfilePrior, Profiles, group_energies
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real

DAMPING = 0.6
LEAST_DEFLECTION = 3.0
"""Where the rate is unknown, an active device is at least this many standard deviations away from an inactive one.

Otherwise noise alone would be explained as well by many very weak devices, and the receiver would learn those."""
SUDDEN_CHANGES = np.array([0, 0.1, 0.3, 0.6, 0.95])
"""The shares of all profiles that may have become wrong at once, as when a stored pool is out of date."""
EVIDENCE_OF_SUDDEN_CHANGE = 5.0
"""In nats."""


class MixtureEp:
    """A ``Scheme`` on signatures of unit norm. The model's own pilots and statistics are not used.

    Args:
        trust: the prior probability that a device's channel follows its profile, (N,).
        rate: the activity rate to start from.
        count: K, if it is known.
        learn_rate: whether the rate is unknown too.

    Attributes:
        cavities: the last cavities, one for each candidate signature.
        profile_ratio, population_ratio: each device's log-likelihood ratio under the two hypotheses, (N,).
        prior_log_odds: of being active.
        sudden_change: the fraction of the profiles that this slot shows to be wrong, beyond the expected one.
    """

    cavities: Cavities
    profile_ratio: Real
    population_ratio: Real

    def __init__(
        self,
        model: Model,
        candidates: Candidates,
        profiles: Profiles,
        population: Population,
        profile_weight: Real,
        *,
        rate: float,
        count: int | None,
        learn_rate: bool,
    ) -> None:
        self._candidates, self._directions, self._profile_weight, self._count = (
            candidates,
            population.directions,
            profile_weight,
            count,
        )
        self._profiles = ProfilePrior(profiles, self._directions, population.spectrum)
        self._of_candidates = self._profiles.of(candidates.owners)
        weakest = LEAST_DEFLECTION * model.noise_variance if learn_rate else 0
        self.population, self.impulses = PopulationPrior(population, model.received, weakest), Impulses(model.received)
        moments = profile_weight[:, None] * self._profiles.second_moments() + np.outer(
            1 - profile_weight, population.spectrum
        )
        mean = np.zeros((len(candidates.owners), len(self._directions)), dtype=np.complex128)
        variance = rate * candidates.prior_probability * moments[candidates.owners]
        self.sites = Sites(replace(model, pilots=candidates.rows.T), self._directions, mean, variance)
        self._ceiling, self._stated_noise = 2 * moments, model.noise_variance
        self._interpolation = Interpolation.of(candidates)
        self._round = self._last_change = 0
        self.prior_log_odds = self.sudden_change = 0.0

    @property
    def steady(self) -> bool:
        return self._round > self._last_change and self._candidates.confirmed

    def decouple(self) -> Cavities:
        self._round += 1
        candidates, sites = self._candidates, self.sites
        if (change := candidates.update()) is not None:
            sites.select(candidates.rows, *change)
            self._of_candidates = self._profiles.of(candidates.owners)
        sites.solve()
        if (self.impulses.found or self._round % 3 == 1) and self.impulses.remove([sites]):
            self._last_change = self._round
        self.cavities = sites.cavities(solved=True)
        if candidates.exclusive and self._round > 1:
            sites.remove_own_sites(self.cavities, candidates.bounds)
        return self.cavities

    def denoise(self, cavities: Cavities, rate: float) -> Posterior[tuple[Complex, Real]]:
        candidates, owners = self._candidates, self._candidates.owners
        own, common = self._of_candidates.estimate(cavities), self.population.estimate(cavities)
        each = np.array([own.log_ratio, common.log_ratio])
        by_device = candidates.device_ratios(each, np.arange(len(owners)))
        self.profile_ratio, self.population_ratio = by_device
        priors = self._log_priors(by_device, rate)
        ratios = np.logaddexp(*(priors + by_device))
        self.prior_log_odds = logit(rate) if self._count is None else prior_given_count(ratios, self._count, rate)
        log_odds = ratios + self.prior_log_odds

        # A device that sends all its signatures follows the same hypothesis on all of them.
        joint = priors[:, owners] + (each if candidates.exclusive else by_device[:, owners])
        active = candidates.weigh(np.logaddexp(*joint), ratios, expit(log_odds))
        chosen = np.ones(len(owners)) if candidates.chosen is None else candidates.chosen
        self.population.learn(active * chosen)
        first = (active * expit(joint[0] - joint[1]))[:, None]
        second = active[:, None] - first
        along, rest = first * own.along + second * common.along, first * own.rest + second * common.rest
        power = first * own.power + second * common.power
        variance = np.maximum(power - group_energies(along, rest) / self.sites.sizes, 0)
        channels = rest + along @ self._directions.T
        self._channels: Complex = channels * chosen[:, None]
        return Posterior(log_odds, candidates.sum_by_device(self._channels), (channels, variance))

    def _log_priors(self, ratios: Real, rate: float) -> Real:
        """Return the log-probabilities of the two hypotheses (2, N), after the sudden change with the most evidence."""
        profile_weight = (1 - SUDDEN_CHANGES[:, None]) * self._profile_weight
        priors = np.array([np.log(profile_weight), np.log1p(-profile_weight)])
        evidence = np.logaddexp(0, np.logaddexp(*(priors + ratios[:, None])) + logit(rate)).sum(1)
        best = int((evidence - EVIDENCE_OF_SUDDEN_CHANGE * (SUDDEN_CHANGES > 0)).argmax())
        self.sudden_change = float(SUDDEN_CHANGES[best])
        return priors[:, best]

    def update(self, cavities: Cavities, posterior: Posterior[tuple[Complex, Real]]) -> None:
        sites, candidates = self.sites, self._candidates
        damping = DAMPING * min(1, ROUNDS_AT_FULL_STEP / self._round)
        sites.match(cavities, *posterior.variance, self._ceiling[candidates.owners], damping, candidates.chosen)
        self._learn_noise()
        if self._interpolation is not None and self._round > 2:
            self._interpolation.refine([sites], self._channels, np.flatnonzero(posterior.log_odds > 0), damping)

    def _learn_noise(self) -> None:
        """Take a step of Fisher scoring. The stated noise variance is kept unless the data contradict it."""
        sites, before, stated = self.sites, self.sites.noise_variance, self._stated_noise
        score = sites.noise_score + before * self.impulses.removed_precision
        after = before * max(1 + score / sites.noise_information, 0.5)
        standard_errors = abs(after - stated) / before * math.sqrt(sites.noise_information)
        sites.noise_variance = max(after, stated / 100) if standard_errors > NOISE_STANDARD_ERRORS else stated
        if abs(math.log(sites.noise_variance / before)) > 0.1:
            self._last_change = self._round

    def signal(self) -> Complex:
        """Return the last estimate of Y without its noise."""
        return self._candidates.rows.T @ self._channels

    def sent(self) -> Indices:
        """Return the candidates that each device has sent if it was active, (1, N), or (Q, N) if it sends all."""
        candidates = self._candidates
        if candidates.exclusive:
            return candidates.best[None]
        return np.arange(len(candidates.owners)).reshape(len(self._profile_weight), -1).T
