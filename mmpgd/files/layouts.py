"""Which axis of each array is which, from the sizes that the arrays must share."""

import itertools
import re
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
    "signatures": ("LNQ", "LQN", "QLN", "NLQ", "LN"),
    "link_gains": ("NA", "AN", "N"),
}
"""The axes that are tried for each array, the canonical ones first. T counts observations.

MATLAB drops the last axes of an array where their size is 1, so the shorter layouts serve for r, Q or A = 1.
"""
BY_SUBCARRIER = LAYOUTS | {"received": ("TPLM", "LMPT", "PLM", "LMP"), "pilots": ("PLN", "LNP")}
"""The axes that are tried where the pilots have three."""
_LEGEND = (
    "L pilot symbols, N devices, M antennas, T observations, r columns, Q signatures, A access points, P subcarriers"
)


def parse_layouts(text: str) -> dict[str, str]:
    """Read the axes that are stated for some arrays.

    >>> parse_layouts("mean = MN, Y=TLM")
    {'mean': 'MN', 'Y': 'TLM'}
    """
    settings = re.findall(r"[^\s,;]+", re.sub(r"\s*=\s*", "=", text))
    if any("=" not in setting for setting in settings):
        raise InputError("--layout takes ARRAY=AXES, such as mean=MN")
    return dict(setting.split("=", 1) for setting in settings)


def arrange(arrays: Mapping[str, NDArray[Any]], chosen: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    """Return the arrays in their canonical layouts, if just one reading fits their sizes and the chosen layouts."""
    known = BY_SUBCARRIER if arrays["pilots"].ndim == 3 else LAYOUTS
    chosen = {role: match_name(f"layout of {role}", layout, _orders(known[role])) for role, layout in chosen.items()}
    arrays = {  # MATLAB may have dropped some of the stated axes
        role: array.reshape(array.shape + (1,) * (len(chosen.get(role, "")) - array.ndim))
        for role, array in arrays.items()
    }
    options = [(chosen[role],) if role in chosen else known[role] for role in arrays]
    readings = [dict(zip(arrays, layouts, strict=True)) for layouts in itertools.product(*options)]
    readings = [reading for reading in readings if _fits(arrays, reading)]
    if not readings:
        shapes = "; ".join(
            f"{role} is {arrays[role].shape} for {' or '.join(o)}" for role, o in zip(arrays, options, strict=True)
        )
        raise InputError(
            f"the shapes disagree ({_LEGEND}): {shapes}. Any other order can be stated, as in --layout received=ML"
        )
    first, *others = (
        {role: _canonical(arrays[role], reading[role], known[role][0]) for role in arrays} for reading in readings
    )
    for role in arrays:
        if any(not np.array_equal(first[role], other[role]) for other in others):
            choices = " or ".join(f"--layout {role}={layout}" for layout in dict.fromkeys(r[role] for r in readings))
            raise InputError(
                f"equal sizes make the axes of {role} {arrays[role].shape} ambiguous. Settle it with {choices} "
                f"({_LEGEND})"
            )
    return first


def stated_if_needed(arrays: Mapping[str, Any]) -> str | None:
    """Return the text that states the axes of arrays in their canonical layouts, if their sizes leave one open."""
    given = {role: arrays[role] for role in LAYOUTS if role in arrays}
    try:
        arrange(given, {})
    except InputError:
        return " ".join(f"{role}={LAYOUTS[role][0][-array.ndim :]}" for role, array in given.items())
    return None


def _orders(layouts: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys("".join(order) for axes in layouts for order in itertools.permutations(axes)))


def _fits(arrays: Mapping[str, NDArray[Any]], reading: Mapping[str, str]) -> bool:
    sizes: dict[str, int] = {}
    return all(
        arrays[role].ndim == len(layout)
        and all(sizes.setdefault(axis, size) == size for axis, size in zip(layout, arrays[role].shape, strict=True))
        for role, layout in reading.items()
    )


def _canonical(array: NDArray[Any], layout: str, wanted: str) -> NDArray[Any]:
    layout += "".join(axis for axis in wanted if axis not in layout)
    array = array.reshape(array.shape + (1,) * (len(layout) - array.ndim))
    return array.transpose(np.argsort([wanted.index(axis) for axis in layout], kind="stable"))
