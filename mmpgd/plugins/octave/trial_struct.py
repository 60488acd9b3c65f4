"""The struct that a ``.m`` scenario returns, as a realization. Messages use the names and indices of MATLAB."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.numerics.arrays import Mask
from mmpgd.plugins.octave.detector import from_one_based
from mmpgd.plugins.octave.exchange import Member, as_extra
from mmpgd.problem import Pool, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError

REQUIRED = ("Y", "S", "sigma2", "active")
_STRUCTS = ("extras", "oracle")
_SHAPES = {
    "S": "LN",
    "Y": "LM",
    "sigma2": "",
    "K": "",
    "activity_rate": "",
    "subcarriers": "",
    "g": "N",
    "hbar": "NM",
    "factors": "NMr",
    "signatures": "LNQ",
    "link_gains": "NA",
    "channels": "NM",
    "signature": "N",
    "signature_labels": "Q",
}
"""The axes of each array. The first array with an axis decides its size."""
_KNOWN = (*_SHAPES, "active", "sends", *_STRUCTS)
_IN_PYTHON = {
    "received": "Y",
    "pilots": "S",
    "noise_variance": "sigma2",
    "n_active": "K",
    "isotropic": "g",
    "mean": "hbar",
}


class TrialStruct:
    """One slot of a trial, as the function has returned it.

    Attributes:
        unused: the names of its fields that have no meaning.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self._members = {member.name.partition(".")[2]: member for member in members}
        if "" in self._members:
            raise InputError(
                f"it must return one struct with the fields {', '.join(REQUIRED)}, but returns {members[0].description}"
            )
        names = list(dict.fromkeys(name.partition(".")[0] for name in self._members))
        self.unused = [name for name in names if name not in _KNOWN]
        for name in self.unused:
            if meant := _meant(name, [known for known in _KNOWN if known not in names]):
                raise InputError(f"trial has a field {name}, which has no meaning. Did you mean {meant}?")
        if lacking := [name for name in REQUIRED if name not in names]:
            raise InputError(f"trial lacks the field {' and '.join(lacking)}. It has: {', '.join(names) or 'no field'}")
        for name, member in self._members.items():
            _check_class(name, member)

    @property
    def indices(self) -> NDArray[Any] | None:
        """The numbers in ``trial.active``, if they are indices and no mask."""
        active = np.ravel(self._members["active"].value)  # type: ignore[arg-type]
        n_devices = np.shape(self._members["S"].value)[1]  # type: ignore[arg-type]
        # With several devices, N numbers that are all 0 or 1 cannot be distinct indices from 1.
        is_mask = active.dtype == bool or (active.size == n_devices and np.isin(active, (0, 1)).all())
        return None if is_mask else active

    def realization(self) -> Realization:
        """Check every shape and value, and return the problem with its answer."""
        arrays = dict(self._arrays())
        active, extras = self._active(arrays["S"].shape[1]), self._struct("extras")
        sends = self._members.get("sends")
        try:
            pool = Pool(
                pilots=arrays["S"],
                mean=arrays.get("hbar"),
                isotropic=arrays.get("g"),
                factors=arrays.get("factors"),
                signatures=arrays.get("signatures"),
                sends=sends.value if sends and isinstance(sends.value, str) and sends.value else "one",
                link_gains=arrays.get("link_gains"),
                subcarriers=arrays.get("subcarriers", 1),
            )
            problem = Problem(
                pool=pool,
                received=arrays["Y"],
                noise_variance=arrays["sigma2"],
                n_active=arrays.get("K"),
                activity_rate=arrays.get("activity_rate"),
                extras=extras,
            )
            return Realization(
                problem,
                active,
                channels=arrays.get("channels"),
                signature=from_one_based(arrays["signature"][:, None], pool) if "signature" in arrays else None,
                signature_labels=arrays.get("signature_labels"),
                extras=extras | self._struct("oracle"),
            )
        except InputError as error:
            raise InputError(_in_matlab(str(error))) from None

    def _arrays(self) -> Iterator[tuple[str, Any]]:
        """Yield the arrays that are not empty, each with the axes that Python expects."""
        sizes: dict[str, int] = {}
        sources: dict[str, str] = {}
        shapes = dict(_SHAPES)
        for name, axes in shapes.items():
            member = self._members.get(name)
            array: Any = member and member.value
            if member is None or (array.size == 0 and name not in REQUIRED):
                continue
            if len(axes) < 2:
                array = array.ravel() if array.ndim == 2 and 1 in array.shape else array
                array = array.reshape(()) if not axes and array.size == 1 else array
            else:  # MATLAB drops a last axis of size 1
                array = array.reshape([*array.shape, 1][: max(len(axes), array.ndim)])
            pairs = list(zip(axes, array.shape, strict=False))
            if array.ndim != len(axes) or not array.size or any(sizes.get(axis, size) != size for axis, size in pairs):
                raise InputError(f"trial.{name} must be {_wanted(axes, sizes, sources)}, but is {member.description}")
            sizes, sources = sizes | dict(pairs), dict.fromkeys(axes, name) | sources
            if name == "subcarriers" and array.item() != 1:
                shapes["channels"] = "NPM"
            yield name, array if axes else array.item()

    def _active(self, n_devices: int) -> Mask:
        member, indices = self._members["active"], self.indices
        active: Any = member.value
        if active.size and (active.size not in active.shape or (indices is None and active.size != n_devices)):
            raise InputError(
                f"trial.active must be a vector of indices, or a logical mask of the N = {n_devices} devices, but is "
                + (member.description.replace("array", "logical array") if indices is None else member.description)
            )
        if indices is None and active.size:
            return np.asarray(active.ravel() != 0)
        indices = active.ravel()
        if len(wrong := indices[~np.isin(indices, np.arange(1, n_devices + 1))]):
            raise InputError(
                f"trial.active must hold 1-based indices from 1 to N = {n_devices}, or be a mask of length N, but has "
                f"{len(indices)} numbers, and one is {wrong[0]:g}"
            )
        counts = np.bincount(indices.real.astype(np.intp) - 1, minlength=n_devices)
        if counts.max() > 1:
            raise InputError(
                f"trial.active has the repeated index {counts.argmax() + 1}. Draw distinct devices, by randperm(N, K)"
            )
        return counts > 0

    def _struct(self, name: str) -> dict[str, NDArray[Any]]:
        members = {key.partition(".")[2]: one for key, one in self._members.items() if key.startswith(f"{name}.")}
        return {key: as_extra(np.asarray(member.value)) for key, member in members.items()}


def _check_class(name: str, member: Member) -> None:
    """Refuse text, a cell or a struct where numbers belong, and the reverse."""
    outer, _, inner = name.partition(".")
    is_array = isinstance(member.value, np.ndarray)
    is_empty = is_array and not np.size(member.value)  # type: ignore[arg-type]
    if outer in _STRUCTS and not inner:
        fits, wanted = is_empty, "one struct of numbers and arrays"
    elif name == "sends":
        fits, wanted = is_empty or isinstance(member.value, str), "'one' or 'all'"
    elif inner and outer in _KNOWN and outer not in _STRUCTS:
        raise InputError(f"trial.{outer} must not be a struct")
    else:
        fits, wanted = is_array or outer not in _KNOWN, "a number or an array of numbers"
    if not fits:
        raise InputError(f"trial.{name} must be {wanted}, but is {member.description}")


def _meant(name: str, absent: list[str]) -> str | None:
    """Return the absent field that an unknown name probably stands for."""
    spellings = {one.lower(): one for one in absent} | {key: one for key, one in _IN_PYTHON.items() if one in absent}
    close = difflib.get_close_matches(name.lower(), list(spellings), n=1, cutoff=0.8)
    return spellings[close[0]] if close else None


def _wanted(axes: str, sizes: Mapping[str, int], sources: Mapping[str, str]) -> str:
    """Describe a shape, and say where each of its known sizes comes from."""
    shape = " × ".join(axes) if len(axes) > 1 else f"a vector of length {axes}" if axes else "one number"
    known = [f"{axis} = {sizes[axis]} from trial.{sources[axis]}" for axis in axes if axis in sizes]
    return f"{shape} (with {' and '.join(known)})" if known else shape


def _in_matlab(message: str) -> str:
    """Rewrite a message of ``Pool``, ``Problem`` or ``Realization`` for the author of a ``.m`` file."""

    def from_one(found: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda number: str(int(number[0]) + 1), found[1]).replace(",)", ")")

    message = re.sub(
        r"((?:signature \d+ of )?device \d+(?: is all zero on subcarrier \d+)?) \((?:both )?0-based\)",
        from_one,
        message,
    )
    message = re.sub(r"0-based (index \(.*\))", from_one, message)
    for python, matlab in {
        "isotropic=B.mean(1)": "g = mean(B, 2)",
        "link_gains=B / B.mean(1, keepdims=True)": "link_gains = B ./ mean(B, 2)",
        "needs isotropic": "needs g",
        "active[:, None] * channels": "mask(:) .* channels",
        "signature is -1": "signature is 0",
        " or .real": " or real()",
    }.items():
        message = message.replace(python, matlab)
    first = re.split(r"\W", message)[0]
    name = _IN_PYTHON.get(first, first)
    return f"trial.{name}{message.removeprefix(first)}" if name in _KNOWN else message
