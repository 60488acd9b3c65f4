"""The field's standard set-up: i.i.d. Rayleigh fading, known gains, and a fixed noise power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.problem import Sizes
from mmpgd.scenarios.base import SHARED_FIELDS, BuiltInScenario, Notation
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_count, as_number, as_positive, match_name, set_fields

QUANTILES = 256


@dataclass(frozen=True, kw_only=True, repr=False)
class RayleighScenario(BuiltInScenario):
    """The set-up of most papers in the field: i.i.d. Rayleigh fading with known gains, and noise of variance 1.

    The pilots have unit norm. A device at the distance d_n, with a level u_n that is uniform within ±Δ dB, has::

        h_n ~ CN(0, g_n I),    g_n = L · 10^((snr_db + u_n) / 10) · (d_n / R)^(−path_loss_exponent)

    Y has the shape (L, M), and the pool holds the pilots (L, N) and g (N,). Liu and Yu (arXiv 1706.06438) use this
    model, for one.

    Args:
        n_devices: N, the number of devices.
        n_active: K, the number of active devices, or its mean.
        n_antennas: M, the number of antennas.
        pilot_length: L, the number of symbols in a pilot.
        snr_db: the SNR of one device, on one pilot symbol and one antenna: g / σ² = L · 10^(snr_db / 10).
        power_spread_db: Δ. Gains are uniform in dB within ± this.
        path_loss_exponent: gains fall with distance to this power, and ``snr_db`` holds at the cell's edge.
            0 is perfect power control.
        inner_radius_m: devices are uniform over the ring from here to ``cell_radius_m``.
        cell_radius_m: R, the cell's radius.
        n_taps: P. The pilot is sent on L subcarriers, through a channel with P taps of equal power.
        n_subcarriers: P. Each subcarrier has its own pilots of L symbols and its own fading, with the same g. Y and
            the pilots then have P L rows, and so must an array given as ``pilots``.
        cell_shape: ``"round"``, or ``"square"`` for a square with the sides 2 R around the base station.

    ``BuiltInScenario`` describes ``pilots``, ``activity`` and the other fields that every scenario has.

    Examples:
        >>> scenario = RayleighScenario(n_devices=20, n_active=3, pilot_length=10, snr_db=10)
        >>> problem = scenario.draw(seed=0, trial=7).problem
        >>> float(problem.pool.isotropic[0]), problem.noise_variance
        (100.0, 1.0)
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "path_loss_exponent": Notation("Path-loss exponent", r"\alpha"),
        "inner_radius_m": Notation("Inner radius", r"R_\mathrm{min}", "m"),
        "n_taps": Notation("Channel taps", "P"),
    }
    checksum_order: ClassVar[tuple[Stream, ...]] = (
        Stream.POWER,
        Stream.GEOMETRY,
        Stream.PILOTS,
        Stream.ACTIVITY,
        Stream.ISOTROPIC_FADING,
        Stream.NOISE,
    )
    remark: ClassVar[str] = "I.i.d. Rayleigh fading, SNR per device and symbol"

    n_devices: int = 200
    n_active: int = 25
    n_antennas: int = 64
    pilot_length: int = 30
    snr_db: float = 0.0
    pilots: PilotsLike = "qpsk"
    activity: str = "fixed"
    power_spread_db: float = 0.0
    path_loss_exponent: float = 0.0
    inner_radius_m: float = 50.0
    cell_radius_m: float = 1000.0
    n_taps: int = 1
    n_subcarriers: int = 1
    cell_shape: str = "round"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        set_fields(
            self,
            n_antennas=as_count("n_antennas", self.n_antennas),
            power_spread_db=as_number("power_spread_db", self.power_spread_db, 0, 60),
            path_loss_exponent=as_number("path_loss_exponent", self.path_loss_exponent, 0, 10),
            inner_radius_m=as_number("inner_radius_m", self.inner_radius_m, 0),
            cell_radius_m=as_positive("cell_radius_m", self.cell_radius_m),
            n_taps=as_count("n_taps", self.n_taps),
            n_subcarriers=self._subcarrier_count(),
            cell_shape=match_name("value of cell_shape", self.cell_shape, ("round", "square")),
        )
        self._check_shared_fields(least_active=0)
        if self.inner_radius_m > self.cell_radius_m:
            raise InputError(
                f"inner_radius_m is {self.inner_radius_m:g}, but cell_radius_m is only {self.cell_radius_m:g}"
            )
        if self.path_loss_exponent and self.inner_radius_m < 1e-6 * self.cell_radius_m:
            raise InputError("inner_radius_m must be at least a millionth of cell_radius_m, or gains have no bound")

    def sizes(self) -> Sizes:
        return self._sizes(n_antennas=self.n_antennas)

    def snrs(self) -> Real | None:
        """Return the mean of g / σ² over each of some equally likely ranges, or the one value of equal gains.

        Theories hold only for random pilots in step, in Gaussian noise, with the gains known. Otherwise it is None.
        """
        harmless = ("n_slots", "warmup_slots", "impulse_db", "impulses")
        changed = any(getattr(self, name) != value for name, value in SHARED_FIELDS.items() if name not in harmless)
        if changed or self.n_taps > 1 or self.n_subcarriers > 1 or not isinstance(self.pilots, str):
            return None
        levels = 2 * QUANTILES if self.power_spread_db else 1
        areas = (8 if self.power_spread_db else 256) * QUANTILES if self.path_loss_exponent else 1
        gains = np.sort(self.gains_from(_midpoints(levels)[:, None], _midpoints(areas)), axis=None)
        means: Real = gains.reshape(min(QUANTILES, gains.size), -1).mean(1)
        return means

    def fixed_noise_variance(self) -> float:
        return 1.0

    def draw_cell(self, draws: Draws) -> Cell:
        variables = [draws.uniform(stream, self.n_devices) for stream in (Stream.POWER, Stream.GEOMETRY)]
        return RayleighCell(places=np.column_stack(variables), scenario=self)

    def gains_from(self, level: Real, area: Real) -> Real:
        """Turn two uniform variables into g."""
        hole = (self.inner_radius_m / self.cell_radius_m) ** 2
        if self.cell_shape == "round":
            squared_distance = hole + area * (1 - hole)
        else:
            squared_distance = _squared_distance_in_square(hole + area * (4 / math.pi - hole))
        path_gain = squared_distance ** (-self.path_loss_exponent / 2)
        gains: Real = (
            self.pilot_length * 10 ** ((self.snr_db + self.power_spread_db * (2 * level - 1)) / 10) * path_gain
        )
        return gains


@dataclass(frozen=True, eq=False, kw_only=True)
class RayleighCell(Cell):
    """A device's ``places`` decide its power level and its distance."""

    scenario: RayleighScenario

    def statistics(self) -> Statistics:
        return {"isotropic": self.scenario.gains_from(*self.places.T)}

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        K, M, taps = len(active), self.scenario.n_antennas, self.scenario.n_taps
        amplitudes = np.sqrt(self.scenario.gains_from(*self.places[active].T))[:, None]
        first: Complex = amplitudes * draws.gaussian(Stream.ISOTROPIC_FADING, K, M)
        if (P := self.scenario.n_subcarriers) > 1:
            return np.stack([first, *amplitudes * draws.gaussian(Stream.SUBCARRIER_FADING, P - 1, K, M)], axis=1)
        if taps == 1:
            return first
        later = amplitudes[..., None] * draws.gaussian(Stream.TAP_FADING, K, taps - 1, M)
        return np.concatenate([first[:, None], later], axis=1)


def _squared_distance_in_square(area: Real) -> Real:
    """Return r², where the part of the square [−1, 1]² within r of its centre has the area π · ``area``."""
    angles = np.linspace(0, math.pi / 4, 1025)  # at which the circle crosses a side
    squares = 1 / np.cos(angles) ** 2
    areas = squares + 4 / math.pi * (np.tan(angles) - squares * angles)
    return np.where(area <= 1, area, np.interp(area, areas, squares))


def _midpoints(count: int) -> Real:
    return (np.arange(count, dtype=float) + 0.5) / count
