"""Expectation propagation in one slot, where each device follows its own profile or else the population's statistics.

With the weight w_n of its profile, an active device's channel (M,) has the prior

    w_n p_profile(h) + (1 − w_n) p_population(h).

``profiles.py`` and ``population.py`` give the likelihood ratio and the posterior moments under each hypothesis. The
device's likelihood ratio is their sum with the same weights.
"""

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities
from mmpgd.detectors.message_passing.expectation_propagation import ExpectationPropagation, Moments
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.detectors.online.population import Population, PopulationPrior
from mmpgd.detectors.online.profiles import ProfilePrior, Profiles, group_energies
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Indices, Real

DAMPING = 0.6
LEAST_DEFLECTION = 3.0
"""Where the rate is unknown, an active device is at least this many standard deviations away from an inactive one.

Otherwise noise alone would be explained as well by many very weak devices, and the receiver would learn those."""
SUDDEN_CHANGES = np.array([0, 0.1, 0.3, 0.6, 0.95])
"""The fractions of all profiles that may have become wrong at once, as when a stored pool is out of date."""
EVIDENCE_OF_SUDDEN_CHANGE = 5.0
"""A sudden change must explain the slot better by this many nats."""


class MixtureEp(ExpectationPropagation):
    """Expectation propagation with the mixture prior. The model's own pilots and statistics are not used.

    Args:
        profile_weight: w, the prior probability that a device's channel follows its profile, (N,).
        rate: the activity rate to start from.
        count: K, if it is known.
        learn_rate: whether the rate is unknown too.

    Attributes:
        cavities: the last cavities, one for each candidate signature.
        profile_ratio, population_ratio: each device's log-likelihood ratio under the two hypotheses, (N,).
        prior_log_odds: of being active.
        sudden_change: the fraction of the profiles that this slot shows to be wrong, beyond the expected one.
    """

    largest_noise_fall = 0.5
    rounds_after_change = 0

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
        super().__init__(model, candidates, count=count, damping=DAMPING, least_noise=model.noise_variance / 100)
        self._directions, self._profile_weight = population.directions, profile_weight
        self._profiles = ProfilePrior(profiles, self._directions, population.spectrum)
        self._select_priors()
        weakest = LEAST_DEFLECTION * model.noise_variance if learn_rate else 0
        self.population = PopulationPrior(population, model.received, weakest)
        moments = profile_weight[:, None] * self._profiles.second_moments()
        moments += np.outer(1 - profile_weight, population.spectrum)
        self._add_access_point(model, self._directions, moments, rate)
        self.prior_log_odds = self.sudden_change = 0.0

    def _select_priors(self) -> None:
        self._of_candidates = self._profiles.of(self.candidates.owners)

    def denoise(self, cavities: list[Cavities], rate: float) -> Posterior[Moments]:
        """Apply the mixture of the two hypotheses to the cavities of the one access point."""
        candidates, owners, (self.cavities,) = self.candidates, self.candidates.owners, cavities
        own, common = self._of_candidates.estimate(self.cavities), self.population.estimate(self.cavities)
        each = np.array([own.log_ratio, common.log_ratio])
        by_device = candidates.device_ratios(each, np.arange(len(owners)))
        self.profile_ratio, self.population_ratio = by_device
        priors = self._log_priors(by_device, rate)
        ratios = np.logaddexp(*(priors + by_device))
        self.prior_log_odds = self._prior_log_odds(ratios, rate)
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
        self._channels = channels * chosen[:, None]
        return Posterior(log_odds, candidates.sum_by_device(self._channels), [(channels, variance)])

    def _log_priors(self, ratios: Real, rate: float) -> Real:
        """Return the log-probabilities of the two hypotheses (2, N), after the sudden change with the most evidence."""
        profile_weight = (1 - SUDDEN_CHANGES[:, None]) * self._profile_weight
        priors = np.array([np.log(profile_weight), np.log1p(-profile_weight)])
        evidence = np.logaddexp(0, np.logaddexp(*(priors + ratios[:, None])) + logit(rate)).sum(1)
        best = int((evidence - EVIDENCE_OF_SUDDEN_CHANGE * (SUDDEN_CHANGES > 0)).argmax())
        self.sudden_change = float(SUDDEN_CHANGES[best])
        return priors[:, best]

    def sent(self) -> Indices:
        """Return the candidates that each device has sent if it was active, (1, N), or (Q, N) if it sends all."""
        candidates = self.candidates
        if candidates.exclusive:
            return candidates.best[None]
        return np.arange(len(candidates.owners)).reshape(len(self._profile_weight), -1).T
