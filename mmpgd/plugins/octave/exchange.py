"""Arrays in a file, as ``mmpgd_serve.m`` reads and writes them.

All is in the machine's own doubles: the number of arrays, and then for each its parts (1 if real, 2 if complex), three
sizes, and its entries in C order. Text is a row of its UTF-8 bytes. This takes half the time of a .mat file.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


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
