"""The rounds of expectation propagation (EP) that ``amp-robust`` and ``amp-online`` have in common.

The model is Y = Σ_c s_c x_c^T + W. Y is (L, M), and c runs over the C candidate signatures of ``candidates.py``. EP
replaces the prior of each x_c by a Gaussian, its site. One round has three steps:

1. ``decouple`` computes each candidate's cavity r_c = x_c + CN(0, T_c) from Y and the other sites (``cavities.py``).
   It first takes impulsive noise out of Y (``impulses.py``).
2. ``denoise`` applies the true prior to each cavity. Only this step differs between the two detectors.
3. ``update`` moves each site toward the one that gives the posterior's mean and variances. It also takes one step of
   Fisher scoring in log σ²: with the score U and the information I, σ² becomes σ² (1 + U / I).

docs/amp-robust.md describes the method, which is this project's own.
"""

import abc
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Sites
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.interpolation import Interpolation
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real

NOISE_STANDARD_ERRORS = 3.0
"""The stated noise variance is kept unless the estimate is this many standard errors away from it."""
LEAST_NOISE = 1e-9
"""The least noise variance, over Y's power. Below it, taking a site out of the covariance would cancel too much."""
ROUNDS_AT_FULL_STEP = 12
"""After this many rounds the steps shrink, which ends oscillations."""

Moments = list[tuple[Complex, Real]]
"""For each access point, each candidate's posterior mean (C, M) and variances (C, D + 1), if it is the one sent."""


class ExpectationPropagation(abc.ABC):
    """A ``Scheme`` on signatures of unit norm, to which a subclass adds the access points and the prior.

    Args:
        model: the problem. Only its Y and its stated σ² are used here.
        candidates: the devices' signatures.
        count: K, if it is known.
        damping: the fraction of each update that is taken.
        least_noise: the lower bound on the estimate of σ².

    Attributes:
        all_sites: the sites of each access point. All have the same noise variance.
        impulses: the impulsive noise that has been found.
    """

    largest_noise_fall: ClassVar[float]
    """The fraction of σ² by which its estimate may fall in one round."""
    rounds_after_change: ClassVar[int]
    """How many more rounds must pass without a change of a learnt parameter, before the last round."""

    _channels: Complex
    """The candidates' posterior means on all antennas, (C, M). ``denoise`` sets them."""

    def __init__(
        self, model: Model, candidates: Candidates, *, count: int | None, damping: float, least_noise: float
    ) -> None:
        self.candidates, self.impulses = candidates, Impulses(model.received)
        self.all_sites: list[Sites] = []
        self._ceilings: list[Real] = []
        self._interpolation = Interpolation.of(candidates)
        self._stated_noise, self._least_noise = model.noise_variance, least_noise
        self._count, self._damping = count, damping
        self._round = self._unsteady_until = 0

    def _add_access_point(self, model: Model, directions: Complex, moments: Real, rate: float) -> None:
        """Start sites with zero means. ``moments`` is each active device's prior power in each group, (N, D + 1)."""
        candidates = self.candidates
        mean = np.zeros((len(candidates.owners), len(directions)), dtype=np.complex128)
        variance = rate * candidates.prior_probability * moments[candidates.owners]
        self.all_sites.append(Sites(replace(model, pilots=candidates.rows.T), directions, mean, variance))
        self._ceilings.append(2 * moments)

    @property
    def sites(self) -> Sites:
        """The sites of the first access point."""
        return self.all_sites[0]

    @property
    def steady(self) -> bool:
        """Whether the learnt parameters have stopped changing, and no dropped signature remains to be checked."""
        return self._round > self._unsteady_until and self.candidates.confirmed

    def decouple(self) -> list[Cavities]:
        """Start a round, and return the cavities at each access point."""
        self._round += 1
        if (change := self.candidates.update()) is not None:
            for sites in self.all_sites:
                sites.select(self.candidates.rows, *change)
            self._select_priors()
        for sites in self.all_sites:
            sites.solve()
        if (self.impulses.found or self._round % 3 == 1) and self.impulses.remove(self.all_sites):
            self._unsteady_until = self._round
        cavities = [sites.cavities(solved=True) for sites in self.all_sites]
        if self.candidates.exclusive and self._round > 1:  # In the first round, all sites are too small to matter.
            for sites, own in zip(self.all_sites, cavities, strict=True):
                sites.remove_own_sites(own, self.candidates.bounds)
        return cavities

    @abc.abstractmethod
    def _select_priors(self) -> None:
        """Give each candidate the prior of its device, after candidates have been dropped or restored."""

    @abc.abstractmethod
    def denoise(self, cavities: list[Cavities], rate: float) -> Posterior[Moments]:
        """Apply the prior to the cavities."""

    def update(self, cavities: list[Cavities], posterior: Posterior[Moments]) -> None:
        """Move the sites toward the posterior, and refine σ² and the active devices' sequences."""
        damping, candidates = self._damping * min(1, ROUNDS_AT_FULL_STEP / self._round), self.candidates
        for sites, own, ceiling, (mean, variance) in zip(
            self.all_sites, cavities, self._ceilings, posterior.variance, strict=True
        ):
            sites.match(own, mean, variance, ceiling[candidates.owners], damping, candidates.chosen)
        self._learn_noise()
        if self._interpolation is not None and self._round > 2:
            self._interpolation.refine(self.all_sites, self._channels, np.flatnonzero(posterior.log_odds > 0), damping)

    def signal(self) -> Complex:
        """Return the last estimate of Y without its noise, (L, M)."""
        return self.candidates.rows.T @ self._channels

    def _prior_log_odds(self, ratios: Real, rate: float) -> float:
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

    def _note_change(self) -> None:
        self._unsteady_until = self._round + self.rounds_after_change

    def _learn_noise(self) -> None:
        """Take one step of Fisher scoring. The stated noise variance is kept unless the data contradict it."""
        now = self.sites.noise_variance
        information = sum(sites.noise_information for sites in self.all_sites)
        score = sum(sites.noise_score for sites in self.all_sites) + now * self.impulses.removed_precision
        estimate = now * (1 + max(score / information, -self.largest_noise_fall))
        if information * ((estimate - self._stated_noise) / now) ** 2 < NOISE_STANDARD_ERRORS**2:
            estimate = self._stated_noise
        estimate = max(estimate, self._least_noise)
        for sites in self.all_sites:
            sites.noise_variance = estimate
        if abs(math.log(estimate / now)) > 0.1:
            self._note_change()
