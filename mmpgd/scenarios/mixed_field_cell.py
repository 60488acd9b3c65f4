"""Devices and scatterers in the paper's cell, and the Rician channels that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, Real
from mmpgd.scenarios.array import LinearArray
from mmpgd.scenarios.base import round_half_up
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.streams import Draws, Stream

PATH_LOSS_EXPONENT = 3.76


@dataclass(frozen=True, kw_only=True)  # so that its fields are read-only, as a scenario's are
class CellFields(Protocol):
    """The fields of ``Scenario`` that its cell depends on."""

    rician_db: float
    near_fraction: float
    n_scatterers: int
    cell_radius_m: float
    scatterer_radius_m: float
    angle_error_deg: float
    gain_error_db: float
    moved_fraction: float
    path_correlation: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedFieldCell(Cell):
    """A device's ``places`` decide whether it is in the near field, its distance, its angle, and its phase.

    Any further ones are the radius and the bearing of each of its own scatterers.

    Args:
        shared_scatterers: the uniform variables of the scatterers that all devices share, (1, 2 L_n).
        power: each device's channel power per antenna, (N,).
    """

    scenario: CellFields
    array: LinearArray
    shared_scatterers: Real | None
    power: Real

    @cached_property
    def _near(self) -> Mask:
        return self.places[:, 0] < self.scenario.near_fraction

    @cached_property
    def _position(self) -> tuple[Real, Real]:
        """Each device's distance and angle."""
        inner = np.where(self._near, self.array.reactive_distance, self.array.rayleigh_distance)
        outer = np.where(self._near, self.array.rayleigh_distance, self.scenario.cell_radius_m)
        return np.sqrt(inner**2 + self.places[:, 1] * (outer**2 - inner**2)), np.pi * self.places[:, 2]

    @cached_property
    def _gains(self) -> tuple[Complex, Real, Real]:
        """The line of sight's amplitude, the isotropic power, and the power on all paths together."""
        kappa, M = 10 ** (self.scenario.rician_db / 10), self.array.n_antennas
        scattered = self.power / (kappa + 1)
        direct = np.sqrt(kappa * scattered * M) * np.exp(2j * np.pi * self.places[:, 3])
        return direct, np.where(self._near, 0.0, scattered), self._near * scattered * M

    @cached_property
    def _paths(self) -> tuple[Complex, Real]:
        """The scatterers' steering vectors (N, M, L_n), and the amplitudes (N, L_n) of the two-hop paths."""
        variables = self.places[:, 4:] if self.shared_scatterers is None else self.shared_scatterers
        radius = self.scenario.scatterer_radius_m * np.sqrt(variables[:, 0::2])
        bearing, (distance, angle) = 2 * np.pi * variables[:, 1::2], self._position
        first_hop = np.abs((distance * np.exp(1j * angle))[:, None] - radius * np.exp(1j * bearing))
        weights = (np.maximum(first_hop, 1) * np.maximum(radius, 1)) ** -PATH_LOSS_EXPONENT
        steering = np.ascontiguousarray(self.array.steering(radius, bearing).mT)
        amplitudes = np.sqrt(weights / weights.sum(1, keepdims=True) * self._gains[2][:, None])
        return np.broadcast_to(steering, (len(self.places), *steering.shape[1:])), amplitudes

    def statistics(self) -> Statistics:
        (direct, isotropic, _), (steering, amplitudes) = self._gains, self._paths
        mean = direct[:, None] * self.array.steering(*self._position)
        return {"mean": mean, "isotropic": isotropic, "factors": steering * amplitudes[:, None]}

    def stored_statistics(self, draws: Draws) -> tuple[Statistics, bool]:
        scenario, (distance, angle), (direct, isotropic, _) = self.scenario, self._position, self._gains
        angle_error, gain_error = 2 * draws.uniform(Stream.MISMATCH, len(angle), 2).T - 1
        stored_angle = angle + np.radians(scenario.angle_error_deg) * angle_error
        gain = 10 ** (scenario.gain_error_db * gain_error / 20)
        stored = {
            "mean": (gain * direct)[:, None] * self.array.steering(distance, stored_angle),
            "isotropic": gain**2 * isotropic,
            "factors": self._stored_steering(draws) * (gain[:, None] * self._paths[1])[:, None],
        }
        return stored, bool(scenario.angle_error_deg or scenario.gain_error_db or scenario.moved_fraction)

    def _stored_steering(self, draws: Draws) -> Complex:
        """Return the scatterers' steering vectors as they are stored: those of the moved ones at new positions."""
        scenario, steering = self.scenario, self._paths[0]
        count = round_half_up(scenario.moved_fraction * scenario.n_scatterers)
        if count == 0:
            return steering
        shape = (len(self.places) if self.shared_scatterers is None else 1, scenario.n_scatterers, 3)
        key, area, bearing = np.moveaxis(draws.uniform(Stream.MOVED_SCATTERERS, *shape), -1, 0)
        moved = key.argsort(1, kind="stable").argsort(1, kind="stable") < count
        elsewhere = self.array.steering(scenario.scatterer_radius_m * np.sqrt(area), 2 * np.pi * bearing).mT
        return np.where(moved[:, None], elsewhere, steering)

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        (distance, angle), (direct, isotropic, _), (steering, amplitudes) = self._position, self._gains, self._paths
        fading = amplitudes[active] * self._path_fading(draws, len(active))
        channels = rotations * direct[active, None] * self.array.steering(distance[active], angle[active])
        channels += np.einsum("nmk,nk->nm", steering[active], fading)
        channels += np.sqrt(isotropic[active, None]) * draws.gaussian(Stream.ISOTROPIC_FADING, *channels.shape)
        return channels

    def _path_fading(self, draws: Draws, n_active: int) -> Complex:
        """Return the active devices' fading on each path, (K, L_n). Devices with their own scatterers share none."""
        paths, rho = self.scenario.n_scatterers, self.scenario.path_correlation
        own = draws.gaussian(Stream.PATH_FADING, n_active, paths)
        if rho == 0 or self.shared_scatterers is None:
            return own
        return math.sqrt(rho) * draws.gaussian(Stream.COMMON_FADING, paths) + math.sqrt(1 - rho) * own
