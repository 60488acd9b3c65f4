"""Checks on users' input. Every message names the field at fault."""

import difflib
import inspect
import math
import numbers
import re
import sys
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mmpgd.system.errors import InputError as InputError


class UnknownNameError(InputError, TypeError):
    """A misspelt field, option or name. It is a TypeError too, like any unexpected keyword."""


def check_name(kind: str, name: object, known: Collection[str]) -> None:
    """Refuse a name that is not among the known ones, and suggest the nearest."""
    if not isinstance(name, str) or name not in known:
        spellings = {_folded(one): one for one in known}
        close = difflib.get_close_matches(_folded(str(name)[:200]), list(spellings), n=1)
        hint = f" Did you mean {spellings[close[0]]!r}?" if close else ""
        raise UnknownNameError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(known) or 'none'}.")


def find_name(name: object, known: Collection[str]) -> str | None:
    """Return the known name that is meant, in any letter case and with ``_`` or ``-``, or None.

    An exact match wins, so two known names that differ only in such spelling can each be asked for.
    """
    if not isinstance(name, str):
        return None
    alike = [name] if name in known else list(dict.fromkeys(one for one in known if _folded(one) == _folded(name)))
    if len(alike) > 1:
        raise UnknownNameError(f"{name!r} could be {' or '.join(map(repr, alike))}: write one of them exactly")
    return alike[0] if alike else None


def match_name(kind: str, name: object, known: Collection[str]) -> str:
    """Return what ``find_name`` finds, or refuse as ``check_name`` does.

    >>> match_name("detector", "CWO_MMLE", ["cwo", "cwo-mmle"])
    'cwo-mmle'
    """
    found = find_name(name, known)
    if found is None:
        check_name(kind, name, known)
    return str(found)


def _folded(name: str) -> str:
    return re.sub("[_‐‑–−]", "-", name.strip().casefold())  # noqa: RUF001  (the dashes of text copied from a PDF)


def as_number(field: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite float in [low, high]."""
    value = as_scalar(value)
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{field} must be a finite number, not one of {value.bit_length()} bits")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{field} must be a finite number, not {value!r}")
    number = float(value) + 0.0  # -0.0 and 0.0 are one value
    if not low <= number <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{field} must be {bounds}, not {number:g}")
    return number


def as_positive(field: str, value: object) -> float:
    """Return a finite float above zero."""
    number = as_number(field, value)
    if number <= 0:
        raise InputError(f"{field} must be positive, not {number:g}")
    return number


def as_count(field: str, value: object, least: int = 1) -> int:
    """Return a whole number in [least, 2**63). ``5.0`` counts as ``5``."""
    number = as_number(field, value, least)
    whole = int(value) if isinstance(value, numbers.Integral) else int(number)
    if not number.is_integer() or whole >= 2**63:
        raise InputError(f"{field} must be a whole number below 2**63, not {value!r}")
    return whole


def as_flag(field: str, value: object) -> bool:
    """Return a bool, and refuse anything that is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field} must be true or false, not {value!r}")
    return bool(value)


def _is_from(value: object, library: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def in_memory(value: Any) -> NDArray[Any]:
    """Return a NumPy array of a value, which may be another library's: on a GPU, with a gradient, or sparse."""
    if type(value) is np.ndarray:
        return value
    if _is_from(value, "torch", "Tensor"):
        value = value.detach().cpu().to_dense()  # first, since an Apple GPU has no float64
        return np.asarray((value.double() if value.is_floating_point() else value).numpy(force=True))
    if isinstance(value, list | tuple) and any(hasattr(part, "detach") for part in value):
        return np.asarray([in_memory(part) for part in value])
    if hasattr(value, "toarray"):
        value = value.toarray()
    if _is_from(value, "cupy", "ndarray"):
        value = value.get()
    array = np.asarray(value)
    return array.astype(float) if "float" in array.dtype.name and array.dtype.kind == "V" else array


def as_numbers(field: str, value: object) -> NDArray[Any]:
    """Return an array of numbers of any shape and type, which may be the given one."""
    try:
        given = in_memory(value)
    except ValueError as error:
        raise InputError(f"{field} must be a rectangular array of numbers") from error
    if given.dtype.kind not in "biufc":
        raise InputError(f"{field} must be an array of numbers, not of {given.dtype}")
    return given


def _real(field: str, given: NDArray[Any]) -> NDArray[Any]:
    """Drop an imaginary part that is only rounding, as that of s^H C s is. An inverse makes rounding far larger."""
    if given.dtype.kind != "c":
        return given
    finite = np.isfinite(given.real)
    rounding = np.finfo(given.dtype).eps ** 0.4 * np.abs(given.real[finite]).max(initial=0)
    if not (np.abs(given.imag[finite]) <= rounding).all():
        raise InputError(f"{field} must be real, but is complex beyond rounding: take abs() or .real, as is meant")
    return given.real


def as_vector(field: str, value: object) -> NDArray[Any]:
    """Return a row or a column, such as (N, 1) or (1, N, 1), as (N,). Any other shape stays, for a later check."""
    given = as_numbers(field, value)
    return given.reshape(-1) if given.size in (0, *given.shape) else given


def as_scores(field: str, value: object) -> NDArray[np.float64]:
    """Return a read-only copy of a row or a column. Infinity is a score, as the logarithm of 0 is, but NaN is not."""
    given = _real(field, as_vector(field, value))
    if given.ndim != 1:
        raise InputError(f"{field} must have shape (N), not {given.shape}")
    if np.ma.is_masked(value):
        raise InputError(f"{field} has masked entries: fill them, as with .filled(-np.inf)")
    scores = np.array(given, dtype=float)
    if (unknown := np.isnan(scores)).any():
        raise InputError(f"{field} holds NaN, first at 0-based index {unknown.argmax()}")
    scores.flags.writeable = False
    return scores


def as_threshold(value: object) -> float:
    """Return a number that scores can be held against. Like a score, it may be infinite."""
    number = as_scalar(value)
    infinite = isinstance(number, float | np.floating) and math.isinf(number)
    return float(number) if infinite else as_number("threshold", number)  # type: ignore[arg-type]


def as_scalar(value: object) -> object:
    """Return the number in an array of one entry, from any library. Any other value stays as it is."""
    if hasattr(value, "shape") and not isinstance(value, np.generic) and (given := in_memory(value)).size == 1:
        value = given.item()
    if isinstance(value, complex | np.complex64) and abs((number := complex(value)).imag) <= 1e-6 * abs(number.real):
        return number.real
    return value


def as_array(field: str, value: object, dtype: type, **axes: int | None) -> NDArray[Any]:
    """Return a finite, read-only, contiguous copy. ``axes`` names each axis and gives its size, or None for any."""
    given = as_numbers(field, value)
    sizes = zip(given.shape, axes.values(), strict=False)
    if given.ndim != len(axes) or any(wanted not in (None, size) for size, wanted in sizes):
        shape = ", ".join(name if size is None else f"{name}={size}" for name, size in axes.items())
        raise InputError(f"{field} must have shape ({shape}), not {given.shape}")
    array: NDArray[Any] = np.array(given if dtype is complex else _real(field, given), dtype=dtype, order="C")
    if not np.isfinite(array.view(np.float64)).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{field} holds NaN or infinity, first at 0-based index {where}")
    array.flags.writeable = False
    return array


def as_indices(field: str, value: object, n_devices: int, choices: int | None = None) -> NDArray[np.intp]:
    """Return a read-only index for each device: a whole number from 0, below ``choices``, or -1 for none."""
    given = as_array(field, as_vector(field, value), float, N=n_devices)
    wrong = (given != np.floor(given)) | (given < -1) | (given >= (2**31 if choices is None else choices))
    if wrong.any():
        allowed = "from 0" if choices is None else f"from 0 to {choices - 1}"
        raise InputError(
            f"{field} must hold whole numbers {allowed}, or -1 for none, but holds {given[wrong][0]:g} for device "
            f"{wrong.argmax()} (0-based)"
        )
    indices = given.astype(np.intp)
    indices.flags.writeable = False
    return indices


class Extras(dict[str, Any]):
    """A read-only dict of numbers and arrays. Unlike ``types.MappingProxyType``, it can be copied and pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("extras are read-only: give them to the constructor, or use dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __missing__(self, name: object) -> NoReturn:
        raise KeyError(f"there is no extra {name!r}. These extras exist: {', '.join(self) or 'none'}")

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Extras, (dict(self),)


NO_EXTRAS = Extras()


def as_extras(given: object) -> Extras:
    """Return a read-only copy of named numbers and arrays. Each keeps its type, and may hold NaN or infinity.

    >>> as_extras({"far": [True, False], "radius": np.float32(2)})
    {'far': array([ True, False]), 'radius': 2.0}
    """
    if given is None or given is NO_EXTRAS:
        return NO_EXTRAS
    if not isinstance(given, Mapping):
        raise InputError(f'extras must be a dict, such as {{"distances": d}}, not {type(given).__name__}')
    checked = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"each name in extras must be text that is not empty, unlike {name!r}")
        field = f"extras[{name!r}]"
        if value is None or isinstance(value, str | bytes | Mapping):
            raise InputError(f"{field} must be a number or an array of numbers, not {type(value).__name__}")
        if np.ma.is_masked(value):
            raise InputError(f"{field} has masked entries: fill them, as with .filled(np.nan)")
        array = np.array(as_numbers(field, value), order="C")
        array.flags.writeable = False
        checked[str(name)] = array if array.ndim else array.item()
    return Extras(checked) if checked else NO_EXTRAS


def check_extras(record: Any, base: Any) -> None:
    """Check the extras of a record. A subclass that has declared a field of that name itself keeps it as it is."""
    if record.extras is NO_EXTRAS:
        return
    if next(kind for kind in type(record).__mro__ if "extras" in inspect.get_annotations(kind)) is base:
        set_fields(record, extras=as_extras(record.extras))


def set_fields(record: object, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for field, value in values.items():
        object.__setattr__(record, field, value)
