"""MATLAB's files of v4 to v7.

SciPy decodes the values. It cannot list a file that holds an object, such as a string or a table, so the variables
are found here from their tags (MathWorks, "MAT-File Format"), and each is decoded alone.
"""

import functools
import io
import math
import os
import struct
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from mmpgd.files.variables import LONGEST_TEXT, NOT_NUMBERS, SizeLimit, Variable

_COMPRESSED = 15
_STRUCT, _OBJECT, _TEXT, _FUNCTION, _OPAQUE = 2, 3, 4, 16, 17


def v5_variables(file: BinaryIO, limit: SizeLimit) -> dict[str, Variable]:
    """List the variables of a file of v5, v6 or v7."""
    header = file.read(128)
    order = "<" if header.endswith(b"IM") else ">"

    def load(name: str, start: int, stop: int, entries: float) -> Any:
        import scipy.io

        limit.check(name, entries)
        file.seek(start)
        return scipy.io.loadmat(io.BytesIO(header + file.read(stop - start)))[name]

    variables, start, end = {}, 128, file.seek(0, os.SEEK_END)
    while start < end:
        file.seek(start)
        tag = file.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        if (stop := start + 8 + size) > end:
            raise EOFError(f"a variable ends at byte {stop}, but the file at {end}")
        head = file.read(min(size, 2**16))
        head = zlib.decompressobj().decompress(head, 2**12) if kind == _COMPRESSED else tag + head
        name, kind, count, n_bytes = _described(head, order)
        if (
            kind in (_OBJECT, _FUNCTION, _OPAQUE)
            or (kind == _STRUCT and count != 1)
            or (kind == _TEXT and not 0 < count <= LONGEST_TEXT)
        ):
            variables[name] = Variable()
        else:  # the bytes also cover what is inside a struct or cell
            get = functools.partial(load, name, start, stop, max(count, n_bytes / 16))
            variables[name] = _variable(name, get, kind == _STRUCT, limit)
        start = stop
    variables.pop("", None)  # the objects' shared data
    return variables


def begins_v4(start: bytes) -> bool:
    """Say whether a file begins with a v4 header. That format has no signature."""
    headers = [struct.unpack_from(f"{order}5I", start) for order in "<>" if len(start) > 20]
    return any(
        kind < 1053 and is_complex < 2 and 1 < length <= 64 and start[20 : 19 + length].decode("latin1").isidentifier()
        for kind, _, _, is_complex, length in headers
    )


def v4_variables(file: BinaryIO, limit: SizeLimit) -> dict[str, Variable]:
    """List the matrices of a v4 file."""
    import scipy.io

    def load(name: str, shape: tuple[int, ...]) -> Any:
        limit.check(name, math.prod(map(int, shape)))
        return scipy.io.loadmat(file, variable_names=[name])[name]

    listed = scipy.io.whosmat(file)
    return {name: _variable(name, functools.partial(load, name, shape), False, limit) for name, shape, _ in listed}


def _described(head: bytes, order: str) -> tuple[str, int, int, int]:
    """Return a variable's name, class, number of entries and uncompressed bytes."""
    (n_bytes,) = struct.unpack_from(f"{order}I", head, 4)
    if n_bytes == 0:
        return "", _OPAQUE, 0, 0
    kind = struct.unpack_from(f"{order}I", head, 16)[0] & 0xFF
    first, after = _element(head, 24, order)
    if kind == _OPAQUE:  # it has no dimensions
        return first.decode("latin1"), kind, 1, n_bytes
    count = math.prod(np.frombuffer(first, f"{order}u4").tolist())
    return _element(head, after, order)[0].decode("latin1"), kind, count, n_bytes


def _element(head: bytes, at: int, order: str) -> tuple[bytes, int]:
    """Return a data element's bytes, and where the next one starts."""
    kind, size = struct.unpack_from(f"{order}II", head, at)
    if small := kind >> 16:
        return head[at + 4 : at + 4 + small], at + 8
    return head[at + 8 : at + 8 + size], at + 8 + size + -size % 8


def _variable(name: str, get: Callable[[], Any], is_struct: bool, limit: SizeLimit) -> Variable:
    def convert(value: Any) -> Any:
        if hasattr(value, "toarray"):
            limit.check(name, math.prod(value.shape))
            return value.toarray()
        if type(value) is not np.ndarray:  # SciPy's objects and function handles are subclasses
            return NOT_NUMBERS
        return [convert(cell) for cell in value.ravel(order="F")] if value.dtype == object else value

    def members() -> dict[str, Variable]:
        value = get()
        fields = {key: value[key].item() for key in value.dtype.names or ()}
        return {
            key: _variable(key, functools.partial(fields.__getitem__, key), _is_struct(fields[key]), limit)
            for key in fields
        }

    return Variable(members=members) if is_struct else Variable(read=lambda: convert(get()))


def _is_struct(value: Any) -> bool:
    return type(value) is np.ndarray and bool(value.dtype.names) and value.size == 1
