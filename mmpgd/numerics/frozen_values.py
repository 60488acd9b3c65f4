"""The values that Numba freezes into a loop's machine code. Its cache looks only at the loop's own file."""

import dis
import enum
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

_LIBRARIES = ("numpy", "numba")
"""Numba has its own code for their functions."""


def checksum(function: FunctionType) -> str:
    """Return a checksum of a function's code, of the constants that it reads, and of the functions that it calls."""
    return hashlib.sha256("\n".join(_describe(function, set())).encode()).hexdigest()


def _describe(value: object, seen: set[FunctionType]) -> Iterator[str]:
    """Describe a value in words that are the same in every process."""
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, FunctionType) and value not in seen and not str(value.__module__).startswith(_LIBRARIES):
        seen.add(value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        names = value.__globals__ | dict(zip(value.__code__.co_freevars, cells, strict=True))
        yield from _describe((value.__code__, value.__defaults__, *_read_by(value.__code__, names)), seen)
    elif isinstance(value, CodeType):
        yield from _describe((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple | frozenset):
        yield f"{getattr(value, '_fields', '')} of {len(value)}"
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, enum.EnumType):
        yield repr(dict(value.__members__))
    elif isinstance(value, int | float | complex | str | bytes | slice | enum.Enum | np.dtype):
        yield repr(value)
    else:
        yield f"{getattr(value, '__name__', type(value).__name__)} {getattr(value, '_fields', '')}"


def _read_by(code: CodeType, names: dict[str, object]) -> Iterator[object]:
    """Yield the values of the outer names in some code, and of the attributes that it takes from modules."""
    value: object = None
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            yield (value := names.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            yield (value := getattr(value, instruction.argval, None))
        elif instruction.opname != "EXTENDED_ARG":
            value = None
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _read_by(inner, names)
