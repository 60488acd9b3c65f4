"""Activity that lasts from slot to slot, learnt without any answers.

Each device's activity is a Markov chain with the rate ε and the correlation c between two slots. If p is the
probability that it was active in the last slot, it is active in this one with the probability π = ε + c (p − ε). One
forward filter runs for each c on a grid. With a device's log-likelihood ratio λ, a slot adds

    Σ_n log(1 − π_n + π_n exp λ_n)

to the evidence for c. The value with the most evidence is used.
"""

import numpy as np
from scipy.special import expit, logit

from mmpgd.numerics.arrays import Real

CORRELATIONS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98])
EVIDENCE_OF_PERSISTENCE = 6.0
"""Activity that lasts must explain the slots better than independent activity by this many nats."""
MEMORY_SLOTS = 200


class Persistence:
    """The filters of N devices."""

    def __init__(self, n_devices: int) -> None:
        self._last = np.zeros((len(CORRELATIONS), n_devices))
        """p less its mean over the devices, under each c."""
        self._evidence, self._best = np.zeros(len(CORRELATIONS)), 0

    def stay(self, rate: float) -> float | None:
        """Return the probability that an active device stays active, or None if the activity does not last."""
        return rate + float(CORRELATIONS[self._best]) * (1 - rate) if self._best else None

    def _log_odds(self, rate: float) -> Real:
        odds: Real = logit(np.clip(rate + CORRELATIONS[:, None] * self._last, rate / 50, 1 - (1 - rate) / 50))
        return odds

    def shift(self, rate: float) -> Real:
        """Return what the earlier slots add to each device's prior log-odds in the next one, (N,)."""
        shift: Real = self._log_odds(rate)[self._best] - logit(rate)
        return shift

    def update(self, ratios: Real, rate: float) -> None:
        """Take a slot's log-likelihood ratios (N,), and its activity rate."""
        prior = self._log_odds(rate)
        evidence = (np.logaddexp(0, prior + ratios) - np.logaddexp(0, prior)).sum(1)
        self._evidence = (1 - 1 / MEMORY_SLOTS) * self._evidence + evidence - evidence[0]
        self._best = int((self._evidence - EVIDENCE_OF_PERSISTENCE * (CORRELATIONS > 0)).argmax())
        active = expit(prior + ratios)
        self._last = active - active.mean(1, keepdims=True)
