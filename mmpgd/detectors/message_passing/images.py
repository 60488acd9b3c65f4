"""Devices that may only be images of stronger ones.

If a strong device's sequence is not quite its pilot, as under fading or an offset within the pilot, the difference is
fitted by other pilots. The channels of such false devices are combinations of the strong devices' channels. A true weak
device can look the same, where all channels share few directions. So an image keeps its rank and stays declared, but is
never said to be certain. A known K excludes images by itself, and so do profiles that explain all of Y.
"""

import numpy as np

from mmpgd.detectors.message_passing.single_pass import Pass
from mmpgd.numerics.arrays import Real, energy

STRONGER = 3.0
"""A device can be an image of those with at least this many times its power."""
OUTSIDE = 0.3
"""Outside their span, an image has less than this fraction of the signal that a random channel would have there."""
MOST_LOG_ODDS = 4.0


def without_certain_images(last: Pass) -> Real:
    """Return the pass's log-odds, with those of images bent to stay below ``MOST_LOG_ODDS``."""
    log_odds, declared = last.beliefs.log_odds.copy(), last.declared()
    mixture = last.scheme.mixture
    profiles_fit = mixture.has_profiles and not (last.wrong_share or mixture.misfit or last.moved)
    if profiles_fit or len(last.scheme.blocks) > 1 or len(declared) < 2:
        return log_odds
    every, every_noise = last.observed(declared)
    observed, noise = every[: len(declared)], every_noise[: len(declared)]
    power, M = energy(observed), observed.shape[1]
    order = np.argsort(-power)
    along = np.abs(observed @ np.linalg.qr(observed[order].T).Q.conj()) ** 2
    stronger = np.minimum((power >= STRONGER * power[:, None]).sum(1), along.shape[1])
    outside = power - (along * (np.arange(along.shape[1]) < stronger[:, None])).sum(1) - (M - stronger) * noise
    images = declared[
        (stronger > 0) & (outside < OUTSIDE * (power - M * noise) * (1 - stronger / M)) & (stronger < M - 2)
    ]
    own, half = log_odds[images], MOST_LOG_ODDS / 2
    log_odds[images] = np.where(own > half, MOST_LOG_ODDS - half**2 / np.maximum(own, half), own)
    return log_odds
