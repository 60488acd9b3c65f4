"""Which axis of each array is which, from the sizes that the arrays must share."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.validation import InputError, match_name

LAYOUTS = {
    "received": ("TLM", "LMT", "LM"),
    "pilots": ("LN", "NL"),
    "mean": ("NM", "MN"),
    "isotropic": ("N",),
    "factors": ("NMr", "MrN", "NM", "MN"),
    "covariance": ("NMM", "MMN"),
}
"""The axes that are tried for each array, the canonical ones first. T counts observations."""


def arrange(arrays: Mapping[str, NDArray[Any]], chosen: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    """Return the arrays in their canonical layouts, if just one reading fits their sizes and the chosen layouts."""
    chosen = {role: match_name(f"layout of {role}", layout, _orders(role)) for role, layout in chosen.items()}
    options = [(chosen[role],) if role in chosen else LAYOUTS[role] for role in arrays]
    readings = [dict(zip(arrays, layouts, strict=True)) for layouts in itertools.product(*options)]
    readings = [reading for reading in readings if _fits(arrays, reading)]
    if not readings:
        shapes = "; ".join(
            f"{role} is {arrays[role].shape} for {' or '.join(o)}" for role, o in zip(arrays, options, strict=True)
        )
        raise InputError(
            f"the shapes disagree (L pilot symbols, N devices, M antennas, T observations): {shapes}. "
            "Any other order can be stated, as in --layout received=ML"
        )
    first, *others = ({role: _canonical(role, arrays[role], reading[role]) for role in arrays} for reading in readings)
    for role in arrays:
        if any(not np.array_equal(first[role], other[role]) for other in others):
            choices = " or ".join(f"--layout {role}={layout}" for layout in dict.fromkeys(r[role] for r in readings))
            raise InputError(
                f"equal sizes make the axes of {role} {arrays[role].shape} ambiguous. Settle it with {choices} "
                "(L pilot symbols, N devices, M antennas, T observations, r columns)"
            )
    return first


def _orders(role: str) -> list[str]:
    return list(dict.fromkeys("".join(order) for axes in LAYOUTS[role] for order in itertools.permutations(axes)))


def _fits(arrays: Mapping[str, NDArray[Any]], reading: Mapping[str, str]) -> bool:
    sizes: dict[str, int] = {}
    return all(
        arrays[role].ndim == len(layout)
        and all(sizes.setdefault(axis, size) == size for axis, size in zip(layout, arrays[role].shape, strict=True))
        for role, layout in reading.items()
    )


def _canonical(role: str, array: NDArray[Any], layout: str) -> NDArray[Any]:
    wanted = LAYOUTS[role][0]
    layout += "".join(axis for axis in wanted if axis not in layout)
    array = array.reshape(array.shape + (1,) * (len(layout) - array.ndim))
    return array.transpose(np.argsort([wanted.index(axis) for axis in layout], kind="stable"))
