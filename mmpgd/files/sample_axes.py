"""The layout of an array of channel samples: one letter for each of its axes."""

import math
import re

import numpy as np

from mmpgd.numerics.arrays import Complex
from mmpgd.validation import InputError

DEFAULT = "NTM"
EXPLAINED = "N devices, T samples, M antennas"
_MEANINGS = {"N": "devices", "T": "samples", "M": "antennas"}
_HOW = (
    f"A layout has one letter for each axis: {EXPLAINED}. Axes with the same letter are merged, a digit keeps only that"
    " index, and C is an axis of real and imaginary parts. For example, DeepMIMO's (users, their antennas, the"
    " station's antennas, subcarriers) is channels=FILE:layout=N0MT"
)


def parse_layout(text: str) -> str:
    """Return a layout's letters.

    >>> parse_layout("(n, 0, m, t)")
    'N0MT'
    """
    axes = re.sub(r"[\s,;()\[\]]", "", text).upper()
    if not re.fullmatch("[NTMC0-9]+", axes) or axes.count("C") > 1:
        raise InputError(f"cannot read the layout {text!r}. {_HOW}")
    return axes


def fitted(stated: str | None, shape: tuple[int, ...], *, is_one_of_several: bool) -> str:
    """Return a letter for each axis of this shape, or refuse.

    A stated layout may leave out all axes of size 1, as after ``squeeze``. It may also name last axes that are absent,
    since MATLAB drops last axes of size 1.
    """
    if stated is None:
        axes = DEFAULT[is_one_of_several:]
        if len(axes) != len(shape):
            wanted = ", ".join(_MEANINGS[letter] for letter in axes)
            raise InputError(f"channels must have shape ({wanted}), not {shape}, unless its layout is stated. {_HOW}")
        return axes
    if is_one_of_several and len(stated) == len(shape) + 1 and stated[0] == "N" and "N" not in stated[1:]:
        stated = stated[1:]  # it describes the stack of the files
    if len(stated) < len(shape) and len(stated) == sum(size != 1 for size in shape):
        letters = iter(stated)
        stated = "".join("0" if size == 1 else next(letters) for size in shape)
    needed = "" if is_one_of_several else "NT"
    if len(stated) < len(shape) or set(stated[len(shape) :]) - set("NTM0") or set(needed) - set(stated[: len(shape)]):
        raise InputError(f"the layout {stated} does not fit the shape {shape}. {_HOW}")
    if "M" not in stated:
        raise InputError(f"the layout {stated} has no axis of antennas. {_HOW}")
    return stated[: len(shape)]


def arranged(array: Complex, axes: str) -> Complex:
    """Return the array as (devices, samples, antennas). Of axes that are merged, the last one counts fastest.

    >>> arranged(np.zeros((4, 2, 8, 3, 5), complex), "N0MTT").shape
    (4, 15, 8)
    """
    for letter, size in zip(axes, array.shape, strict=True):
        if letter.isdigit() and int(letter) >= size:
            raise InputError(f"the layout {axes} asks for index {letter} (0-based) of an axis of size {size}")
        if letter == "C" and (size != 2 or array.imag.any()):
            raise InputError(f"C in the layout {axes} needs a real array, and an axis of size 2 in {array.shape}")
    if "C" in axes:
        real, imaginary = np.moveaxis(array.real, axes.index("C"), 0)
        array, axes = real + 1j * imaginary, axes.replace("C", "")
    array = array[tuple(int(letter) if letter.isdigit() else slice(None) for letter in axes)]
    kept = [letter for letter in axes if not letter.isdigit()]
    groups = [[axis for axis, letter in enumerate(kept) if letter == wanted] for wanted in DEFAULT]
    sizes = [math.prod(array.shape[axis] for axis in group) for group in groups]
    return array.transpose([axis for group in groups for axis in group]).reshape(sizes)


def described(axes: str, shape: tuple[int, ...]) -> str:
    """Say what each axis is.

    >>> described("N0MT", (40, 2, 16, 24))
    '40 devices, index 0 of 2, 16 antennas, 24 samples'
    """
    meanings = _MEANINGS | {"C": "parts (real, imaginary)"}
    return ", ".join(
        f"index {letter} of {size}" if letter.isdigit() else f"{size} {meanings[letter]}"
        for letter, size in zip(axes, shape, strict=True)
    )
