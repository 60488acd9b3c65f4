"""The blocks of a problem: parts of Y with their own pilots, gains and channels, which share only the activity.

A subcarrier has its own rows of S and Y, and an access point its own columns of Y. So block (p, a) receives

    Y_pa = Σ_n α_n s_np h_npa^T + W_pa,    of shape (L / P, M / A).

The blocks' likelihoods multiply to the whole one, unless factors correlate different access points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.problem import Problem


@dataclass(frozen=True, eq=False)
class Block:
    """One subcarrier at one access point.

    Args:
        rows: its rows of S and Y.
        antennas: its columns of Y, and of the channels.
        gains: what multiplies each device's isotropic power there, (N,). None is 1.
    """

    rows: slice
    antennas: slice
    gains: Real | None

    def of(self, model: Model) -> Model:
        """Return this block's part of the model of a whole problem."""
        if self.gains is None and self.rows == slice(0, len(model.pilots)):
            return model
        return replace(
            model,
            pilots=model.pilots[self.rows],
            received=model.received[self.rows, self.antennas].copy(),
            mean=model.mean[:, self.antennas].copy(),
            isotropic=model.isotropic if self.gains is None else model.isotropic * self.gains,
            factors=model.factors[:, self.antennas].copy(),
        )


def blocks_of(problem: Problem, devices: Indices | slice = slice(None)) -> list[Block]:
    """List a problem's blocks: the access points of the first subcarrier, then those of the second, and so on.

    Args:
        devices: those that the models to be split have, if not all.
    """
    pool, (L, M) = problem.pool, problem.received.shape
    gains = [None] if pool.link_gains is None else list(pool.link_gains[devices].T)
    return [
        Block(rows, antennas, own)
        for rows in _equal_parts(L, pool.subcarriers)
        for antennas, own in zip(_equal_parts(M, len(gains)), gains, strict=True)
    ]


def by_subcarrier(problem: Problem) -> list[Problem]:
    """Return each subcarrier as a problem of its own, with all its access points."""
    if (pool := problem.pool).subcarriers == 1:
        return [problem]
    return [
        replace(problem, pool=replace(pool, pilots=pool.pilots[rows], subcarriers=1), received=problem.received[rows])
        for rows in _equal_parts(len(pool.pilots), pool.subcarriers)
    ]


def stacked(problem: Problem) -> tuple[Complex, Complex]:
    """Return the pilots (P, L / P, N) and Y (P, L / P, M), with one page for each subcarrier."""
    pool, P = problem.pool, problem.pool.subcarriers
    return pool.pilots.reshape(P, -1, pool.n_devices), problem.received.reshape(P, -1, problem.received.shape[1])


def joined_channels(problem: Problem, parts: Sequence[Complex]) -> Complex:
    """Join the channels of the blocks, or of the subcarriers, to (devices, M) or (devices, P, M)."""
    return np.hstack(parts).reshape(len(parts[0]), *problem.channel_shape[1:])


def _equal_parts(size: int, count: int) -> list[slice]:
    return [slice(part * size // count, (part + 1) * size // count) for part in range(count)]
