"""The axis of a swept field or option, and that of a metric."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from mmpgd.report import labels
from mmpgd.report.chart import Scale
from mmpgd.report.rate_axis import RateAxis
from mmpgd.validation import InputError

MOST_TICKS = 12


def is_logarithmic(field: str, values: Sequence[Any]) -> bool:
    """Say whether a grid is far more even on a logarithmic axis than on a linear one. Decibels never are.

    >>> [is_logarithmic("x", grid) for grid in ([1, 2, 5, 10], [0, 1e-3, 1e-2, 0.1], [10, 20, 30], [2, 4, 6, 8, 16])]
    [True, True, False, False]
    """
    if not _are_magnitudes(values) or field.endswith(("_db", "_dbm")):
        return False
    positive = sorted({value for value in values if 0 < value < math.inf})
    if len(positive) < 3 or positive[-1] < positive[0] * (100 if 0 in values else 4):
        return False
    gaps = ([b - a for a, b in itertools.pairwise(line)] for line in (positive, map(math.log, positive)))
    linear, logarithmic = (max(own) / max(min(own), 1e-300) for own in gaps)
    return bool(logarithmic**2 < linear)


def _are_magnitudes(values: Sequence[Any]) -> bool:
    numbers = not any(isinstance(value, str | bool) for value in values)
    return numbers and min(values) >= 0 and any(0 < value < math.inf for value in values)


def grid_scale(field: str, title: str, values: Sequence[Any], log: bool | None) -> tuple[Scale, dict[Any, float]]:
    """Return a grid's axis, and the place of each value. With ``log=None``, the grid decides.

    On a logarithmic axis, 0 and infinity lie one usual gap beyond the other values.
    """
    values = list(dict.fromkeys(values))
    if log and not _are_magnitudes(values):
        raise InputError(f"a logarithmic axis needs positive numbers, which not all values of {field} are")
    log = is_logarithmic(field, values) if log is None else log
    if log:
        powers = {value: math.log10(value) if value else -math.inf for value in sorted(values)}
        line = labels.positions(list(powers.values()), lone_gap=1)
        places = {value: float(value) if 0 < value < math.inf else 10 ** line[power] for value, power in powers.items()}
    else:
        places = labels.positions(values)
    limits = padded(min(places.values()), max(places.values()), log=log, share=0.05)
    if field == "detector":
        limits = -0.5, len(places) - 0.5
    return Scale(title, limits, log, _ticks(field, places, limits, log)), places


def _ticks(field: str, places: dict[Any, float], limits: tuple[float, float], log: bool) -> dict[float, str]:
    """Label the grid's own values, unless they are too many digits long to read. Leave out labels that would touch."""
    numbers = [value for value in places if not isinstance(value, str | bool) and 0 < abs(value) < math.inf]
    texts = {place: tick(field, value) for value, place in places.items()}
    if log and max(numbers) >= 10 * min(numbers) and any(float(f"{value:.3g}") != value for value in numbers):
        ends = {places[value]: texts[places[value]] for value in places if value not in numbers}
        return dict(sorted((RateAxis(min(numbers), min(numbers), max(numbers)).ticks() | ends).items()))
    if len(numbers) < 2:
        return texts
    low, high = map(math.log, limits) if log else limits
    last = -math.inf
    for place in texts:
        share = ((math.log(place) if log else place) - low) / (high - low)
        texts[place], last = (texts[place], share) if share - last >= 0.75 / MOST_TICKS else ("", last)
    return texts


def tick(field: str, value: Any) -> str:
    """Return a value as an axis shows it.

    >>> tick("snr_db", -2.5), tick("step", 1e-5), tick("step", 1 / 3), tick("n_devices", 12345)
    ('−2.5', '$10^{-5}$', '0.3333', '12345')
    """
    if isinstance(value, float) and math.isfinite(value):
        if value > 0 and not 1e-3 <= value < 1e5 and (power := math.log10(value)).is_integer():
            return f"$10^{{{power:.0f}}}$"
        value = float(f"{value:.4g}") if float(f"{value:.8g}") != float(f"{value:.12g}") else value
    text = labels.without_math(labels.value_text(value, field))
    return text if isinstance(value, str) else {"inf": "∞", "-inf": "−∞"}.get(text, text.replace("-", "−"))


def padded(low: float, high: float, *, log: bool, share: float) -> tuple[float, float]:
    """Return an axis's ends, with a share of its length as a margin on each side.

    A logarithmic axis spans at least a factor of 2. On a much shorter one, the arithmetic of pgfplots overflows.

    >>> [round(end, 6) for end in padded(8, 9, log=True, share=0.1)]
    [6.0, 12.0]
    """
    if log:
        factor = max((high / low) ** share, math.sqrt(2 * low / high))
        return low / factor, high * factor
    margin = share * (high - low) or 0.5
    return low - margin, high + margin


def round_ticks(low: float, high: float, *, whole: bool) -> dict[float, str]:
    """Return three to eight evenly spaced ticks at round numbers.

    >>> list(round_ticks(-7.3, 2, whole=False).values()), list(round_ticks(3.9, 5.1, whole=True).values())
    (['−6', '−4', '−2', '0', '2'], ['4', '5'])
    """
    unit = 10.0 ** math.floor(math.log10((high - low) / 3))
    step = max(next(m * unit for m in (5, 2, 1) if 3 * m * unit <= (high - low) * 1.000001), float(whole))
    places = (float(f"{count * step:.12g}") for count in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {place: tick("", place) for place in places}


def rate_scale(title: str, axis: RateAxis) -> Scale:
    """Return the logarithmic axis of a rate of errors."""
    band = (axis.bottom, axis.start) if axis.has_band else None
    return Scale(title, (axis.bottom, axis.top), True, axis.ticks(), band)


def plain_scale(title: str, low: float, high: float, *, log: bool) -> Scale:
    """Return an axis between two ends. A logarithmic one has at least two labels, and at most about eight."""
    if not log:
        return Scale(title, (low, high))
    return Scale(title, (low, high), True, RateAxis(low, low, high).ticks())
