"""Expectation propagation that learns how wrong the stored statistics are: the scheme of ``amp-robust``."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Sites, leading_directions
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.interpolation import Interpolation
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.detectors.message_passing.mismatch_grid import GRIDS, Mismatch
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior, Products
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, largest

WIDE_START = Mismatch(phase=5, angle=4, moved=3)
"""The start. Under too narrow a prior the active devices are never seen, and so neither are their errors."""
EVIDENCE_OF_ERROR = 3.0
"""Each kind of error must explain the observation better than its absence by this many nats."""
EVIDENCE_OF_CHANGE = 0.5
"""And a rung better than the present one by this many, so that near-ties do not alternate."""
WIDE_PHASE = 4
"""From this rung on, right phases get no such advantage. Trusted too early, they would confirm themselves, since the
devices whose phases happen to fit are then taken as the active ones."""
NOISE_STANDARD_ERRORS = 3.0
"""The stated noise variance is kept unless the estimate is this far from it."""
LEAST_NOISE = 1e-9
"""The least noise variance, over Y's power. Below it, taking a site out of the covariance would cancel too much."""
ROUNDS_AT_FULL_STEP = 12
"""After this many rounds the steps shrink, which ends oscillations."""


@dataclass(frozen=True, eq=False)
class AccessPoint:
    """The antennas on which each device has one isotropic power. Without link gains, that is all of them.

    Args:
        ceiling: for each device, the bound on its sites' variances, (N, D + 1).
    """

    prior: MismatchPrior
    sites: Sites
    ceiling: Real


Moments = list[tuple[Complex, Real]]
"""For each access point, the posterior mean and variances of the channel, given each candidate signature."""


class MismatchEp:
    """A ``Scheme`` on a model whose signatures have unit norm, in antenna coordinates.

    Each candidate signature has a site at each access point. Its log-likelihood ratio is the sum over the access
    points, and ``Candidates`` turns those of a device's signatures into the device's.

    Args:
        rate: the activity rate to start from.
        count: K, if it is known.
        candidates: the devices' signatures.
        link_gains: as in ``Pool``.
    """

    def __init__(
        self,
        model: Model,
        *,
        rate: float,
        count: int | None,
        damping: float,
        start: Mismatch,
        candidates: Candidates,
        link_gains: Real | None,
    ) -> None:
        self._least_noise = LEAST_NOISE * float(np.mean(np.abs(model.received) ** 2))
        model = replace(model, noise_variance=max(model.noise_variance, self._least_noise))
        has_means = bool(model.mean.any())
        possible = {"phase": has_means, "angle": has_means, "moved": len(model.structured) > 0, "gain": True}
        self._kinds = [kind for kind in GRIDS if possible[kind]]
        self.mismatch = Mismatch(**{kind: getattr(start, kind) for kind in self._kinds})
        self.candidates = candidates
        self._interpolation = Interpolation.of(self.candidates)
        self.impulses = Impulses(model.received)
        self.access_points = [self._access_point(part, rate) for part in model.by_access_point(link_gains)]
        self._stated, self._count, self._damping = model.noise_variance, count, damping
        self._round = self._last_change = 0
        self._log_odds = np.zeros(len(model.mean))

    def _access_point(self, model: Model, rate: float) -> AccessPoint:
        directions, candidates = leading_directions(model, rate), self.candidates
        prior = MismatchPrior(model, directions)
        prior.owners, moments = candidates.owners, prior.second_moments(self.mismatch)
        mean = np.zeros((len(candidates.owners), len(directions)), dtype=np.complex128)
        variance = rate * candidates.prior_probability * moments[candidates.owners]
        return AccessPoint(
            prior, Sites(replace(model, pilots=candidates.rows.T), directions, mean, variance), 2 * moments
        )

    @property
    def sites(self) -> Sites:
        """Those of the first access point. All have the same noise variance."""
        return self.access_points[0].sites

    @property
    def steady(self) -> bool:
        return self._round > self._last_change + 1 and self.candidates.confirmed

    def decouple(self) -> list[Cavities]:
        self._round += 1
        if (change := self.candidates.update()) is not None:
            for point in self.access_points:
                point.sites.select(self.candidates.rows, *change)
                point.prior.owners = self.candidates.owners
        all_sites = [point.sites for point in self.access_points]
        for sites in all_sites:
            sites.solve()
        if (self.impulses.found or self._round % 3 == 1) and self.impulses.remove(all_sites):
            self._last_change = self._round - 1
        cavities = [sites.cavities(solved=True) for sites in all_sites]
        if self.candidates.exclusive and self._round > 1:  # At first all sites are small, and hide nothing.
            for sites, own in zip(all_sites, cavities, strict=True):
                sites.remove_own_sites(own, self.candidates.bounds)
        return cavities

    def denoise(self, cavities: list[Cavities], rate: float) -> Posterior[Moments]:
        candidates, points = self.candidates, self.access_points
        widest = self.mismatch.neighbours("angle")[-1]
        parts = [(one.prior, own, one.prior.products(own, widest)) for one, own in zip(points, cavities, strict=True)]
        if self._round > 1:
            self._learn_mismatch(parts, rate)
        rows = np.arange(len(candidates.owners))
        terms = [prior.terms(own, products, rows, self.mismatch) for prior, own, products in parts]
        found = [part[0].integrate(own, self.mismatch) for part, own in zip(parts, terms, strict=True)]
        each = np.sum([own[0] for own in found], axis=0)
        ratios = candidates.device_ratios(each, rows)
        self._log_odds = ratios + (logit(rate) if self._count is None else prior_given_count(ratios, self._count, rate))
        active = candidates.weigh(each, ratios, expit(self._log_odds))[:, None]
        moments = [
            prior.moments(own, own_terms, weights * active, phase_rotations)
            for (prior, own, _), own_terms, (_, weights, phase_rotations) in zip(parts, terms, found, strict=True)
        ]
        self._channels = moments[0][0] if len(moments) == 1 else np.hstack([mean for mean, _ in moments])
        if candidates.chosen is not None:
            self._channels = self._channels * candidates.chosen[:, None]
        return Posterior(self._log_odds, candidates.sum_by_device(self._channels), moments)

    def update(self, cavities: list[Cavities], posterior: Posterior[Moments]) -> None:
        damping = self._damping * min(1, ROUNDS_AT_FULL_STEP / self._round)
        for point, own, (mean, variance) in zip(self.access_points, cavities, posterior.variance, strict=True):
            point.sites.match(
                own, mean, variance, point.ceiling[self.candidates.owners], damping, self.candidates.chosen
            )
        self._learn_noise()
        if self._interpolation is not None and self._round > 2:
            all_sites = [point.sites for point in self.access_points]
            self._interpolation.refine(all_sites, self._channels, np.flatnonzero(self._log_odds > 0), damping)

    def signal(self) -> Complex:
        """Return the last estimate of Y without its noise."""
        return self.candidates.rows.T @ self._channels

    def observed(self) -> Complex:
        """Return each device's r_n for its likeliest signature, at the first access point, (N, M)."""
        return self.sites.observed(self.sites.cavities())[self.candidates.best]

    def _learn_noise(self) -> None:
        """Take one step of Fisher scoring, in which the noise falls by at most 5 dB."""
        now, all_sites = self.sites.noise_variance, [point.sites for point in self.access_points]
        information = sum(sites.noise_information for sites in all_sites)
        score = sum(sites.noise_score for sites in all_sites) + now * self.impulses.removed_precision
        estimate = now * (1 + max(score / information, -0.7))
        if information * ((estimate - self._stated) / now) ** 2 < NOISE_STANDARD_ERRORS**2:
            estimate = self._stated
        estimate = max(estimate, self._least_noise or self._stated)
        for sites in all_sites:
            sites.noise_variance = estimate
        if abs(math.log(estimate / now)) > 0.1:
            self._last_change = self._round

    def _learn_mismatch(self, parts: list[tuple[MismatchPrior, Cavities, Products]], rate: float) -> None:
        """On each ladder in turn, move to the nearby rung with the most evidence, Σ log(1 + odds).

        Devices that are surely silent add nothing to that sum, so only the likeliest are evaluated.
        """
        rows = self.candidates.rows_of(largest(self._log_odds, int(2 * rate * len(self._log_odds)) + 10))
        for kind in self._kinds:
            options = self.mismatch.neighbours(kind)
            each = np.zeros((len(options), len(rows)))
            for prior, cavities, products in parts:
                widest = prior.terms(cavities, products, rows, options[-1])
                for total, option in zip(each, options, strict=True):
                    terms = (
                        widest if option.moved == options[-1].moved else prior.terms(cavities, products, rows, option)
                    )
                    total += prior.integrate(terms, option)[0]
            evidence = np.logaddexp(0, self.candidates.device_ratios(each, rows) + logit(rate)).sum(1)
            bias = [
                EVIDENCE_OF_CHANGE * (one == self.mismatch) - EVIDENCE_OF_ERROR * (getattr(one, kind) > 0)
                for one in options
            ]
            if kind == "phase" and self.mismatch.phase >= WIDE_PHASE:
                bias[0] = -EVIDENCE_OF_ERROR
            if (best := options[int(np.argmax(evidence + bias))]) != self.mismatch:
                self.mismatch, self._last_change = best, self._round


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
