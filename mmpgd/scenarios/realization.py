"""One access attempt: pilots, the active devices' signals, and noise."""

from dataclasses import dataclass

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, energy
from mmpgd.problem import Pool, Problem
from mmpgd.scenarios.streams import Draws, Stream


@dataclass(frozen=True, eq=False)
class Realization:
    """A problem and its answer.

    Args:
        problem: what the detectors see.
        active: α, bool (N,).
        checksum: a digest of the random draws, the same on every machine.
    """

    problem: Problem
    active: Mask
    checksum: int


def qpsk_pilots(draws: Draws, pilot_length: int, n_devices: int) -> Complex:
    """Draw unit-norm QPSK pilots, (L, N)."""
    signs = np.where(draws.uniform(Stream.PILOTS, n_devices, pilot_length, 2) < 0.5, 1.0, -1.0)
    pilots: Complex = signs.view(complex)[..., 0].T / np.sqrt(2 * pilot_length)
    return pilots


def transmit(draws: Draws, pool: Pool, active: Indices, channels: Complex, snr_db: float) -> Realization:
    """Receive the active devices through their channels (K, M), in noise set from this signal's own energy."""
    signal = pool.pilots[:, active] @ channels
    noise_variance = float(energy(signal).sum() / signal.size / 10 ** (snr_db / 10))
    received = signal + np.sqrt(noise_variance) * draws.gaussian(Stream.NOISE, *signal.shape)
    mask = np.zeros(pool.n_devices, dtype=bool)
    mask[active] = True
    mask.flags.writeable = False
    problem = Problem(pool=pool, received=received, noise_variance=noise_variance, n_active=len(active))
    return Realization(problem, mask, draws.checksum)
