"""Channels that the base station knows in part, but for their phase."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices
from mmpgd.problem import Sizes
from mmpgd.scenarios.base import BuiltInScenario, Notation
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream, as_gaussian
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True, repr=False)
class PartialCsiScenario(BuiltInScenario):
    """Channels g + λe, with g ~ CN(0, 1 − λ²) known up to its phase, and e ~ CN(0, 1) unknown.

    The defaults are those of Callebaut, Rottenberg, Van der Perre and Larsson, WCNC 2023. A pilot symbol has power 1.

    Args:
        n_devices: N, the number of devices.
        n_active: K, the number of active devices, or its mean.
        n_antennas: M, the number of antennas.
        pilot_length: L, the number of symbols in a pilot.
        snr_db: the SNR of one device, on one pilot symbol and one antenna: σ² = 10^(−snr_db / 10).
        csi_error: λ, the amplitude of the unknown part.
        phase_error_deg: each g differs from the stored one by its own phase, of up to this much.
    """

    notation: ClassVar[Mapping[str, Notation]] = {"csi_error": Notation("Unknown part of the channel", r"\lambda")}
    remark: ClassVar[str] = "Partly known channels, SNR per device and symbol"
    unit_power_symbols: ClassVar[bool] = True

    n_devices: int = 500
    n_active: int = 50
    n_antennas: int = 32
    pilot_length: int = 10
    snr_db: float = 20.0
    csi_error: float = 0.5
    phase_error_deg: float = 180.0
    pilots: PilotsLike = "iid-gaussian"
    activity: str = "bernoulli"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        set_fields(
            self,
            n_antennas=as_count("n_antennas", self.n_antennas),
            csi_error=as_number("csi_error", self.csi_error, 0, 1),
            phase_error_deg=as_number("phase_error_deg", self.phase_error_deg, 0, 180),
        )
        self._check_shared_fields(least_active=0)

    def sizes(self) -> Sizes:
        return self._sizes(n_antennas=self.n_antennas)

    def fixed_noise_variance(self) -> float:
        return float(10 ** (-self.snr_db / 10))

    def draw_cell(self, draws: Draws) -> Cell:
        places = draws.uniform(Stream.GEOMETRY, self.n_devices, 2 * self.n_antennas)
        return PartialCsiCell(places=places, csi_error=self.csi_error)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartialCsiCell(Cell):
    """A device's ``places`` decide the power and the phase of g on each antenna."""

    csi_error: float

    def _known(self, devices: Indices | slice) -> Complex:
        pairs = self.places.reshape(len(self.places), -1, 2)
        return math.sqrt(1 - self.csi_error**2) * as_gaussian(pairs[devices])

    def statistics(self) -> Statistics:
        return {"mean": self._known(slice(None)), "isotropic": np.full(len(self.places), self.csi_error**2)}

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        known = self._known(active)
        return rotations * known + self.csi_error * draws.gaussian(Stream.ISOTROPIC_FADING, *known.shape)
