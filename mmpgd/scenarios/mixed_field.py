"""The paper's simulation: its fields and their checks. ``mixed_field_cell.py`` has the channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.problem import Sizes
from mmpgd.scenarios.array import SPEED_OF_LIGHT, LinearArray
from mmpgd.scenarios.base import BuiltInScenario, Notation, round_half_up
from mmpgd.scenarios.cell import Cell
from mmpgd.scenarios.mixed_field_cell import MixedFieldCell
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_count, as_number, as_positive, match_name, set_fields


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario(BuiltInScenario):
    """The paper's cell, with near-field and far-field devices in Rician fading (Wang et al., Section V-A).

    The base station has a linear array of M antennas. A device inside its Rayleigh distance is in the near field. With
    the spherical-wave steering vector a_n of device n and a random phase φ_n, its channel has the power M::

        h_n = sqrt(κ M / (κ + 1)) exp(jφ_n) a_n + e_n

    The scattered part e_n is CN(0, I / (κ + 1)) in the far field. In the near field it is CN(0, F_n F_n^H), where the
    L_n columns of F_n are the scatterers' steering vectors, weighted by the path loss of their two hops. Y has the
    shape (L, M), and the pool holds the means (N, M), g (N,) and F (N, M, L_n). The defaults are the paper's.

    Args:
        n_devices: N, the number of devices.
        n_active: K, the number of active devices, or its mean.
        n_antennas: M, the number of antennas.
        pilot_length: L, the number of symbols in a pilot.
        snr_db: the received signal's energy over the noise's energy, in each realization.
        rician_db: κ, the line of sight's power over the scattered power. ``-inf``, or ``rayleigh`` in ``--set``,
            gives Rayleigh fading.
        near_fraction: η_NF, the fraction of devices inside the Rayleigh distance.
        n_scatterers: L_n, the number of scattered paths of a near-field device.
        scatterers: ``"shared"`` by all near-field devices, or drawn ``"per-device"``.
        carrier_hz: f_c, the carrier frequency.
        cell_radius_m: R, the cell's radius. It must exceed the Rayleigh distance, which grows with M².
        scatterer_radius_m: R_sc, the radius of the disk in which the scatterers lie.
        angle_error_deg: Δθ. The stored angle of each line of sight has a uniform error within ± this.
        gain_error_db: Δρ. Each stored power has a uniform error within ± this.
        power_spread_db: Δ. Each device's true power is uniform in dB within ± this, and is stored correctly.
        phase_error_deg: Δφ. Each line of sight differs from the stored one by its own phase, of up to this much.
            180 is an unknown phase.
        moved_fraction: the fraction of the scatterers (of each set, rounded half up) that is stored at other positions,
            with the old path weights.
        noise_error_db: the detectors are told a noise variance that is this much too high.
        path_correlation: ρ. On a shared scatterer, a device's fading is √ρ of a draw that is common to all devices,
            plus √(1 − ρ) of its own. The detectors are not told. It has no effect on per-device scatterers.

    ``BuiltInScenario`` describes ``pilots``, ``activity`` and the other fields that every scenario has.

    Examples:
        >>> realization = Scenario(n_devices=20, n_active=3).draw(seed=0, trial=7)
        >>> realization.problem.received.shape, int(realization.active.sum())
        ((30, 64), 3)
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "rician_db": Notation("Rician factor", r"\kappa", "dB"),
        "near_fraction": Notation("Near-field fraction", r"\eta_\mathrm{NF}"),
        "n_scatterers": Notation("Number of scatterers", "L_n"),
        "carrier_hz": Notation("Carrier frequency", "f_c", "Hz"),
        "scatterer_radius_m": Notation("Scatterers' radius", r"R_\mathrm{sc}", "m"),
        "angle_error_deg": Notation("Angle error", r"\Delta\theta", "deg"),
        "gain_error_db": Notation("Path-gain error", r"\Delta\rho", "dB"),
        "phase_error_deg": Notation("Phase error", r"\Delta\phi", "deg"),
        "moved_fraction": Notation("Moved scatterers", r"\eta_\mathrm{moved}"),
        "noise_error_db": Notation("Error in the stated noise", r"\Delta\sigma^2", "dB"),
        "path_correlation": Notation("Correlation between devices", r"\rho"),
    }
    checksum_order: ClassVar[tuple[Stream, ...]] = (
        Stream.PARTITION,
        Stream.GEOMETRY,
        Stream.POWER,
        Stream.SCATTERERS,
        Stream.ACTIVITY,
        Stream.PATH_FADING,
        Stream.COMMON_FADING,
        Stream.ISOTROPIC_FADING,
        Stream.MISMATCH,
        Stream.PILOTS,
        Stream.PHASE_ERROR,
        Stream.MOVED_SCATTERERS,
        Stream.NOISE,
    )

    n_devices: int = 200
    n_active: int = 25
    n_antennas: int = 64
    pilot_length: int = 30
    snr_db: float = 0.0
    rician_db: float = -5.0
    near_fraction: float = 0.5
    n_scatterers: int = 8
    scatterers: str = "shared"
    carrier_hz: float = 3e9
    cell_radius_m: float = 500.0
    scatterer_radius_m: float = 200.0
    angle_error_deg: float = 0.0
    gain_error_db: float = 0.0
    power_spread_db: float = 0.0
    phase_error_deg: float = 0.0
    moved_fraction: float = 0.0
    noise_error_db: float = 0.0
    path_correlation: float = 0.0
    pilots: PilotsLike = "qpsk"
    activity: str = "fixed"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        rayleigh = isinstance(self.rician_db, float | np.floating) and self.rician_db == -math.inf
        set_fields(
            self,
            n_antennas=as_count("n_antennas", self.n_antennas, 2),
            rician_db=-math.inf if rayleigh else as_number("rician_db (-inf is Rayleigh)", self.rician_db, -300, 300),
            near_fraction=as_number("near_fraction", self.near_fraction, 0, 1),
            n_scatterers=as_count("n_scatterers", self.n_scatterers),
            scatterers=match_name("value of scatterers", self.scatterers, ("shared", "per-device")),
            carrier_hz=as_number("carrier_hz", self.carrier_hz, 1, 1e15),
            cell_radius_m=as_positive("cell_radius_m", self.cell_radius_m),
            scatterer_radius_m=as_positive("scatterer_radius_m", self.scatterer_radius_m),
            angle_error_deg=as_number("angle_error_deg", self.angle_error_deg, 0, 180),
            gain_error_db=as_number("gain_error_db", self.gain_error_db, 0, 60),
            power_spread_db=as_number("power_spread_db", self.power_spread_db, 0, 60),
            phase_error_deg=as_number("phase_error_deg", self.phase_error_deg, 0, 180),
            noise_error_db=as_number("noise_error_db", self.noise_error_db, -60, 60),
            moved_fraction=as_number("moved_fraction", self.moved_fraction, 0, 1),
            path_correlation=as_number("path_correlation", self.path_correlation, 0, 1),
        )
        self._check_shared_fields()
        if self.cell_radius_m <= self._array.rayleigh_distance:
            raise InputError(
                f"cell_radius_m is {self.cell_radius_m:g}, inside the Rayleigh distance of "
                f"{self._array.rayleigh_distance:.1f} m (n_antennas={self.n_antennas}, carrier_hz={self.carrier_hz:g})"
            )

    @property
    def _array(self) -> LinearArray:
        return LinearArray(self.n_antennas, SPEED_OF_LIGHT / self.carrier_hz)

    def sizes(self) -> Sizes:
        """Return the dimensions that decide a trial's memory."""
        near, shared = round_half_up(self.near_fraction * self.n_devices), self.scatterers == "shared"
        span = min(self.n_antennas, self.n_scatterers * (min(near, 1) if shared else near))
        return self._sizes(
            n_antennas=self.n_antennas,
            rank=self.n_scatterers,
            structured=near,
            span=span,
            basis=min(span**2, span if shared else near),
        )

    def draw_cell(self, draws: Draws) -> Cell:
        """Place the devices and the scatterers."""
        N, paths, shared = self.n_devices, self.n_scatterers, self.scatterers == "shared"
        side = np.ones((N, 1))
        side[draws.subset(Stream.PARTITION, N, round_half_up(self.near_fraction * N))] = 0
        scatterers = draws.uniform(Stream.SCATTERERS, 1 if shared else N, 2 * paths)
        return MixedFieldCell(
            places=np.hstack([side, draws.uniform(Stream.GEOMETRY, N, 3), *([] if shared else [scatterers])]),
            scenario=self,
            array=self._array,
            shared_scatterers=scatterers if shared else None,
            power=10 ** (self.power_spread_db * (2 * draws.uniform(Stream.POWER, N) - 1) / 10),
        )
