"""A request for the smallest value of a field that reaches a target."""

import math
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from numbers import Integral

from mmpgd.problem import CheckedFields
from mmpgd.sweep.rounding import meant
from mmpgd.validation import InputError, as_number, as_positive, set_fields

FINEST = 1 / 500
"""Without a step, values that are closer than this share of the range are not told apart."""


@dataclass(frozen=True)
class Smallest(CheckedFields):
    """Find the smallest value of a field at which a sweep's metric is at most a target.

    Give it to a sweep as ``smallest``. Each detector is searched at each point of the grid, and ``Results.smallest``
    has the answers with their 95% intervals. The sweep's ``trials`` is the most that one value gets. Only the values
    near an answer get so many. The search assumes that the metric falls as the field grows, and says if it does not.

    Args:
        field: of the scenario, such as ``"pilot_length"``, ``"n_antennas"`` or ``"snr_db"``.
        low: the least value to try.
        high: the greatest.
        target: the most that the metric may be.
        step: try only ``low``, ``low + step`` and so on, and ``high``. It is 1 for a field of whole numbers. A field
            that declares no type counts as one if ``low`` and ``high`` are ``int``. Others take any value.

    Examples:
        >>> antennas = Smallest("n_antennas", low=4, high=64, step=4, target=0.01)
        >>> antennas.between(4, 60), antennas.between(4, 8)
        (32, None)
        >>> Smallest("snr_db", low=-20, high=10, target=0.01).between(-5, -1.25)
        -3.1
    """

    field: str
    _: KW_ONLY
    low: float
    high: float
    target: float
    step: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.field, str):
            raise InputError(f"Smallest takes the name of one field, such as 'pilot_length', not {self.field!r}")
        if self.step is not None:
            as_positive("step", self.step)
        for name in ("low", "high", "target", "step")[: 3 if self.step is None else 4]:
            number = as_number(name, given := getattr(self, name))
            set_fields(self, **{name: int(given) if isinstance(given, Integral) else meant([number])[0]})
        if self.low >= self.high:
            raise InputError(f"Smallest needs low below high, not {self.low:g} and {self.high:g}")

    def between(self, first: float, last: float, share: float = 0.5) -> float | None:
        """Return a round value about this share of the way from one value to another, if any lies between them."""
        wanted = first + share * (last - first)
        if self.step is not None:
            value = max(self._nth(round((wanted - self.low) / self.step)), self.after(first))
            return value if value < last else None
        if last - first <= FINEST * (self.high - self.low):
            return None
        return round(wanted, -math.floor(math.log10(min(share, 1 - share) * (last - first) / 2))) + 0.0

    def after(self, value: float) -> float:
        """Return the least that an answer above a value can be."""
        return value if self.step is None else self._nth(math.floor((value - self.low) / self.step + 1e-9) + 1)

    def rounded_up(self, value: float) -> float:
        """Return the least answer that is not below a value."""
        if self.step is None:
            return round(value, 1 - math.floor(math.log10(FINEST * (self.high - self.low)))) + 0.0
        return min(self._nth(math.ceil((value - self.low) / self.step - 1e-9)), self.high)

    def _nth(self, steps: int) -> float:
        exact = Decimal(repr(self.low)) + steps * Decimal(repr(self.step))
        return int(exact) if isinstance(self.low, int) and isinstance(self.step, int) else float(exact)
