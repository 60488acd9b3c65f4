"""Grid values that differ only by rounding, in double or single precision, are one value."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

DOUBLE, SINGLE = 1e-12, 4e-7
"""How far, as a share of itself, a few operations in each precision move a value."""


def meant(values: Sequence[Any]) -> list[Any]:
    """Replace each float of a grid by the short decimal that it misses by rounding alone, if there is one.

    >>> meant([0.1 * 3, np.float32(0.7), 1 / 3, "text"])
    [0.3, 0.7, 0.3333333333333333, 'text']
    >>> meant(np.arange(-0.3, 0.15, 0.1))
    [-0.3, -0.2, -0.1, 0.0, 0.1]
    """
    given = [float(value) if isinstance(value, float | np.floating) else value for value in values]
    floats = sorted({value for value in given if isinstance(value, float) and math.isfinite(value)})
    numbers = sorted({*floats, *(float(value) for value in given if type(value) is int and abs(value) <= 2**53)})
    smallest = sorted(filter(None, map(abs, numbers)))[:3]
    short = _even_grid(numbers) or {value: 0.0 if _is_residue(value, smallest) else _short(value) for value in floats}
    return [short.get(value, value) if isinstance(value, float) else value for value in given]


def same(one: object, other: object) -> bool:
    """Say whether two values are equal, or floats that differ by rounding. Two short decimals never do.

    >>> same(10**0.5, float(np.float32(10**0.5))), same(3e9, 3e9 + 100)
    (True, False)
    """
    if not (isinstance(one, float) and isinstance(other, float)):
        return one == other
    if math.isclose(one, other, rel_tol=DOUBLE):
        return True
    return math.isclose(one, other, rel_tol=SINGLE) and (_is_single(one) or _is_single(other))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _is_single(value: float) -> bool:
    """Say whether a value has come through single precision: it fits that exactly, and is no short decimal."""
    return abs(value) < 1e38 and float(np.float32(value)) == value != _rounded(value, 9)


def _short(value: float) -> float:
    if _is_single(value):
        if math.isclose(_rounded(value, 4), value, rel_tol=SINGLE):
            return _rounded(value, 4)
        if float(np.float32(_rounded(value, 5))) == value:
            return _rounded(value, 5)
    return _rounded(value, 9) + 0.0 if math.isclose(_rounded(value, 9), value, rel_tol=DOUBLE) else value


def _is_residue(value: float, smallest: Sequence[float]) -> bool:
    """Say whether a value is what a subtraction has left of 0: a few bits, far below the grid's other sizes."""
    others = [size for size in smallest if size != abs(value)]
    few_bits = (math.frexp(value)[0] * 256).is_integer() and value != _rounded(value, 9)
    return few_bits and abs(value) < 1e-5 * min(others, default=1e-8)


def _even_grid(grid: Sequence[float]) -> dict[float, float]:
    """Round an evenly spaced grid as a whole, since its errors follow its largest value and grow at each step."""
    if len(grid) < 3:
        return {}
    step, scale = (grid[-1] - grid[0]) / (len(grid) - 1), max(-grid[0], grid[-1])
    precision = SINGLE if any(map(_is_single, grid)) else DOUBLE
    tolerance = min(precision * scale * len(grid), step / 1000)
    if not 0 < tolerance < math.inf or any(abs(x - grid[0] - i * step) > tolerance for i, x in enumerate(grid)):
        return {}
    coarsest = -math.floor(math.log10(step)) - 1
    for places in range(coarsest, math.floor(-math.log10(20 * tolerance)) + 1):
        if all(abs(round(value, places) - value) <= tolerance for value in grid):
            return {value: round(value, places) + 0.0 for value in grid}
    return {}
