"""Arrays in a file, as ``mmpgd_serve.m`` reads and writes them.

All is in the machine's own doubles: the number of arrays, and then for each its parts (1 if real, 2 if complex), three
sizes, and its entries in C order. Text is a row of its UTF-8 bytes. This takes half the time of a .mat file.

Each member of a struct takes three such arrays: its name, a head, and its entries in Fortran order. The head holds the
number of its struct, its ``Kind``, and its sizes, so a member may have any number of axes.
"""

import enum
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Kind(enum.IntEnum):
    """What a member of a struct holds. The entries of any ``OTHER`` value are the name of its class."""

    NUMBERS = 0
    TEXT = 1
    LOGICAL = 2
    INTEGERS = 3
    OTHER = 4


class Member(NamedTuple):
    """One member of a struct that the user's function has returned.

    Args:
        group: the index of its struct in a struct array, from 0.
        name: its whole name, such as ``trial.extras.distances``.
        value: an array with MATLAB's sizes, or text. It is None for any other class.
        description: what it is, for a message, such as ``a 20 × 3 array`` or ``a cell``.
    """

    group: int
    name: str
    value: NDArray[Any] | str | None
    description: str


def from_structs(*structs: Mapping[str, Any]) -> Iterator[ArrayLike]:
    """Yield the arrays for the members of structs. A tuple is a row, a vector a column, and None is empty."""
    for group, struct in enumerate(structs):
        for name, value in struct.items():
            if isinstance(value, str):
                yield from (name, [group, Kind.TEXT], value)
                continue
            array = np.zeros((0, 0)) if value is None else np.asarray([value] if isinstance(value, tuple) else value)
            sizes = [*array.shape, 1, 1][: max(2, array.ndim)]
            yield from (name, [group, Kind.LOGICAL if array.dtype == bool else Kind.NUMBERS, *sizes], array.ravel("F"))


def members(arrays: Sequence[NDArray[Any]]) -> Iterator[Member]:
    """Read the members of structs from a reply."""
    for name, head, entries in zip(arrays[::3], arrays[1::3], arrays[2::3], strict=True):
        group, kind, *sizes = map(int, head.ravel())
        if kind == Kind.OTHER:
            yield Member(group, as_text(name), None, f"a {as_text(entries)}")
        elif kind == Kind.TEXT:
            yield Member(group, as_text(name), as_text(entries), "text")
        else:
            array = entries.reshape(sizes, order="F")
            array = array if kind == Kind.NUMBERS else array.astype(bool if kind == Kind.LOGICAL else np.int64)
            yield Member(group, as_text(name), array, f"a {' × '.join(map(str, sizes))} array")


def as_extra(array: NDArray[Any]) -> NDArray[Any]:
    """Return an extra as Python code expects it: a 1 × 1 array as a number, and a row or a column with one axis."""
    if array.ndim > 2 or (1 not in array.shape and any(array.shape)):
        return array
    return array.reshape(() if array.size == 1 else -1)


def write(path: Path, values: Sequence[ArrayLike | None]) -> None:
    """Write numbers, texts and arrays. A vector becomes a column, and None is empty."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:  # reusing its pages saves a millisecond
        file.write(np.float64(len(values)).tobytes())
        for value in values:
            if isinstance(value, str):
                value = np.frombuffer(value.encode(errors="surrogateescape"), np.uint8)[None]
            kind = complex if np.iscomplexobj(value) else float  # type: ignore[arg-type]
            array = np.ascontiguousarray(np.zeros((0, 0)) if value is None else value, kind)
            file.write(np.array([1 + (kind is complex), *array.shape, 1, 1][:4], float).tobytes())
            file.write(array.reshape(-1).view(np.uint8).data)


def read(path: Path) -> list[NDArray[Any]]:
    """Read matrices, or arrays of three axes. A file that is cut short is a ValueError."""
    numbers, arrays, at = np.fromfile(path), [], 1
    for _ in range(int(numbers[:1].item())):
        parts, *shape = map(int, numbers[at : at + 4].reshape(4))
        entries = numbers[at + 4 : (at := at + 4 + parts * math.prod(shape))]
        arrays.append((entries.view(complex) if parts == 2 else entries).reshape(shape[: 2 + (shape[2] != 1)]))
    return arrays


def as_text(array: NDArray[Any]) -> str:
    """Return the text that an array holds."""
    return array.astype(np.uint8).tobytes().decode(errors="replace")
