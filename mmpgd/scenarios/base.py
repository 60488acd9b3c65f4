"""What a scenario is, and what the built-in ones share."""

import abc
import math
from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any, ClassVar, NamedTuple, Protocol

from mmpgd.numerics.arrays import Real
from mmpgd.problem import CheckedFields, Sizes
from mmpgd.scenarios.realization import Realization


class Drawable(Protocol):
    """Any dataclass with this method is a scenario. Its fields are what a sweep can vary."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def draw(self, *, seed: int, trial: int) -> Realization:
        """Draw one trial. The result depends on nothing but the fields and the arguments."""


class Notation(NamedTuple):
    """How a field is written in figures: in words, as a symbol in TeX's math mode, and its unit."""

    words: str
    symbol: str
    unit: str = ""


SHARED_NOTATION = {
    "n_devices": Notation("Number of devices", "N"),
    "n_active": Notation("Active devices", "K"),
    "n_antennas": Notation("Number of antennas", "M"),
    "pilot_length": Notation("Pilot length", "L"),
    "snr_db": Notation("", r"\mathrm{SNR}", "dB"),
    "cell_radius_m": Notation("Cell radius", "R", "m"),
    "power_spread_db": Notation("Power spread", r"\Delta", "dB"),
}


class BuiltInScenario(CheckedFields, abc.ABC):
    """A frozen dataclass. A point's id omits the fields that are at their defaults, so a default must never change."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    notation: ClassVar[Mapping[str, Notation]] = {}
    """Of the fields that ``SHARED_NOTATION`` lacks. A field without any is shown by its name."""

    remark: ClassVar[str] = ""
    """What a caption must say for the fields to be understood."""

    def describe(self) -> dict[str, Any]:
        """Return the fields, as they are stored with results."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def snrs(self) -> Real | None:
        """Return equally likely values of a device's g / σ², if the channels are i.i.d. Rayleigh, as theories need."""
        return None

    @abc.abstractmethod
    def sizes(self) -> Sizes:
        """Return the dimensions that decide a trial's memory."""

    @abc.abstractmethod
    def draw(self, *, seed: int = 0, trial: int = 0) -> Realization:
        """Draw one trial. The result depends on nothing but the fields and the arguments."""


def round_half_up(value: float) -> int:
    """Round as the paper does: 12.5% of 100 devices is 13. The margin absorbs the product's rounding error."""
    return math.floor(value + 0.5 + 1e-9)
