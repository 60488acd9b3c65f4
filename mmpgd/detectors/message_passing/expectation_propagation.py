"""The rounds of expectation propagation (EP), which ``amp-robust`` and ``amp-online`` share.

Each block is Y = Σ_c s_c x_c^T + W. Y is (L, M), and c runs over the C candidate signatures of ``candidates.py``. EP
replaces the prior of each x_c by a Gaussian, its site. One round has three steps:

1. ``decouple`` computes each candidate's cavity r_c = x_c + CN(0, T_c) from Y and the other sites (``cavities.py``).
   It first takes impulsive noise out of Y (``impulses.py``).
2. ``denoise`` applies the true prior to the cavities of all blocks (``mixture.py``).
3. ``update`` moves each site toward the one that gives the posterior's mean and variances. It also takes one step of
   Fisher scoring in log σ²: with the score U and the information I, σ² becomes σ² (1 + U / I).

docs/amp-robust.md describes the method, which is this project's own.
"""

import numpy as np
from scipy.special import expit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Moments, Sites
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.interpolation import Interpolation
from mmpgd.detectors.message_passing.loop import Posterior
from mmpgd.detectors.message_passing.mixture import Mixture
from mmpgd.detectors.message_passing.progress import Progress
from mmpgd.numerics.arrays import Complex, Real, energy

NOISE_STANDARD_ERRORS = 3.0
"""The stated noise variance is kept unless the estimate is this many standard errors away from it."""
DIVERGED = 4.0
"""The iteration has diverged if its estimate of σ² is this many times the power of Y."""
LARGEST_NOISE_FALL = 0.7
"""The fraction of σ² by which its estimate may fall in one round."""


class ExpectationPropagation:
    """A ``Scheme`` on signatures of unit norm.

    Args:
        subcarriers: for each subcarrier, the sites at each access point. All have the stated noise variance.
        mixture: the prior, with its blocks in the same order.
        damping: the fraction of each update that is taken.
        least_noise: the lower bound on the estimate of σ².

    Attributes:
        impulses: the impulsive noise that has been found on each subcarrier.
        cavities: those of the last round, in each block.
    """

    cavities: list[Cavities]
    _moments: list[Moments]
    _channels: list[Complex]
    """The candidates' posterior means in each block, (C, M / A)."""

    def __init__(
        self,
        subcarriers: list[list[Sites]],
        mixture: Mixture,
        candidates: Candidates,
        *,
        damping: float,
        least_noise: float,
    ) -> None:
        self.subcarriers, self.mixture, self.candidates = subcarriers, mixture, candidates
        self.blocks = [sites for access_points in subcarriers for sites in access_points]
        self.impulses = [Impulses(np.hstack([sites.received for sites in one])) for one in subcarriers]
        self._interpolation, self._progress = Interpolation.of(candidates), Progress(damping)
        self._stated_noise, self._least_noise = self.noise_variance, least_noise
        self._round = self._unsteady_until = 0
        power = max(float(energy(sites.received.ravel())) / sites.received.size for sites in self.blocks)
        self._impossible_noise = DIVERGED * (power + self._stated_noise)

    @property
    def noise_variance(self) -> float:
        """The estimate of σ², which all blocks share."""
        return self.blocks[0].noise_variance

    @property
    def steady(self) -> bool:
        """Whether the channels and the learnt parameters stand still, and no dropped signature remains unchecked."""
        return self._round > self._unsteady_until and self._progress.steady and self.candidates.confirmed

    @property
    def advancing(self) -> bool:
        """Whether further rounds promise to explain more of Y."""
        return self._progress.advancing

    def decouple(self) -> list[Cavities]:
        """Start a round, and return the cavities in each block."""
        self._round += 1
        if (change := self.candidates.update()) is not None:
            for sites in self.blocks:
                sites.select(self.candidates.rows, *change)
        for impulses, access_points in zip(self.impulses, self.subcarriers, strict=True):
            for sites in access_points:
                sites.solve()
            if (impulses.found or self._round % 3 == 1) and impulses.remove(access_points):
                self._unsteady_until = max(self._unsteady_until, self._round)
        self.cavities = [sites.cavities(solved=True) for sites in self.blocks]
        for sites, own in zip(self.blocks, self.cavities, strict=True):
            if self.candidates.exclusive and self._round > 1:  # In the first round, all sites are too small to matter.
                sites.remove_own_sites(own, self.candidates.bounds)
            sites.calibrate(own)
        self._progress.note_noise([own.noise[self.candidates.best] for own in self.cavities])
        return self.cavities

    def denoise(self, cavities: list[Cavities], rate: float) -> Posterior[list[Moments]]:
        """Apply the prior to the cavities."""
        mixture, candidates = self.mixture, self.candidates
        learn = self._round > 1 and (mixture.learning.changed or self._progress.has_news())
        moments = mixture.denoise(cavities, rate, learn=learn, noise_ratio=self.noise_variance / self._stated_noise)
        if learn and mixture.learning.changed:
            self._unsteady_until = self._round + 1
        self._moments = moments
        self._channels = [sites.joined(own) for sites, own in zip(self.blocks, moments, strict=True)]
        if candidates.chosen is not None:
            self._channels = [part * candidates.chosen[:, None] for part in self._channels]
        channels = self._channels[0] if len(moments) == 1 else np.hstack(self._channels)
        return Posterior(mixture.log_odds, candidates.sum_by_device(channels), moments)

    def update(self, cavities: list[Cavities], posterior: Posterior[list[Moments]]) -> None:
        """Move the sites toward the posterior, and refine σ² and the active devices' sequences."""
        step = self._progress.step(expit(posterior.log_odds))
        uncertainty = 0.0
        for sites, own, moments in zip(self.blocks, cavities, posterior.variance, strict=True):
            uncertainty += sites.match(own, moments, step, self.candidates.chosen)
        self._progress.note_channels(posterior.channels, uncertainty)
        self._learn_noise()
        if self._interpolation is not None and self._round > 2:
            self._interpolation.refine(self.blocks, self._channels, np.flatnonzero(posterior.log_odds > 0), step)

    def signal(self) -> Complex:
        """Return the last estimate of Y without its noise, with the rows of all subcarriers."""
        parts = iter(self._channels)
        return np.block([[sites.pilots.T @ next(parts) for sites in one] for one in self.subcarriers])

    def powers(self) -> list[Real]:
        """Return the candidates' last posterior power per antenna in each block, (C,)."""
        chosen = 1 if self.candidates.chosen is None else self.candidates.chosen
        pairs = zip(self.blocks, self._moments, strict=True)
        return [chosen * (own.power @ sites.sizes) / sites.sizes.sum() for sites, own in pairs]

    def _learn_noise(self) -> None:
        """Take one step of Fisher scoring. The stated noise variance is kept unless the data contradict it."""
        now = self.noise_variance
        information = sum(sites.noise_information for sites in self.blocks)
        score = sum(sites.noise_score for sites in self.blocks)
        score += now * sum(impulses.removed_precision for impulses in self.impulses)
        estimate = now * (1 + max(score / information, -LARGEST_NOISE_FALL))
        if information * ((estimate - self._stated_noise) / now) ** 2 < NOISE_STANDARD_ERRORS**2:
            estimate = max(self._stated_noise, now * (1 - LARGEST_NOISE_FALL))
        if (
            estimate < min(now, self._stated_noise) and not self._progress.slow
        ):  # too wide sites look like too much noise
            estimate, self._unsteady_until = min(now, self._stated_noise), max(self._unsteady_until, self._round)
        if abs(estimate / now - 1) > 0.02 and self._progress.caution < 1:
            estimate = now + self._progress.caution * (estimate - now)
        if estimate > self._impossible_noise:
            raise FloatingPointError
        estimate = max(estimate, self._least_noise)
        for sites in self.blocks:
            sites.noise_variance = estimate
        if abs(np.log(estimate / now)) > 0.1:
            self._unsteady_until = max(self._unsteady_until, self._round)
