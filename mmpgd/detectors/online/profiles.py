"""Each device's own channel statistics, and the posterior of its channel given a cavity.

A profile is a line of sight m of constant size and uniform phase φ, some factors F, a floor g, and a multiple u of
the population's spectrum s on the shared directions U:

    h = exp(jφ) m + CN(0, G + F F^H)          G = g I + u U diag(s) U^H.

Given the cavity r = h + CN(0, T), put W = (T + G + F F^H)⁻¹, z = m^H W r and q = m^H W m. Against an inactive
device, the likelihood ratio is

    exp(r^H (T⁻¹ − W) r) / det(T⁻¹ W⁻¹) · exp(−q) I₀(2 |z|).

All of it follows from the Cholesky factor C of I + [F m]^H (T + G)⁻¹ [F m], whose last pivot is √(1 + q).
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import i0e, i1e

from mmpgd.detectors.message_passing.cavities import Cavities, group_sizes
from mmpgd.likelihood.hermitian import whiten_each
from mmpgd.numerics.arrays import Complex, Indices, Real, energy


@dataclass(frozen=True, eq=False)
class Profiles:
    """The profiles of some devices.

    Args:
        columns: the columns of F and then m, each as a row, (devices, rank + 1, M).
        floor: g, (devices,).
        shared: u, (devices,).
    """

    columns: Complex
    floor: Real
    shared: Real

    @classmethod
    def empty(cls, n_devices: int, rank: int, n_antennas: int) -> Self:
        """Return profiles that are all zero."""
        return cls(np.zeros((n_devices, rank + 1, n_antennas), dtype=np.complex128), *np.zeros((2, n_devices)))

    def of(self, devices: Indices) -> "Profiles":
        """Return a copy of some devices' profiles."""
        return Profiles(self.columns[devices], self.floor[devices], self.shared[devices])

    def assign(self, devices: Indices, profiles: "Profiles") -> None:
        """Replace some devices' profiles with others, which may have a lower rank."""
        self.columns[devices] = 0
        self.columns[devices, -profiles.columns.shape[1] :] = profiles.columns
        self.floor[devices], self.shared[devices] = profiles.floor, profiles.shared


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one hypothesis says of each active device's channel.

    Args:
        log_ratio: its log-likelihood ratio against an inactive device, (devices,).
        along, rest: the posterior mean, split as a cavity is: (devices, D) and (devices, M).
        power: the posterior mean of |h|² on each direction, and per coordinate of the rest, (devices, D + 1).
    """

    log_ratio: Real
    along: Complex
    rest: Complex
    power: Real


def group_energies(along: Complex, rest: Complex) -> Real:
    """Return the energy on each direction and in the rest, (..., D + 1)."""
    return np.concatenate([along.real**2 + along.imag**2, energy(rest)[..., None]], axis=-1)


def cavities_of(cavities: Cavities, rows: Indices) -> Cavities:
    """Return some of the cavities."""
    return Cavities(cavities.along[rows], cavities.rest[rows], cavities.noise[rows])


def split(rows: Complex, directions: Complex) -> tuple[Complex, Complex]:
    """Return the coordinates of rows (..., M) on orthonormal directions (M, D), and what is left of the rows."""
    flat = rows.reshape(-1, rows.shape[-1])
    along = flat @ directions.conj()
    return along.reshape(*rows.shape[:-1], directions.shape[1]), (flat - along @ directions.T).reshape(rows.shape)


class ProfilePrior:
    """Profiles, laid out for cavities that are split along these directions, which have this spectrum, (D + 1,)."""

    def __init__(self, profiles: Profiles, directions: Complex, spectrum: Real) -> None:
        self._floor = profiles.floor[:, None] + np.outer(profiles.shared, np.append(spectrum[:-1], 0))
        self._sizes = group_sizes(directions)
        self._along, self._rest = split(profiles.columns, directions)
        self._gram = self._rest.conj() @ self._rest.mT

    def of(self, devices: Indices) -> Self:
        """Return the prior of these devices. A device is repeated for each of its signatures."""
        if np.array_equal(devices, np.arange(len(self._floor))):
            return self
        other = copy.copy(self)
        other._floor, other._gram = self._floor[devices], self._gram[devices]
        other._along, other._rest = self._along[devices], self._rest[devices]
        return other

    def second_moments(self) -> Real:
        """Return the prior mean of |h|² on each direction, and per coordinate of the rest, (devices, D + 1)."""
        moments: Real = self._floor + group_energies(self._along, self._rest).sum(1) / self._sizes
        return moments

    def estimate(self, cavities: Cavities) -> Estimate:
        """Return the likelihood ratio and the posterior moments."""
        (count, width, D), T = self._along.shape, cavities.noise
        precision = 1 / (T + self._floor)
        weighted = self._along.conj() * precision[:, None, :D]
        matrix = weighted @ self._along.mT + self._gram * precision[:, D, None, None] + np.eye(width)
        matched = weighted @ cavities.along[..., None]
        matched += (self._rest @ cavities.rest.conj()[..., None]).conj() * precision[:, D, None, None]
        rows = np.concatenate([matched.mT, np.broadcast_to(np.eye(width), (count, width, width))], axis=1)
        log_determinant = whiten_each(matrix, rows)
        white, inverse = rows[:, 0], rows[:, 1:].conj()  # C⁻¹ [F m]^H (T + G)⁻¹ r, and C⁻ᴴ

        pivot = 1 / inverse[:, -1, -1].real
        z, q = white[:, -1] * pivot, pivot**2 - 1
        size = 2 * np.abs(z)
        bessel = i0e(size)
        log_ratio = (group_energies(cavities.along, cavities.rest) * self._floor * precision / T).sum(1)
        log_ratio += np.log(T * precision) @ self._sizes + energy(white[:, :-1]) - log_determinant + np.log1p(q)
        log_ratio += np.log(bessel) + size - q

        # After whitening by C, the columns' coefficients are independent. Only the last one is not Gaussian.
        coherence = i1e(size) / bessel
        white[:, -1] = pivot * coherence * np.exp(1j * np.angle(z))
        variance = np.ones((count, 1, width))
        variance[:, 0, -1] = pivot**2 * (1 - coherence**2)
        coefficients = (inverse @ white[..., None]).mT
        on_directions = np.abs(inverse.mT @ self._along) ** 2
        in_rest = 1 - energy(inverse.mT)[..., None] - on_directions @ precision[:, :D, None]
        in_rest = np.maximum(in_rest, 0) / (precision[:, D, None, None] * self._sizes[D])
        uncertainty = (variance @ np.concatenate([on_directions, in_rest], axis=2))[:, 0]

        kept = T * precision
        along = (1 - kept[:, :D]) * cavities.along + kept[:, :D] * (coefficients @ self._along)[:, 0]
        rest = (1 - kept[:, D:]) * cavities.rest + ((kept[:, D:, None] * coefficients) @ self._rest)[:, 0]
        power = group_energies(along, rest) / self._sizes + kept * (self._floor + kept * uncertainty)
        return Estimate(log_ratio, along, rest, power)
