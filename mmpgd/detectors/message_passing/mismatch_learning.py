"""Expectation propagation that learns the mismatch of the stored statistics: the scheme of ``amp-robust``.

Each device has the prior of ``mismatch_prior.py``. Its parameters θ are one value from each grid of
``mismatch_grid.py``, and are the same for all devices. With λ_n(θ) the log-likelihood ratio of device n's cavity, the
evidence for θ is

    Σ_n log(1 + exp(λ_n(θ) + logit ε)).

In each round, each parameter in turn moves to the nearby grid value with the most evidence. docs/amp-robust.md
describes the method, which is this project's own.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, leading_directions
from mmpgd.detectors.message_passing.expectation_propagation import LEAST_NOISE, ExpectationPropagation, Moments
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.detectors.message_passing.mismatch_grid import GRIDS, Mismatch
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior, Products
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, largest

WIDE_START = Mismatch(phase=5, angle=4, moved=3)
"""The prior starts wide. A narrow one would never find the active devices, and so could not learn their mismatch."""
EVIDENCE_OF_ERROR = 3.0
"""Each kind of mismatch must explain the observation better than its absence by this many nats."""
EVIDENCE_OF_CHANGE = 0.5
"""A grid value must be better than the present one by this many nats, so that near-ties do not alternate."""
WIDE_PHASE = 4
"""From this grid index on, exact phases get no such advantage. If they were assumed too early, the devices whose
phases happen to fit would be taken as the active ones, and that would confirm the assumption."""


class MismatchEp(ExpectationPropagation):
    """Expectation propagation with the mismatch prior.

    Each candidate signature has a site at each access point. Its log-likelihood ratio is the sum over the access
    points, and ``Candidates`` combines those of a device's signatures into the device's.

    Args:
        model: the problem in antenna coordinates, with signatures of unit norm.
        rate: the activity rate to start from.
        count: K, if it is known.
        damping: the fraction of each update that is taken.
        start: the mismatch to start from.
        candidates: the devices' signatures.
        link_gains: as in ``Pool``, (N, A).

    Attributes:
        mismatch: what has been learnt so far.
    """

    largest_noise_fall = 0.7
    rounds_after_change = 1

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
        least_noise = LEAST_NOISE * float(np.mean(np.abs(model.received) ** 2))
        model = replace(model, noise_variance=max(model.noise_variance, least_noise))
        has_means = bool(model.mean.any())
        possible = {"phase": has_means, "angle": has_means, "moved": len(model.structured) > 0, "gain": True}
        self._kinds = [kind for kind in GRIDS if possible[kind]]
        self.mismatch = Mismatch(**{kind: getattr(start, kind) for kind in self._kinds})
        super().__init__(
            model, candidates, count=count, damping=damping, least_noise=least_noise or model.noise_variance
        )
        self._priors: list[MismatchPrior] = []
        for part in model.by_access_point(link_gains):
            directions = leading_directions(part, rate)
            self._priors.append(prior := MismatchPrior(part, directions))
            self._add_access_point(part, directions, prior.second_moments(self.mismatch), rate)
        self._select_priors()
        self._log_odds = np.zeros(len(model.mean))

    def _select_priors(self) -> None:
        for prior in self._priors:
            prior.owners = self.candidates.owners

    def denoise(self, cavities: list[Cavities], rate: float) -> Posterior[Moments]:
        """Learn the mismatch from the cavities, and then apply the prior with that mismatch."""
        candidates, widest = self.candidates, self.mismatch.neighbours("angle")[-1]
        parts = [(prior, own, prior.products(own, widest)) for prior, own in zip(self._priors, cavities, strict=True)]
        if self._round > 1:
            self._learn_mismatch(parts, rate)
        rows = np.arange(len(candidates.owners))
        terms = [prior.terms(own, products, rows, self.mismatch) for prior, own, products in parts]
        found = [part[0].integrate(own, self.mismatch) for part, own in zip(parts, terms, strict=True)]
        each = np.sum([own[0] for own in found], axis=0)
        ratios = candidates.device_ratios(each, rows)
        self._log_odds = ratios + self._prior_log_odds(ratios, rate)
        active = candidates.weigh(each, ratios, expit(self._log_odds))[:, None]
        moments = [
            prior.moments(own, own_terms, weights * active, phase_rotations)
            for (prior, own, _), own_terms, (_, weights, phase_rotations) in zip(parts, terms, found, strict=True)
        ]
        self._channels = moments[0][0] if len(moments) == 1 else np.hstack([mean for mean, _ in moments])
        if candidates.chosen is not None:
            self._channels = self._channels * candidates.chosen[:, None]
        return Posterior(self._log_odds, candidates.sum_by_device(self._channels), moments)

    def observed(self) -> Complex:
        """Return each device's r_n for its likeliest signature, at the first access point, (N, M)."""
        return self.sites.observed(self.sites.cavities())[self.candidates.best]

    def _learn_mismatch(self, parts: list[tuple[MismatchPrior, Cavities, Products]], rate: float) -> None:
        """On each grid in turn, move to the nearby value with the most evidence, Σ log(1 + odds).

        Devices that are surely inactive add nothing to that sum, so only the likeliest are evaluated.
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
                self.mismatch = best
                self._note_change()
