"""The logarithmic axis of a rate of errors, with a place for the points where no error was seen."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

BAND_HEIGHT = 0.09
"""As a share of the rest of the axis."""
MOST_LABELS = 9


@dataclass(frozen=True)
class RateAxis:
    """The axis runs from ``bottom`` to ``top``. Below ``start`` it is a band that stands for the value 0.

    A logarithmic axis has no 0. In the band, such a point lies below every point with an error, and cannot be read as a
    number. If no value is 0, ``start`` equals ``bottom``.
    """

    bottom: float
    start: float
    top: float

    @classmethod
    def of(cls, series: pd.DataFrame) -> "RateAxis":
        """Fit the columns ``value``, ``high`` and ``theory``.

        After a few errors an interval's lower end can lie decades below all else. It then runs off the axis, as a
        theory's line does after one decade.
        """
        seen, has_zero = series[series["value"] > 0], bool((series["value"] == 0).any())
        least = seen["value"].min() if len(seen) else np.fmin(series["high"].min() / 10, 0.1)
        most = np.nanmax([seen["value"].max() if len(seen) else 10 * least, seen["high"].max(), series["theory"].max()])
        top = min(1.4 * most, 1.2)
        start = np.fmin(least, series["theory"].clip(lower=least / 10).min()) / (1.6 if has_zero else 2.5)
        return cls(float(start * (start / top) ** (BAND_HEIGHT * has_zero)), float(start), float(top))

    @property
    def has_band(self) -> bool:
        """Whether any value is 0."""
        return self.bottom < self.start

    @property
    def zero(self) -> float:
        """Where a 0 is drawn: in the middle of the band."""
        return math.sqrt(self.bottom * self.start)

    def ticks(self) -> dict[float, str]:
        """Return the places of the ticks, with their labels as math. A tick between the decades has none, if it can."""
        powers = range(math.floor(math.log10(self.start)), math.floor(math.log10(self.top)) + 1)
        places = [(m, power) for power in powers for m in range(1, 10) if self.start <= m * 10.0**power <= self.top]
        if len(places) < 2:
            return ({self.zero: "$0$"} if self.has_band else {}) | self._close_ticks()
        choices = ([one for one in places if one[0] in digits] for digits in ((1,), (1, 2, 5)))
        labelled = next((chosen for chosen in choices if len(chosen) >= 2), places)
        labelled = labelled[:: -(-len(labelled) // MOST_LABELS) or 1]
        as_decimals = any(m > 1 for m, _ in labelled) and all(-4 <= power <= 3 for _, power in labelled)

        def text(m: int, power: int) -> str:
            return f"${m * 10.0**power:g}$" if as_decimals else "$" + rf"{m}\times" * (m > 1) + f"10^{{{power}}}$"

        ticks = {m * 10.0**power: text(m, power) if (m, power) in labelled else "" for m, power in places}
        return ({self.zero: "$0$"} if self.has_band else {}) | ticks

    def _close_ticks(self) -> dict[float, str]:
        """Return evenly spaced ticks, for an axis that is too short for two of a logarithmic one's."""
        unit = 10.0 ** math.floor(math.log10((self.top - self.start) / 2))
        step = next(m * unit for m in (5, 2, 1) if 2 * m * unit <= (self.top - self.start) * 1.000001)
        counts = range(math.ceil(self.start / step), math.floor(self.top / step) + 1)
        return {count * step: f"{count * step:.8g}" for count in counts}
