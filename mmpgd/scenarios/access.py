"""One access attempt in a built-in scenario: pilots, who is active, and what is received."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, energy
from mmpgd.problem import Pool, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import match_name


class Access(Protocol):
    """The fields that every built-in scenario has."""

    @property
    def n_devices(self) -> int: ...
    @property
    def n_active(self) -> int: ...
    @property
    def pilot_length(self) -> int: ...
    @property
    def snr_db(self) -> float: ...
    @property
    def pilots(self) -> str: ...
    @property
    def activity(self) -> str: ...


def checked_choices(access: Access) -> dict[str, str]:
    """Return ``pilots`` and ``activity`` in their usual spelling."""
    return {
        "pilots": match_name("value of pilots", access.pilots, ("qpsk", "gaussian", "phase")),
        "activity": match_name("value of activity", access.activity, ("fixed", "bernoulli")),
    }


def draw_pilots(draws: Draws, access: Access) -> Complex:
    """Draw unit-norm pilots, (L, N)."""
    N, L = access.n_devices, access.pilot_length
    rows: Complex
    if access.pilots == "gaussian":
        rows = draws.gaussian(Stream.PILOTS, N, L)
        rows = rows / np.sqrt(energy(rows))[:, None]
    elif access.pilots == "phase":
        rows = np.exp(2j * np.pi * draws.uniform(Stream.PILOTS, N, L)) / np.sqrt(L)
    else:
        signs = np.where(draws.uniform(Stream.PILOTS, N, L, 2) < 0.5, 1.0, -1.0)
        rows = signs.view(complex)[..., 0] / np.sqrt(2 * L)
    return rows.T


def draw_active(draws: Draws, access: Access) -> Indices:
    """Draw the active devices: K of them, or each with probability K / N."""
    if access.activity == "fixed":
        return draws.subset(Stream.ACTIVITY, access.n_devices, access.n_active)
    keys = draws.uniform(Stream.ACTIVITY, access.n_devices)
    return np.argsort(keys, kind="stable")[: np.count_nonzero(keys < access.n_active / access.n_devices)]


def phase_errors(draws: Draws, n_devices: int, largest_deg: float) -> Complex:
    """Draw the turn of each device's stored mean, (N, 1)."""
    turns: Complex = np.exp(1j * np.radians(largest_deg) * (2 * draws.uniform(Stream.PHASE_ERROR, n_devices, 1) - 1))
    return turns


def transmit(
    draws: Draws,
    access: Access,
    pool: Pool,
    active: Indices,
    channels: Complex,
    *,
    noise_variance: float | None = None,
    noise_error_db: float = 0.0,
    true_statistics: Mapping[str, Any] | None = None,
) -> Realization:
    """Receive the active devices through their channels (K, M).

    Args:
        noise_variance: by default ``snr_db`` below this signal's own power, or its expected power if nobody is active.
        true_statistics: the right values of the pool's fields that are stored wrongly.
    """
    signal = pool.pilots[:, active] @ channels
    if noise_variance is None:
        power = energy(signal).sum() / signal.size
        if len(active) == 0:
            power = access.n_active * replace(pool, **true_statistics or {}).channel_power.mean() / access.pilot_length
        noise_variance = float(power / 10 ** (access.snr_db / 10))
    fixed = access.activity == "fixed"
    problem = Problem(
        pool=pool,
        received=signal + np.sqrt(noise_variance) * draws.gaussian(Stream.NOISE, *signal.shape),
        noise_variance=noise_variance * 10 ** (noise_error_db / 10),
        n_active=len(active) if fixed else None,
        activity_rate=None if fixed else access.n_active / access.n_devices,
    )
    mask, sent = np.zeros(pool.n_devices, dtype=bool), np.zeros((pool.n_devices, channels.shape[1]), dtype=complex)
    mask[active], sent[active] = True, channels
    truth = partial(_corrected, problem, true_statistics or {}, noise_variance)
    wrong = true_statistics or noise_error_db
    return Realization(problem, mask, draws.checksum, channels=sent, true_problem=truth if wrong else None)


def _corrected(problem: Problem, statistics: Mapping[str, Any], noise_variance: float) -> Problem:
    return replace(problem, pool=replace(problem.pool, **statistics), noise_variance=noise_variance)
