"""How far each round of expectation propagation goes, and whether anything still changes.

The cavities' noise T holds the noise and all interference that is not yet explained. While it falls, the iteration
makes progress, even if no decision changes. Far above the noise, that goes on long after the decisions are made.
"""

import math

import numpy as np

from mmpgd.numerics.arrays import Complex, Real, energy

STEADY_NOISE = 0.03
"""The cavities' noise stands still if its mean logarithm changes by less than this in a round."""
STEADY_CHANNELS = 0.05
"""The channel estimates stand still if their squared change is below this fraction of their posterior variance."""
FIRM = 0.1
"""The decisions are firm if no activity probability has moved by more than this."""
REVERSAL = -0.7
"""The probabilities swing back if the cosine between two changes in a row is below this."""
CAUTIOUS_ROUNDS = 8
"""After this many rounds of progress in a row the steps grow."""
PATIENT_ROUNDS = 20
"""After this many rounds without progress they shrink."""
NEWS_OF_NOISE, NEWS_OF_ACTIVITY = 0.1, 0.2
"""The mismatch is learnt again when the noise's mean logarithm, or a probability, has changed by so much."""


class Progress:
    """Follows one pass. ``damping`` is the usual fraction of an update that is taken.

    Attributes:
        steady: whether the last round left the noise and the channels nearly as they were.
    """

    def __init__(self, damping: float) -> None:
        self._damping, self.steady = damping, False
        self._noise = self._fall = self._least_noise = self._noise_at_news = math.inf
        self._active: Real | float = 0.0
        self._active_at_news: Real | float = 0.0
        self._channels: Complex | float = 0.0
        self._change: Real | float = 0.0
        self._with_progress = self._without_progress = self._reversals = 0

    def note_noise(self, noise: list[Real]) -> None:
        """Take each block's cavity noise at the start of a round."""
        before, self._noise = self._noise, sum(float(np.log(part).mean()) for part in noise) / len(noise)
        self._fall = before - self._noise

    @property
    def slow(self) -> bool:
        """Whether the cavities' noise has nearly stopped falling."""
        return self._fall < NEWS_OF_NOISE

    @property
    def advancing(self) -> bool:
        """Whether the cavities' noise has lately reached a new low."""
        return self._without_progress < PATIENT_ROUNDS

    def has_news(self) -> bool:
        """Say whether the cavities have changed much since this was last true."""
        moved = np.max(np.abs(self._active - self._active_at_news))
        if abs(self._noise - self._noise_at_news) < NEWS_OF_NOISE and moved < NEWS_OF_ACTIVITY:
            return False
        self._noise_at_news, self._active_at_news = self._noise, self._active
        return True

    def step(self, active: Real) -> float:
        """Take a round's activity probabilities, and return the fraction of the update to take."""
        before, self._change, self._active = self._change, active - self._active, active
        firm = np.abs(self._change).max() < FIRM
        if not firm and np.sum(before * self._change) < REVERSAL * np.linalg.norm(before) * np.linalg.norm(
            self._change
        ):
            self._reversals += 1
        if self._noise < self._least_noise - STEADY_NOISE:
            self._least_noise, self._with_progress, self._without_progress = self._noise, self._with_progress + 1, 0
        else:
            self._with_progress, self._without_progress = 0, self._without_progress + 1
        if self._with_progress > (1 if firm else CAUTIOUS_ROUNDS):
            self._reversals = 0
            return 1 - (1 - self._damping) ** 2  # two usual steps at once
        return self._damping * min(self.caution, PATIENT_ROUNDS / max(self._without_progress, 1))

    @property
    def caution(self) -> float:
        """The factor by which steps shrink after the probabilities have swung back and forth."""
        return 2 / max(self._reversals + 1, 2)

    def note_channels(self, channels: Complex, variance: float) -> None:
        """Take a round's channel estimates, and the sum of their posterior variances."""
        change, self._channels = float(energy((channels - self._channels).ravel())), channels
        self.steady = abs(self._fall) < STEADY_NOISE and change <= STEADY_CHANNELS * variance
