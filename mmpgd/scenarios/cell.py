"""What differs between the built-in scenarios: where the devices are, and which channels follow from that."""

import abc
from dataclasses import dataclass
from typing import Any

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.scenarios.streams import Draws

Statistics = dict[str, Any]
"""Some of the fields ``mean``, ``isotropic``, ``factors`` and ``link_gains`` of a ``Pool``."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell(abc.ABC):
    """The devices of one cell, at their present places.

    Args:
        places: for each device, the uniform variables that decide where it is, (N, any). A device that moves gets
            new ones.
    """

    places: Real

    @abc.abstractmethod
    def statistics(self) -> Statistics:
        """Return the channels' true statistics."""

    @abc.abstractmethod
    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        """Draw the active devices' channels (K, M), or (K, P, M) for P taps or subcarriers.

        ``rotations`` (K, 1) multiply their means.
        """

    def stored_statistics(self, draws: Draws) -> tuple[Statistics, bool]:
        """Return the statistics as the base station stores them, and whether they differ from the true ones."""
        return self.statistics(), False

    def transmitting(self, active: Indices) -> Indices:
        """Return those of the active devices that are able to transmit."""
        return active
