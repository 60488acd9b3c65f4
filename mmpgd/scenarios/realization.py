"""One access attempt: pilots, the active devices' signals, and noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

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
        true_problem: returns the problem as it would be with the right statistics, where those given are wrong.
    """

    problem: Problem
    active: Mask
    checksum: int
    true_problem: Callable[[], Problem] | None = field(default=None, kw_only=True, repr=False)


def qpsk_pilots(draws: Draws, pilot_length: int, n_devices: int) -> Complex:
    """Draw unit-norm QPSK pilots, (L, N)."""
    signs = np.where(draws.uniform(Stream.PILOTS, n_devices, pilot_length, 2) < 0.5, 1.0, -1.0)
    pilots: Complex = signs.view(complex)[..., 0].T / np.sqrt(2 * pilot_length)
    return pilots


def phase_errors(draws: Draws, n_devices: int, largest_deg: float) -> Complex:
    """Draw the turn of each device's stored mean, (N, 1)."""
    turns: Complex = np.exp(1j * np.radians(largest_deg) * (2 * draws.uniform(Stream.PHASE_ERROR, n_devices, 1) - 1))
    return turns


def transmit(
    draws: Draws,
    pool: Pool,
    active: Indices,
    channels: Complex,
    snr_db: float,
    *,
    noise_error_db: float = 0.0,
    true_statistics: Mapping[str, Any] | None = None,
) -> Realization:
    """Receive the active devices through their channels (K, M), in noise set from this signal's own energy.

    ``true_statistics`` has the right values of the pool's fields that are stored wrongly.
    """
    signal = pool.pilots[:, active] @ channels
    noise_variance = float(energy(signal).sum() / signal.size / 10 ** (snr_db / 10))
    received = signal + np.sqrt(noise_variance) * draws.gaussian(Stream.NOISE, *signal.shape)
    mask = np.zeros(pool.n_devices, dtype=bool)
    mask[active] = True
    mask.flags.writeable = False
    stated = noise_variance * 10 ** (noise_error_db / 10)
    problem = Problem(pool=pool, received=received, noise_variance=stated, n_active=len(active))
    truth = partial(_corrected, problem, true_statistics or {}, noise_variance)
    return Realization(problem, mask, draws.checksum, true_problem=truth if true_statistics or noise_error_db else None)


def _corrected(problem: Problem, statistics: Mapping[str, Any], noise_variance: float) -> Problem:
    return replace(problem, pool=replace(problem.pool, **statistics), noise_variance=noise_variance)
