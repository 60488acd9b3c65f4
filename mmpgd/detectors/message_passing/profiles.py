"""Each device's own channel statistics, whether a pool has stored them or a receiver has learnt them.

A profile is a line of sight m, some factors F, a floor g, and a multiple u of the population's spectrum s on the shared
directions U. The channel (M,) is

    h = m + CN(0, F F^H + g I + u U diag(s) U^H).

A stored profile may have the errors of ``mismatch_grid.py``. A learnt one has none of them, but the phase of its line
of sight is uniform.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, Real, energy
from mmpgd.problem import Pool


@dataclass(frozen=True, eq=False)
class Profiles:
    """The profiles of some devices. One that is all zero is no profile.

    Args:
        columns: the columns of F and then m, each as a row, (devices, rank + 1, M).
        floor: g on each of the A access points, (devices, A).
        shared: u, (devices,).
        learnt: whether each was learnt, and not stored, (devices,).
    """

    columns: Complex
    floor: Real
    shared: Real
    learnt: Mask

    @classmethod
    def empty(cls, n_devices: int, rank: int, n_antennas: int, access_points: int = 1) -> Self:
        """Return profiles that are all zero."""
        columns = np.zeros((n_devices, rank + 1, n_antennas), dtype=np.complex128)
        return cls(columns, np.zeros((n_devices, access_points)), np.zeros(n_devices), np.ones(n_devices, dtype=bool))

    @classmethod
    def stored(cls, pool: Pool, scale: Real, n_antennas: int) -> Self:
        """Return a pool's statistics, with each device's channel multiplied by its scale. Missing ones are zero."""
        gains = np.ones((pool.n_devices, 1)) if pool.link_gains is None else pool.link_gains
        made = cls.empty(pool.n_devices, 0 if pool.factors is None else pool.factors.shape[2], n_antennas, len(gains.T))
        if pool.factors is not None:
            np.multiply(pool.factors.mT, scale[:, None, None], out=made.columns[:, :-1])
        if pool.mean is not None:
            made.columns[:, -1] = pool.mean * scale[:, None]
        if pool.isotropic is not None:
            made.floor[:] = (pool.isotropic * scale**2)[:, None] * gains
        made.learnt[:] = False
        return made

    @property
    def access_points(self) -> int:
        """A, among which the antennas are divided equally."""
        return int(self.floor.shape[1])

    def powers(self) -> Real:
        """Return each device's power per antenna on each access point, without the shared directions, (devices, A)."""
        N, width, M = self.columns.shape
        A = self.access_points
        powers: Real = self.floor + energy(self.columns.reshape(N, width, A, M // A)).sum(1) * A / M
        return powers

    def known(self) -> Mask:
        """Return whether each device has a profile."""
        known: Mask = self.powers().sum(1) > 0
        return known

    def by_access_point(self) -> list["Profiles"]:
        """Return the part of the profiles on each access point."""
        parts = np.split(self.columns, self.access_points, axis=2)
        return [replace(self, columns=part, floor=self.floor[:, a, None]) for a, part in enumerate(parts)]

    def of(self, devices: Indices) -> "Profiles":
        """Return a copy of some devices' profiles."""
        return Profiles(self.columns[devices], self.floor[devices], self.shared[devices], self.learnt[devices])

    def assign(self, devices: Indices, profiles: "Profiles") -> None:
        """Replace some devices' profiles with others, which may have a lower rank."""
        self.columns[devices] = 0
        self.columns[devices, : profiles.columns.shape[1] - 1] = profiles.columns[:, :-1]
        self.columns[devices, -1] = profiles.columns[:, -1]
        self.floor[devices], self.shared[devices] = profiles.floor, profiles.shared
        self.learnt[devices] = profiles.learnt
