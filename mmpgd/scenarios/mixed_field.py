"""The paper's simulation: devices and scatterers in a cell, and the Rician channels that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Complex, Real
from mmpgd.problem import Pool, Sizes
from mmpgd.scenarios.access import checked_choices, draw_active, draw_pilots, phase_errors, transmit
from mmpgd.scenarios.array import SPEED_OF_LIGHT, LinearArray
from mmpgd.scenarios.base import BuiltInScenario, Notation, round_half_up
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_count, as_number, as_positive, match_name, set_fields

PATH_LOSS_EXPONENT = 3.76


@dataclass(frozen=True, kw_only=True)
class Scenario(BuiltInScenario):
    """An operating point of Wang et al., Section V-A. The defaults are the paper's.

    Args:
        n_devices: N.
        n_active: K.
        n_antennas: M.
        pilot_length: L.
        snr_db: received signal energy over noise energy, in each realization.
        rician_db: κ, line-of-sight over scattered power; ``-inf`` is Rayleigh.
        near_fraction: η_NF, the share of devices inside the Rayleigh distance.
        n_scatterers: L_n, paths per near-field device.
        scatterers: ``"shared"`` by all near-field devices, or drawn ``"per-device"``.
        carrier_hz: f_c.
        cell_radius_m: R.
        scatterer_radius_m: R_sc.
        angle_error_deg: Δθ. The stored line-of-sight angles are off by up to this much.
        gain_error_db: Δρ. The stored powers are off by up to this much.
        power_spread_db: Δ. The true and the stored powers differ from nominal by up to this much.
        phase_error_deg: Δφ. Each stored mean is turned by its own phase, of up to this much. 180 is an unknown phase.
        moved_fraction: the share of the scatterers (of each set, rounded half up) that is stored at other positions.
        noise_error_db: the detectors are told a noise variance that is this much too high.
        path_correlation: ρ. On a shared scatterer, a device's fading is √ρ of a draw that is common to all devices,
            plus √(1 − ρ) of its own. The detectors are not told.
        pilots: ``"qpsk"``, ``"gaussian"`` (then scaled to unit norm), or ``"phase"`` (uniform phases).
        activity: ``"fixed"``, or ``"bernoulli"`` with probability K / N. Detectors are then told only that rate.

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
    pilots: str = "qpsk"
    activity: str = "fixed"

    def __post_init__(self) -> None:
        rayleigh = isinstance(self.rician_db, float | np.floating) and self.rician_db == -math.inf
        set_fields(
            self,
            n_devices=as_count("n_devices", self.n_devices),
            n_active=as_count("n_active", self.n_active),
            n_antennas=as_count("n_antennas", self.n_antennas, 2),
            pilot_length=as_count("pilot_length", self.pilot_length),
            snr_db=as_number("snr_db", self.snr_db, -100, 100),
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
            **checked_choices(self),
        )
        if self.n_active > self.n_devices:
            raise InputError(f"n_active is {self.n_active}, but n_devices is only {self.n_devices}")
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
        return Sizes(
            n_devices=self.n_devices,
            n_active=self.n_active,
            n_antennas=self.n_antennas,
            pilot_length=self.pilot_length,
            rank=self.n_scatterers,
            structured=near,
            span=span,
            basis=min(span**2, span if shared else near),
        )

    def draw(self, *, seed: int = 0, trial: int = 0) -> Realization:
        """Draw geometry, pilots, activity, fading and noise. The result depends on nothing but the arguments."""
        draws, array, N, M = Draws(seed, trial), self._array, self.n_devices, self.n_antennas
        near = np.zeros(N, dtype=bool)
        near[draws.subset(Stream.PARTITION, N, round_half_up(self.near_fraction * N))] = True
        area, half_turn, turn = draws.uniform(Stream.GEOMETRY, N, 3).T
        inner = np.where(near, array.reactive_distance, array.rayleigh_distance)
        outer = np.where(near, array.rayleigh_distance, self.cell_radius_m)
        distance, angle = np.sqrt(inner**2 + area * (outer**2 - inner**2)), np.pi * half_turn

        power = 10 ** (self.power_spread_db * (2 * draws.uniform(Stream.POWER, N) - 1) / 10)
        kappa = 10 ** (self.rician_db / 10)
        scattered = power / (kappa + 1)
        direct = np.sqrt(kappa * scattered * M) * np.exp(2j * np.pi * turn)
        isotropic = np.where(near, 0.0, scattered)
        steering, weights = self._paths(draws, distance, angle)
        amplitudes = np.sqrt(weights * (near * scattered * M)[:, None])

        active = draw_active(draws, self)
        fading = amplitudes[active] * self._path_fading(draws, len(active))
        channels = direct[active, None] * array.steering(distance[active], angle[active])
        channels += np.einsum("nmk,nk->nm", steering[active], fading)
        channels += np.sqrt(isotropic[active, None]) * draws.gaussian(Stream.ISOTROPIC_FADING, len(active), M)

        angle_error, gain_error = 2 * draws.uniform(Stream.MISMATCH, N, 2).T - 1
        stored_angle = angle + np.radians(self.angle_error_deg) * angle_error
        gain = 10 ** (self.gain_error_db * gain_error / 20)
        mean = (gain * direct)[:, None] * array.steering(distance, stored_angle)
        pool = Pool(
            pilots=draw_pilots(draws, self),
            mean=mean * phase_errors(draws, N, self.phase_error_deg) if self.phase_error_deg else mean,
            isotropic=gain**2 * isotropic,
            factors=self._stored_paths(draws, steering) * (gain[:, None] * amplitudes)[:, None],
        )
        truth = None
        if self.angle_error_deg or self.gain_error_db or self.phase_error_deg or self.moved_fraction:
            true_mean = direct[:, None] * array.steering(distance, angle)
            truth = {"mean": true_mean, "isotropic": isotropic, "factors": steering * amplitudes[:, None]}
        return transmit(draws, self, pool, active, channels, noise_error_db=self.noise_error_db, true_statistics=truth)

    @property
    def _scatterer_sets(self) -> int:
        return 1 if self.scatterers == "shared" else self.n_devices

    def _path_fading(self, draws: Draws, n_active: int) -> Complex:
        """Return the active devices' fading on each path, (K, L_n). Devices with their own scatterers share none."""
        own, rho = draws.gaussian(Stream.PATH_FADING, n_active, self.n_scatterers), self.path_correlation
        if rho == 0 or self.scatterers != "shared":
            return own
        return math.sqrt(rho) * draws.gaussian(Stream.COMMON_FADING, self.n_scatterers) + math.sqrt(1 - rho) * own

    def _stored_paths(self, draws: Draws, steering: Complex) -> Complex:
        """Return the scatterers' steering vectors as they are stored: those of the moved ones at new positions."""
        count = round_half_up(self.moved_fraction * self.n_scatterers)
        if count == 0:
            return steering
        shape = (self._scatterer_sets, self.n_scatterers, 3)
        key, area, turn = np.moveaxis(draws.uniform(Stream.MOVED_SCATTERERS, *shape), -1, 0)
        moved = key.argsort(1, kind="stable").argsort(1, kind="stable") < count
        elsewhere = self._array.steering(self.scatterer_radius_m * np.sqrt(area), 2 * np.pi * turn).mT
        return np.where(moved[:, None], elsewhere, steering)

    def _paths(self, draws: Draws, distance: Real, angle: Real) -> tuple[Complex, Real]:
        """Return the scatterers' steering vectors (N, M, L_n), and two-hop path weights (N, L_n) that sum to 1."""
        area, turn = np.moveaxis(draws.uniform(Stream.SCATTERERS, self._scatterer_sets, self.n_scatterers, 2), -1, 0)
        radius, bearing = self.scatterer_radius_m * np.sqrt(area), 2 * np.pi * turn
        first_hop = np.abs((distance * np.exp(1j * angle))[:, None] - radius * np.exp(1j * bearing))
        weights = (np.maximum(first_hop, 1) * np.maximum(radius, 1)) ** -PATH_LOSS_EXPONENT
        steering = np.ascontiguousarray(self._array.steering(radius, bearing).mT)
        shape = (self.n_devices, self.n_antennas, self.n_scatterers)
        return np.broadcast_to(steering, shape), weights / weights.sum(1, keepdims=True)
