"""Cell-free massive MIMO: many small access points, with a different gain on each link."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.problem import Sizes
from mmpgd.scenarios.base import BuiltInScenario, Notation
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True, repr=False)
class CellFreeScenario(BuiltInScenario):
    """Access points and devices on a square, with Rayleigh fading and known link gains.

    The defaults are those of Ganesan, Björnson and Larsson, IEEE Trans. Commun. 69(11), 2021. The square wraps around.
    A link's gain is −30.5 − 36.7 log₁₀(d / m) dB, with d at least 1 m, plus independent shadowing. The noise has
    variance 1, and each pilot symbol has power 1.

    Device n has the gain β_na to access point a. Its power control aims at its strongest link, so on that access
    point's M / A antennas::

        h_na ~ CN(0, p_na I),    p_na = 10^(snr_db / 10) · β_na / max_b β_nb

    Y has the shape (L, M). The pool holds each device's mean of p as g (N,), and p / g as ``link_gains`` (N, A).

    Args:
        n_devices: N, the number of devices.
        n_active: K, or its mean, before the devices that lack the power are left out.
        n_access_points: A, the number of access points.
        antennas_per_access_point: M / A.
        pilot_length: L, the number of symbols in a pilot.
        snr_db: each device sets this SNR at its strongest access point, on one pilot symbol and one antenna.
        side_m: the length of a side of the square.
        shadowing_db: the standard deviation of the shadowing.
        max_power_mw: a device that would need more than this does not transmit, and counts as inactive.
        noise_dbm: the noise power against which that need is computed.

    Examples:
        >>> problem = CellFreeScenario().draw(seed=0, trial=7).problem
        >>> problem.received.shape, problem.pool.link_gains.shape
        ((40, 40), (400, 20))
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "n_access_points": Notation("Access points", "A"),
        "antennas_per_access_point": Notation("Antennas per access point", "M/A"),
        "side_m": Notation("Side of the square", r"d_\mathrm{side}", "m"),
        "shadowing_db": Notation("Shadowing", r"\sigma_\mathrm{sh}", "dB"),
        "max_power_mw": Notation("Largest transmit power", r"P_\mathrm{max}", "mW"),
        "noise_dbm": Notation("Noise power", r"\sigma^2", "dBm"),
    }
    remark: ClassVar[str] = "Cell-free, SNR per symbol at a device's strongest access point"
    unit_power_symbols: ClassVar[bool] = True

    n_devices: int = 400
    n_active: int = 40
    n_access_points: int = 20
    antennas_per_access_point: int = 2
    pilot_length: int = 40
    snr_db: float = 6.0
    side_m: float = 2000.0
    shadowing_db: float = 4.0
    max_power_mw: float = 200.0
    noise_dbm: float = -109.0
    pilots: PilotsLike = "iid-gaussian"
    activity: str = "bernoulli"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        set_fields(
            self,
            n_access_points=as_count("n_access_points", self.n_access_points),
            antennas_per_access_point=as_count("antennas_per_access_point", self.antennas_per_access_point),
            side_m=as_number("side_m", self.side_m, 1, 1e7),
            shadowing_db=as_number("shadowing_db", self.shadowing_db, 0, 30),
            max_power_mw=as_number("max_power_mw", self.max_power_mw, 1e-30),
            noise_dbm=as_number("noise_dbm", self.noise_dbm, -300, 300),
        )
        self._check_shared_fields(least_active=0)

    @property
    def n_antennas(self) -> int:
        """M, of all access points together."""
        return self.n_access_points * self.antennas_per_access_point

    def sizes(self) -> Sizes:
        return self._sizes(n_antennas=self.n_antennas, access_points=self.n_access_points)

    def fixed_noise_variance(self) -> float:
        return 1.0

    def draw_cell(self, draws: Draws) -> Cell:
        A = self.n_access_points
        places = draws.uniform(Stream.GEOMETRY, self.n_devices, 2 + A)
        return CellFreeCell(places=places, scenario=self, access_points=draws.uniform(Stream.ACCESS_POINTS, A, 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class CellFreeCell(Cell):
    """A device's ``places`` are its two coordinates on the unit square, and the quantile of each link's shadowing."""

    scenario: CellFreeScenario
    access_points: Real

    @cached_property
    def _path_gains_db(self) -> Real:
        apart = np.abs(self.places[:, None, :2] - self.access_points)
        distance = self.scenario.side_m * np.linalg.norm(np.minimum(apart, 1 - apart), axis=2)
        shadowing = self.scenario.shadowing_db * ndtri(np.maximum(self.places[:, 2:], 2.0**-53))
        gains: Real = -30.5 - 36.7 * np.log10(np.maximum(distance, 1)) + shadowing
        return gains

    @cached_property
    def _powers(self) -> Real:
        """The received power on each link, after power control, (N, A)."""
        gains = self._path_gains_db
        powers: Real = 10 ** ((gains - gains.max(1, keepdims=True) + self.scenario.snr_db) / 10)
        return powers

    def statistics(self) -> Statistics:
        isotropic = self._powers.mean(1)
        return {"isotropic": isotropic, "link_gains": self._powers / isotropic[:, None]}

    def transmitting(self, active: Indices) -> Indices:
        needed_dbm = self.scenario.snr_db + self.scenario.noise_dbm - self._path_gains_db[active].max(1)
        able: Indices = active[needed_dbm <= 10 * np.log10(self.scenario.max_power_mw)]
        return able

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        amplitudes = np.repeat(np.sqrt(self._powers[active]), self.scenario.antennas_per_access_point, axis=1)
        channels: Complex = amplitudes * draws.gaussian(Stream.ISOTROPIC_FADING, *amplitudes.shape)
        return channels
