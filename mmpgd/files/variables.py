"""What the reader of every format returns: named variables, each read only when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.validation import InputError

Value = NDArray[Any] | list[NDArray[Any]]
"""An array, or a MATLAB cell array of them."""

NOT_NUMBERS: NDArray[Any] = np.array([None])
"""The value of an object, a function handle, long text, or anything else that no array can stand for."""

LONGEST_TEXT = 1000
"""Characters. Shorter text is read, as an array of one string."""

RESAVE = "In Octave, load it and run: save -v7 new.mat (or, beside function handles, save -text new.mat)"


@dataclass(frozen=True)
class Variable:
    """An array that ``read`` returns, or a struct whose variables ``members`` returns."""

    read: Callable[[], Value] = lambda: NOT_NUMBERS
    members: Callable[[], dict[str, "Variable"]] | None = None


@dataclass(frozen=True)
class SizeLimit:
    """The largest array that is read, counted as complex doubles."""

    gb: float

    def check(self, name: str, entries: float) -> None:
        """Refuse an array by the size that its header states."""
        if entries * 16 > self.gb * 1e9:
            size = min(entries, 1e300) * 16 / 1e9
            raise InputError(f"{name} takes {size:.3g} GB in memory, past the size limit of {self.gb:g} GB")


def as_text(value: object) -> str | None:
    """Return the text that a value is, also in a cell of its own, or None."""
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    text = value.item() if isinstance(value, np.ndarray) and value.size == 1 else None
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return text.strip("\0 ") if isinstance(text, str) else None


def is_numeric(value: object) -> bool:
    """Say whether this is an array of numbers, or a cell array that is empty or holds one."""
    if isinstance(value, list):
        return not value or any(map(is_numeric, value))
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
