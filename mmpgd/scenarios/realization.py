"""One access attempt: pilots, the active devices' signals, and noise."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, energy
from mmpgd.problem import CheckedFields, Pool, Problem
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_array, as_count, set_fields


@dataclass(frozen=True, eq=False)
class Realization(CheckedFields):
    """A problem and its answer.

    Args:
        problem: what the detectors see.
        active: α, bool (N,).
        checksum: a digest of the random draws, the same on every machine. It may be left out.
        channels: X, each α_n h_n, complex (N, M): a row of zeros for a silent device. Without it there is no NMSE.
        true_problem: returns the problem as it would be with the right statistics, where those given are wrong.
    """

    problem: Problem
    active: Mask
    checksum: int = 0
    _: KW_ONLY
    channels: Complex | None = field(default=None, repr=False)
    true_problem: Callable[[], Problem] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(self.problem).__name__}")
        N, M = self.problem.pool.n_devices, self.problem.received.shape[1]
        flags = as_array("active (True or False for each device, not indices)", self.active, float, N=N)
        mask = flags == 1
        if (flags != mask).any():
            raise InputError(f"active must be True or False for each device, but holds {flags[flags != mask][0]:g}")
        mask.flags.writeable = False
        set_fields(self, active=mask, checksum=as_count("checksum", self.checksum, 0))
        if self.channels is not None:
            set_fields(self, channels=as_array("channels", self.channels, complex, N=N, M=M))
            if len(stray := np.flatnonzero((energy(self.channels) > 0) & ~mask)):
                raise InputError(
                    f"channels must have a row of zeros for each silent device, but has none for device {stray[0]} "
                    "(0-based): give active[:, None] * channels"
                )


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
    sent = np.zeros((pool.n_devices, channels.shape[1]), dtype=complex)
    sent[active] = channels
    stated = noise_variance * 10 ** (noise_error_db / 10)
    problem = Problem(pool=pool, received=received, noise_variance=stated, n_active=len(active))
    truth = partial(_corrected, problem, true_statistics or {}, noise_variance)
    wrong = true_statistics or noise_error_db
    return Realization(problem, mask, draws.checksum, channels=sent, true_problem=truth if wrong else None)


def _corrected(problem: Problem, statistics: Mapping[str, Any], noise_variance: float) -> Problem:
    return replace(problem, pool=replace(problem.pool, **statistics), noise_variance=noise_variance)
