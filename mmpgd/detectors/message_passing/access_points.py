"""The test that says, from channel samples alone, whether the antennas are spread over several access points.

Let e_m be a sample's power on antenna m, over its mean power. If a device's link gains have the variance V, then under
Rayleigh fading E[e²] = 2 (1 + V), and the e of two antennas of one access point have the covariance V. On one array, V
is near 0. Noise multiplies V by the square of the channel's share of the power.

The antennas of an access point are adjacent, and all access points have equally many.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real, energy

LEAST_VARIANCE = 0.3
STANDARD_ERRORS = 3.0
"""V must be above ``LEAST_VARIANCE`` by this many standard errors."""
FEWEST_SAMPLES = 8
ENOUGH_SAMPLES = 300
"""After this many samples, the answer stays as it is."""
DEAD = 1e-3
"""An antenna with this fraction of the others' usual power says nothing."""
SAME_GAIN = 0.7
"""Antennas are of one access point if their covariance is at least this fraction of V."""


class AccessPointTest:
    """Collects samples of active devices' channels.

    Attributes:
        access_points: A, as far as the samples show it.
    """

    def __init__(self, n_antennas: int) -> None:
        self._powers: Real = np.zeros((0, n_antennas))
        self.access_points = 1

    def add(self, samples: Complex, noise: Real) -> None:
        """Add samples (n, M) with their noise variances (n,), and decide again."""
        if len(self._powers) >= ENOUGH_SAMPLES:
            return
        M, usable = samples.shape[1], energy(samples) > 0
        self._powers = np.vstack([self._powers, np.abs(samples[usable]) ** 2 / noise[usable, None]])
        if len(self._powers) < FEWEST_SAMPLES or not np.median(self._powers, axis=0).any():
            return
        snr = self._powers.mean(1, keepdims=True)
        powers = self._powers / snr
        live = (usual := np.median(powers, axis=0)) > DEAD * usual.mean()
        powers /= np.where(live, usual, 1)  # an antenna's own gain or noise is no link gain
        powers /= np.maximum(powers[:, live].mean(1, keepdims=True), 1e-300)
        each = (powers[:, live] ** 2).mean(1) / 2 - 1
        variance, least = each.mean(), LEAST_VARIANCE * np.mean(np.maximum(1 - 1 / snr, 0.5) ** 2)
        if self.access_points == 1 and variance - STANDARD_ERRORS * each.std() / len(each) ** 0.5 < least:
            return
        self.access_points = M
        for size in (size for size in range(2, M // 2 + 1) if M % size == 0):
            parts = powers.reshape(len(powers), -1, size)
            pairs = (parts.sum(2) ** 2 - (parts**2).sum(2)).mean() / (size * (size - 1))
            if pairs - 1 > SAME_GAIN * variance:
                self.access_points = M // size
