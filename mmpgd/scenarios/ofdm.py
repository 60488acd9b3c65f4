"""Pilots that differ by subcarrier, sent through a few paths from adjacent directions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices
from mmpgd.problem import Sizes
from mmpgd.scenarios.base import BuiltInScenario, Notation
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import as_count, as_number, as_positive, set_fields

FFT_SIZE = 2048
"""The P subcarriers that carry pilots are spread evenly over this many."""


@dataclass(frozen=True, kw_only=True, repr=False)
class OfdmScenario(BuiltInScenario):
    """Subcarriers with pilots of their own, and channels of a few delayed paths from adjacent directions.

    The defaults are those of Ke, Gao, Wu, Gao and Schober, arXiv 1906.09867. A pilot symbol has power 1, and there is
    no path loss. A device has Q paths in adjacent DFT bins, from a bin b on. On subcarrier p and antenna m::

        h_p[m] = Σ_q α_q exp(−2πj m (b + q) / M) exp(−2πj τ_q f_p),    f_p = B (p / P − 1 / 2 − 1 / 2048)

    Q and b are uniform, and belong to the device's place. α_q ~ CN(0, 1) and the uniform delays τ_q are new in each
    slot. The pool holds the covariance on one subcarrier, but not the correlation between subcarriers.

    Args:
        n_devices: N, the number of devices.
        n_active: K, the number of active devices, or its mean.
        n_antennas: M, the number of antennas.
        pilot_length: L, the number of pilot symbols on one subcarrier.
        n_subcarriers: P, the number of subcarriers that carry pilots.
        snr_db: the SNR of the sum of all devices' signals, in one entry of Y.
        fewest_paths: the least Q.
        most_paths: the largest Q.
        delay_spread_s: the largest τ.
        bandwidth_hz: B.

    Examples:
        >>> drawn = OfdmScenario(n_subcarriers=4).draw(seed=0, trial=7)
        >>> drawn.problem.received.shape, drawn.channels.shape
        ((120, 16), (500, 4, 16))
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "fewest_paths": Notation("Fewest paths", r"Q_\mathrm{min}"),
        "most_paths": Notation("Most paths", r"Q_\mathrm{max}"),
        "delay_spread_s": Notation("Largest path delay", r"\tau_\mathrm{max}", "s"),
        "bandwidth_hz": Notation("Bandwidth", "B", "Hz"),
    }
    remark: ClassVar[str] = "OFDM with a few paths for each device, SNR of the sum of the signals"
    unit_power_symbols: ClassVar[bool] = True

    n_devices: int = 500
    n_active: int = 50
    n_antennas: int = 16
    pilot_length: int = 30
    n_subcarriers: int = 1
    snr_db: float = 30.0
    fewest_paths: int = 8
    most_paths: int = 14
    delay_spread_s: float = 6.4e-6
    bandwidth_hz: float = 1e7
    pilots: PilotsLike = "iid-gaussian"
    activity: str = "fixed"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        set_fields(
            self,
            n_antennas=as_count("n_antennas", self.n_antennas),
            n_subcarriers=self._subcarrier_count(),
            fewest_paths=(fewest := as_count("fewest_paths", self.fewest_paths)),
            most_paths=as_count("most_paths", self.most_paths, fewest),
            delay_spread_s=as_number("delay_spread_s", self.delay_spread_s, 0, 1),
            bandwidth_hz=as_positive("bandwidth_hz", self.bandwidth_hz),
        )
        self._check_shared_fields()

    def sizes(self) -> Sizes:
        M, N, r = self.n_antennas, self.n_devices, self.most_paths
        if self.statistics == "none":
            return self._sizes(n_antennas=M, samples=2 * N * M * r)
        return self._sizes(n_antennas=M, rank=r, structured=N, span=M, basis=M)

    def draw_cell(self, draws: Draws) -> Cell:
        return OfdmCell(places=draws.uniform(Stream.GEOMETRY, self.n_devices, 2), scenario=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class OfdmCell(Cell):
    """A device's ``places`` decide its number of paths and its first DFT bin."""

    scenario: OfdmScenario

    def _steering(self, devices: Indices | slice) -> Complex:
        """Return each path's vector over the antennas, (devices, M, most_paths). It is zero for an absent path."""
        M, fewest, most = self.scenario.n_antennas, self.scenario.fewest_paths, self.scenario.most_paths
        further, first = (self.places[devices] * (most - fewest + 1, M)).astype(np.intp).T
        dft, paths = np.exp(-2j * np.pi * np.outer(np.arange(M), np.arange(M)) / M), np.arange(most)
        vectors: Complex = dft[(first[:, None] + paths) % M].mT * (paths < fewest + further[:, None, None])
        return vectors

    def statistics(self) -> Statistics:
        return {"factors": self._steering(slice(None))}

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        scenario, P = self.scenario, self.scenario.n_subcarriers
        gains = draws.gaussian(Stream.PATH_FADING, len(active), 1, scenario.most_paths)
        delays = scenario.delay_spread_s * draws.uniform(Stream.PATH_DELAYS, *gains.shape)
        frequencies = scenario.bandwidth_hz * (np.arange(1, P + 1)[:, None] / P - 1 / 2 - 1 / FFT_SIZE)
        channels: Complex = (gains * np.exp(-2j * np.pi * delays * frequencies)) @ self._steering(active).mT
        return channels if P > 1 else channels[:, 0]
