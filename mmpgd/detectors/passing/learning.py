"""Expectation propagation that learns how wrong the stored statistics are: the scheme of ``amp-robust``."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.passing.cavities import Cavities, Sites, leading_directions
from mmpgd.detectors.passing.doubted import Doubted, Products
from mmpgd.detectors.passing.errors import LADDERS, Errors
from mmpgd.detectors.passing.loop import Posterior
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Real, largest

WIDE = Errors(phase=5, angle=4, moved=3)
"""The start. Under too narrow a prior the active devices are never seen, and so neither are their errors."""
EVIDENCE_OF_ERROR = 3.0
"""Each kind of error must explain the observation better than its absence by this many nats."""
EVIDENCE_OF_CHANGE = 0.5
"""And a rung better than the present one by this many, so that near-ties do not alternate."""
NOISE_STANDARD_ERRORS = 3.0
"""The stated noise variance is kept unless the estimate is this far from it."""
QUIETEST = 1e-9
"""The least noise variance, over Y's power. Below it, taking a site out of the covariance would cancel too much."""
PATIENCE = 12
"""After this many rounds the steps shrink, which ends oscillations."""


class Learning:
    """A ``Scheme`` on a model with unit-norm pilots, in antenna coordinates.

    Args:
        rate: the activity rate to start from.
        count: K, if it is known.
    """

    def __init__(self, model: Model, *, rate: float, count: int | None, damping: float, start: Errors = WIDE) -> None:
        self._least_noise = QUIETEST * float(np.mean(np.abs(model.received) ** 2))
        model = replace(model, noise_variance=max(model.noise_variance, self._least_noise))
        directions = leading_directions(model, rate)
        self.errors = start
        self._prior, self._stated, self._count = Doubted(model, directions), model.noise_variance, count
        moments = self._prior.second_moments(start)
        self.sites = Sites(model, directions, np.zeros_like(model.mean), rate * moments)
        self._ceiling, self._damping = 2 * moments, damping
        self._round = self._last_change = 0
        self._log_odds = np.zeros(len(model.mean))

    @property
    def steady(self) -> bool:
        return self._round > self._last_change + 1

    def observe(self) -> Cavities:
        self._round += 1
        return self.sites.cavities()

    def denoise(self, seen: Cavities, rate: float) -> Posterior[Real]:
        products = self._prior.products(seen, self.errors.neighbours("angle")[-1])
        if self._round > 1:
            self._learn_errors(seen, products, rate)
        terms = self._prior.terms(seen, products, np.arange(len(self._log_odds)), self.errors)
        ratios, weights, turns = self._prior.integrate(terms, self.errors)
        self._log_odds = ratios + (logit(rate) if self._count is None else prior_given_count(ratios, self._count, rate))
        channels, variance = self._prior.moments(seen, terms, weights * expit(self._log_odds)[:, None], turns)
        return Posterior(self._log_odds, channels, variance)

    def absorb(self, seen: Cavities, posterior: Posterior[Real]) -> None:
        share = self._damping * min(1, PATIENCE / self._round)
        self.sites.match(seen, posterior.channels, posterior.spread, self._ceiling, share)
        self._learn_noise()

    def _learn_noise(self) -> None:
        """Take one step of Fisher scoring, in which the noise falls by at most 5 dB."""
        sites = self.sites
        now, information = sites.noise_variance, sites.noise_information
        estimate = now * (1 + max(sites.noise_score / information, -0.7))
        if information * ((estimate - self._stated) / now) ** 2 < NOISE_STANDARD_ERRORS**2:
            estimate = self._stated
        sites.noise_variance = max(estimate, self._least_noise or self._stated)
        if abs(math.log(sites.noise_variance / now)) > 0.1:
            self._last_change = self._round

    def _learn_errors(self, seen: Cavities, products: Products, rate: float) -> None:
        """On each ladder in turn, move to the nearby rung with the most evidence, Σ log(1 + odds).

        Devices that are surely silent add nothing to that sum, so only the likeliest are evaluated.
        """
        devices = largest(self._log_odds, int(2 * rate * len(self._log_odds)) + 10)
        for kind in LADDERS:
            options, evidence = self.errors.neighbours(kind), []
            widest = self._prior.terms(seen, products, devices, options[-1])
            for option in options:
                same = option.moved == options[-1].moved
                ratios = self._prior.integrate(
                    widest if same else self._prior.terms(seen, products, devices, option), option
                )[0]
                bias = EVIDENCE_OF_CHANGE * (option == self.errors) - EVIDENCE_OF_ERROR * (getattr(option, kind) > 0)
                evidence.append(np.logaddexp(0, ratios + logit(rate)).sum() + bias)
            if (best := options[int(np.argmax(evidence))]) != self.errors:
                self.errors, self._last_change = best, self._round


def prior_given_count(ratios: Real, count: int, rate: float) -> float:
    """Return the prior log-odds at which the activity probabilities add up to about K.

    A weak pull toward the rate's own log-odds keeps it finite where no device is in doubt.
    """
    prior = start = float(logit(rate))
    for _ in range(30):
        on = expit(ratios + prior)
        step = (count - on.sum() - 0.1 * (prior - start)) / (on @ (1 - on) + 0.1)
        prior += min(max(step, -2), 2)
        if abs(step) < 1e-3:
            break
    return prior
