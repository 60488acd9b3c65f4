"""The field's standard set-up: i.i.d. Rayleigh fading, known gains, and a fixed noise power."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Real
from mmpgd.problem import Pool, Sizes
from mmpgd.scenarios.access import checked_choices, draw_active, draw_pilots, transmit
from mmpgd.scenarios.base import BuiltInScenario, Notation
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_count, as_number, as_positive, set_fields

QUANTILES = 256


@dataclass(frozen=True, kw_only=True)
class RayleighScenario(BuiltInScenario):
    """I.i.d. Rayleigh fading h_n ~ CN(0, g_n I), with known gains, unit-norm pilots, and noise of variance 1.

    Args:
        n_devices: N.
        n_active: K, or its mean.
        n_antennas: M.
        pilot_length: L.
        snr_db: of one device, on one pilot symbol and one antenna: g / σ² = L · 10^(snr_db / 10).
        pilots: ``"qpsk"``, ``"gaussian"`` (then scaled to unit norm), or ``"phase"`` (uniform phases).
        activity: ``"fixed"``, or ``"bernoulli"`` with probability K / N. Detectors are then told only that rate.
        power_spread_db: Δ. Gains are uniform in dB within ± this.
        path_loss_exponent: gains fall with distance to this power, and ``snr_db`` holds at the cell's edge.
            0 is perfect power control.
        inner_radius_m: devices are uniform over the ring from here to ``cell_radius_m``.
        cell_radius_m: R.

    >>> problem = RayleighScenario(n_devices=20, n_active=3, pilot_length=10, snr_db=10).draw(seed=0, trial=7).problem
    >>> float(problem.pool.isotropic[0]), problem.noise_variance
    (100.0, 1.0)
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "path_loss_exponent": Notation("Path-loss exponent", r"\alpha"),
        "inner_radius_m": Notation("Inner radius", r"R_\mathrm{min}", "m"),
    }
    remark: ClassVar[str] = "I.i.d. Rayleigh fading, SNR per device and symbol"

    n_devices: int = 200
    n_active: int = 25
    n_antennas: int = 64
    pilot_length: int = 30
    snr_db: float = 0.0
    pilots: str = "qpsk"
    activity: str = "fixed"
    power_spread_db: float = 0.0
    path_loss_exponent: float = 0.0
    inner_radius_m: float = 50.0
    cell_radius_m: float = 1000.0

    def __post_init__(self) -> None:
        set_fields(
            self,
            n_devices=as_count("n_devices", self.n_devices),
            n_active=as_count("n_active", self.n_active, 0),
            n_antennas=as_count("n_antennas", self.n_antennas),
            pilot_length=as_count("pilot_length", self.pilot_length),
            snr_db=as_number("snr_db", self.snr_db, -100, 100),
            power_spread_db=as_number("power_spread_db", self.power_spread_db, 0, 60),
            path_loss_exponent=as_number("path_loss_exponent", self.path_loss_exponent, 0, 10),
            inner_radius_m=as_number("inner_radius_m", self.inner_radius_m, 0),
            cell_radius_m=as_positive("cell_radius_m", self.cell_radius_m),
            **checked_choices(self),
        )
        if self.n_active > self.n_devices:
            raise InputError(f"n_active is {self.n_active}, but n_devices is only {self.n_devices}")
        if self.inner_radius_m > self.cell_radius_m:
            raise InputError(
                f"inner_radius_m is {self.inner_radius_m:g}, but cell_radius_m is only {self.cell_radius_m:g}"
            )
        if self.path_loss_exponent and self.inner_radius_m < 1e-6 * self.cell_radius_m:
            raise InputError("inner_radius_m must be at least a millionth of cell_radius_m, or gains have no bound")

    def sizes(self) -> Sizes:
        return Sizes(
            n_devices=self.n_devices, n_active=self.n_active, n_antennas=self.n_antennas, pilot_length=self.pilot_length
        )

    def snrs(self) -> Real:
        """Return the mean of g / σ² over each of some equally likely ranges, or the one value of equal gains."""
        levels = 2 * QUANTILES if self.power_spread_db else 1
        areas = (8 if self.power_spread_db else 256) * QUANTILES if self.path_loss_exponent else 1
        gains = np.sort(self._gains(_midpoints(levels)[:, None], _midpoints(areas)), axis=None)
        means: Real = gains.reshape(min(QUANTILES, gains.size), -1).mean(1)
        return means

    def draw(self, *, seed: int = 0, trial: int = 0) -> Realization:
        """Draw gains, pilots, activity, fading and noise. The result depends on nothing but the arguments."""
        draws = Draws(seed, trial)
        gains = self._gains(draws.uniform(Stream.POWER, self.n_devices), draws.uniform(Stream.GEOMETRY, self.n_devices))
        pool, active = Pool(pilots=draw_pilots(draws, self), isotropic=gains), draw_active(draws, self)
        fading = draws.gaussian(Stream.ISOTROPIC_FADING, len(active), self.n_antennas)
        return transmit(draws, self, pool, active, np.sqrt(gains[active, None]) * fading, noise_variance=1.0)

    def _gains(self, level: Real, area: Real) -> Real:
        """Turn two uniform variables into g."""
        hole = (self.inner_radius_m / self.cell_radius_m) ** 2
        path_gain = (hole + area * (1 - hole)) ** (-self.path_loss_exponent / 2)
        gains: Real = (
            self.pilot_length * 10 ** ((self.snr_db + self.power_spread_db * (2 * level - 1)) / 10) * path_gain
        )
        return gains


def _midpoints(count: int) -> Real:
    return (np.arange(count, dtype=float) + 0.5) / count
