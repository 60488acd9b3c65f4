"""The prior of ``amp-robust`` and ``amp-online``: each device follows its own profile, or else the population.

With the weight w_n of its profile, an active device's channels in all blocks have the prior

    (1 − c) w_n p_profile(h) + (1 − (1 − c) w_n) p_population(h).

``mismatch_prior.py`` and ``population.py`` give each hypothesis's log-likelihood ratio in one block, and those add up
over the blocks. The share c of the stored profiles that are wrong is learnt from Y, like the others' mismatch.

An inactive device's cavity is noise, whose variance is known only as well as the model holds. So that variance is
scaled by an inverse gamma variable of mean 1, which gives Student's distribution. Its width is learnt too. Otherwise
inactive devices would be declared, with certainty, to fit whatever the model lacks.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Moments, group_sizes
from mmpgd.detectors.message_passing.mismatch_learning import MismatchLearning
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.detectors.message_passing.population import Levels, Population, PopulationPosterior
from mmpgd.numerics.arrays import Indices, Mask, Real, largest

WRONG_SHARES = np.array([0, 0.1, 0.3, 0.6, 0.95])
"""The grid of c."""
EVIDENCE_OF_WRONG_SHARES = np.array([0, 20, 20, 12, 4])
"""Each must explain the slot better than c = 0 by so many nats. A small share costs the right profiles little, and so
would be taken too easily, to let a few inactive devices fit the other devices' interference."""
MISFITS = np.array([0, 0.1, 0.16, 0.25, 0.4])
"""The grid of the relative standard deviation of an inactive device's cavity noise."""
EVIDENCE_OF_MISFIT = 3.0
UNEXPLAINED = 2.0
"""An estimate of σ² above this multiple of the stated one may hold signal that the model lacks."""


@dataclass(frozen=True, eq=False)
class BlockPrior:
    """The two hypotheses at one access point. They serve each of its subcarriers."""

    own: MismatchPrior
    population: Population


class Mixture:
    """Turns the cavities of all blocks into each device's log-odds and posterior moments, and learns from them.

    Args:
        priors: one for each block.
        weight: w, (N,).
        stored: whether each profile is a stored one, (N,). A learnt one is never wrong but for its weight.
        shift: what earlier slots add to each device's prior log-odds of being active, (N,).
        count: K, if it is known.
        past_shares: the evidence of earlier slots for each c.

    Attributes:
        profile_ratio, population_ratio: each device's log-likelihood ratio under the two hypotheses, (N,).
        prior_log_odds: each device's, of being active, (N,).
        has_profiles: whether any device has a profile.
        wrong_share: c.
        share_evidence: that for each c against c = 0, with the earlier slots'.
        misfit: the relative standard deviation of an inactive device's cavity noise.
    """

    profile_ratio: Real
    population_ratio: Real

    def __init__(
        self,
        priors: list[BlockPrior],
        levels: Levels,
        candidates: Candidates,
        *,
        weight: Real,
        stored: Mask,
        shift: Real,
        count: int | None,
        past_shares: Real | float = 0.0,
    ) -> None:
        self.priors, self.levels, self._candidates = priors, levels, candidates
        self._shift, self._count, self._past_shares = shift, count, past_shares
        self.share_evidence: Real = np.zeros(len(WRONG_SHARES)) + past_shares
        self.learning = MismatchLearning([prior.own for prior in priors], candidates)
        self._sizes = [group_sizes(prior.population.directions) for prior in priors]
        self._first_moments = [prior.own.second_moments(self.learning.mismatch) for prior in priors]
        own = (1 - np.outer(WRONG_SHARES, stored)) * weight
        self._weight, self.has_profiles = weight, bool(weight.any())
        with np.errstate(divide="ignore"):
            self._log_weights = np.array([np.log(own), np.log1p(-own)])
        self._share = self._misfit = 0
        self.log_odds, self.prior_log_odds = np.zeros((2, len(weight)))

    @property
    def wrong_share(self) -> float:
        return float(WRONG_SHARES[self._share])

    @property
    def misfit(self) -> float:
        return float(MISFITS[self._misfit])

    def second_moments(self, block: int) -> Real:
        """Return an active device's prior power on each direction, and per coordinate of the rest, (N, D + 1)."""
        weight, spectrum = self._weight[:, None], self.priors[block].population.spectrum
        moments: Real = weight * self._first_moments[block] + (1 - weight) * spectrum
        return moments

    def denoise(self, cavities: list[Cavities], rate: float, *, learn: bool, noise_ratio: float) -> list[Moments]:
        """Update ``log_odds``, and return the moments in each block.

        Args:
            learn: first learn the mismatch.
            noise_ratio: the estimate of σ² over the stated one. While it is 1, nothing hints at a misfit.
        """
        candidates, owners, odds = self._candidates, self._candidates.owners, logit(rate) + self._shift
        rows = np.arange(len(owners))
        common = [
            PopulationPosterior(prior.population, self.levels, own)
            for prior, own in zip(self.priors, cavities, strict=True)
        ]
        each = np.zeros((2, len(rows)))
        each[1] = sum(one.ratios for one in common)
        if noise_ratio == 1:
            self._misfit, inactive = 0, np.zeros((1, len(odds)))
        else:
            inactive = self._inactive_ratios(cavities, noise_ratio > UNEXPLAINED)
        # Devices that are surely inactive say nothing of the profiles' errors. Those that fit a misfit would add some.
        witnesses = math.ceil(rate * len(odds)) if self._misfit else int(2 * rate * len(odds)) + 10
        if learn and self.has_profiles:
            likeliest = candidates.rows_of(largest(self.log_odds, witnesses))
            self._learn_mismatch(cavities, likeliest, each[1], odds - inactive[self._misfit])
        mismatch, found = self.learning.mismatch, []
        for prior, own in zip(self.priors, cavities, strict=True) if self.has_profiles else ():
            terms = prior.own.terms(own, rows, owners, mismatch)
            ratios, amplitudes, rotations = prior.own.integrate(terms, mismatch)
            each[0] += ratios
            found.append((terms, amplitudes, rotations))
        by_device = candidates.device_ratios(each, rows)
        ratios = self._choose_share(by_device, odds, witnesses)
        if noise_ratio > UNEXPLAINED or (noise_ratio != 1 and candidates.complete):  # else only large cavities remain
            self._choose_misfit(np.logaddexp(inactive, ratios + odds).sum(1), noise_ratio > UNEXPLAINED)
        self.profile_ratio, self.population_ratio = by_device - inactive[self._misfit]
        against_inactive = ratios - inactive[self._misfit] + self._shift
        offset = self._common_log_odds(against_inactive, rate)
        self.log_odds, self.prior_log_odds = against_inactive + offset, self._shift + offset

        # A device that sends all its signatures follows the same hypothesis on all of them.
        joint = self._log_weights[:, self._share, owners] + (each if candidates.exclusive else by_device[:, owners])
        active = candidates.weigh(np.logaddexp(*joint), ratios, expit(self.log_odds))
        sent = active if candidates.chosen is None else active * candidates.chosen
        self.levels.learn([one.likelihoods for one in common], sent)
        follows = expit(joint[0] - joint[1])
        moments = []
        for block, (prior, own) in enumerate(zip(self.priors, cavities, strict=True)):
            moments.append(both := Moments.zeros(own))
            if found:
                terms, amplitudes, rotations = found[block]
                prior.own.add_moments(own, terms, amplitudes * (active * follows)[:, None], rotations, both)
            power = common[block].add_moments(active * (1 - follows), both, self._sizes[block])
            both.typical[:] = follows[:, None] * self._first_moments[block][owners]
            both.typical[:] += power / np.maximum(active, 1e-6)[:, None]
        return moments

    def _learn_mismatch(self, cavities: list[Cavities], rows: Indices, of_population: Real, odds: Real) -> None:
        candidates = self._candidates
        devices = candidates.devices_of(rows)
        own, other = self._log_weights[:, self._share, devices] + odds[devices]
        otherwise = np.logaddexp(0, other + candidates.device_ratios(of_population[rows], rows))
        self.learning.learn(cavities, rows, own - otherwise)

    def _inactive_ratios(self, cavities: list[Cavities], unexplained: bool) -> Real:
        """Return each device's log-likelihood under each misfit, if it is inactive, against that under none."""
        snr, count = sum(own.snr.sum(1) for own in cavities), sum(own.rest.shape[1] for own in cavities)
        if not unexplained:  # small cavities then show only that the sites are still too wide
            snr = np.maximum(snr, count - math.sqrt(count))
        shape = 2 + 1 / MISFITS[1:, None] ** 2
        constant = np.array([[math.lgamma(a + count) - math.lgamma(a) - count * math.log(a - 1)] for a in shape[:, 0]])
        each = constant + snr - (shape + count) * np.log1p(snr / (shape - 1))
        return np.vstack([np.zeros(len(self._weight)), self._candidates.mean_ratios(each)])

    def _choose_share(self, by_device: Real, odds: Real, witnesses: int) -> Real:
        """Take the share with the most evidence from so many devices. Return the log-likelihood ratios under it."""
        if not self.has_profiles:
            return np.asarray(by_device[1])
        options: Real = np.logaddexp(*(self._log_weights + by_device[:, None]))
        evidence = np.logaddexp(0, np.sort(options + odds)[:, -witnesses:]).sum(1)
        self.share_evidence = evidence - evidence[0] + self._past_shares
        self._share = int((self.share_evidence - EVIDENCE_OF_WRONG_SHARES).argmax())
        return np.asarray(options[self._share])

    def _choose_misfit(self, evidence: Real, unexplained: bool) -> None:
        """A misfit needs evidence. But where noise is unexplained, the largest one that is not ruled out is taken."""
        if unexplained:
            self._misfit = int(np.flatnonzero(evidence >= evidence.max() - EVIDENCE_OF_MISFIT).max(initial=0))
        else:
            self._misfit = int((evidence - EVIDENCE_OF_MISFIT * (MISFITS > 0)).argmax())

    def _common_log_odds(self, ratios: Real, rate: float) -> float:
        """Return the prior log-odds of being active. With K, they make the activity probabilities add up to about K.

        A weak quadratic penalty on the distance from logit ε keeps them finite where every device's state is certain.
        """
        prior = start = float(logit(rate))
        if self._count is None:
            return prior
        for _ in range(30):
            on = expit(ratios + prior)
            step = (self._count - on.sum() - 0.1 * (prior - start)) / (on @ (1 - on) + 0.1)
            prior += min(max(step, -2), 2)
            if abs(step) < 1e-3:
                break
        return prior
