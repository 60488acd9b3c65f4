"""A threshold for a false-alarm target, from calibrated log-odds alone.

With the log-odds λ (N,) of each recent slot, a device is inactive with the probability w = sigmoid(−λ). The threshold t
solves

    Σ w [λ > t] / Σ w = target.

The sums are kept in a histogram, in which older slots count exponentially less.
"""

import numpy as np
from scipy.special import expit

from mmpgd.numerics.arrays import Real

EDGES = np.sinh(np.linspace(-28, 6, 1701))
"""Of the histogram's bins, in log-odds. They are 0.02 apart near zero, and 2% apart far from it."""
MEMORY_SLOTS = 200


class FalseAlarmThreshold:
    """The log-odds that the inactive devices of recent slots exceed at the target rate.

    No answers are needed. A device with the activity probability p counts as 1 − p of an inactive device.
    """

    def __init__(self, target: float) -> None:
        self._target = target
        self._inactive = np.zeros(len(EDGES) - 1)

    def update(self, log_odds: Real) -> float:
        """Add a slot's log-odds, and return the threshold for that slot."""
        bins = np.clip(np.searchsorted(EDGES, log_odds) - 1, 0, len(self._inactive) - 1)
        self._inactive *= 1 - 1 / MEMORY_SLOTS
        self._inactive += np.bincount(bins, expit(-log_odds), len(self._inactive))
        above = np.append(0, self._inactive[::-1].cumsum())
        allowed = self._target * above[-1]
        if allowed == 0:
            return 0.0
        last = int(np.searchsorted(above, allowed))  # the first edge from the top with that much above it
        return float(np.interp(allowed, above[last - 1 : last + 1], EDGES[::-1][last - 1 : last + 1]))
