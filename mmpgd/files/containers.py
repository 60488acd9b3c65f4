"""The named arrays in a file, each read only when it is asked for and only if it is small enough."""

import contextlib
import functools
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmpgd.validation import InputError

SIZE_LIMIT_GB = 2.0
Value = NDArray[Any] | list[NDArray[Any]]
"""An array, or a MATLAB cell array of them."""


@dataclass(frozen=True)
class Variable:
    """An array that ``read`` returns, or a struct whose variables ``members`` returns."""

    read: Callable[[], Value] | None = None
    members: Callable[[], dict[str, "Variable"]] | None = None


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], size_limit_gb: float) -> Iterator[dict[str, Variable]]:
    """List a file's variables. The format is told from the content, and every error names the file."""

    def check_size(name: str, entries: float) -> None:
        if entries * 16 > size_limit_gb * 1e9:
            raise InputError(
                f"{name} takes {entries * 16 / 1e9:.3g} GB in memory, past the size limit of {size_limit_gb:g} GB"
            )

    try:
        with Path(path).expanduser().open("rb") as file, contextlib.ExitStack() as stack:
            header = file.read(128)
            file.seek(0)
            if header.startswith(b"PK"):
                yield _npz(stack.enter_context(zipfile.ZipFile(file)), check_size)
            elif header[124:128] in (b"\x00\x02IM", b"\x02\x00MI") or header.startswith(b"\x89HDF"):
                from mmpgd.files.matlab_hdf5 import variables

                yield stack.enter_context(variables(file, check_size))
            elif header[126:128] in (b"IM", b"MI"):
                yield _matlab_5(file, "<" if header[126:128] == b"IM" else ">", check_size)
            else:
                raise InputError("it is no .npz file and no MATLAB file of v5 to v7.3, or it is truncated")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the parsers raise many kinds
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        raise InputError(f"{path} is truncated or damaged ({error or type(error).__name__})") from error


def _npz(archive: zipfile.ZipFile, check_size: Callable[[str, float], None]) -> dict[str, Variable]:
    def read(member: str) -> Value:
        name, npy = member.removesuffix(".npy"), np.lib.format
        with archive.open(member) as stream:
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"{name} holds pickled Python objects, which are never loaded: save plain numeric arrays")
        check_size(name, math.prod(shape) * max(1, dtype.itemsize / 16))
        with archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    members = [member for member in archive.namelist() if member.endswith(".npy")]
    return {member.removesuffix(".npy"): Variable(read=functools.partial(read, member)) for member in members}


def _matlab_5(file: BinaryIO, order: str, check_size: Callable[[str, float], None]) -> dict[str, Variable]:
    import scipy.io

    sizes = _stored_sizes(file, order)
    listed = scipy.io.whosmat(file)

    def load(name: str, shape: tuple[int, ...], size: int) -> Any:
        check_size(name, max(math.prod(shape), size / 16))
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def convert(name: str, value: Any) -> Any:
        if hasattr(value, "toarray"):
            check_size(name, math.prod(value.shape))
            return value.toarray()
        return [convert(name, cell) for cell in value.ravel(order="F")] if value.dtype == object else value

    def wrap(name: str, get: Callable[[], Any], is_struct: bool) -> Variable:
        def members() -> dict[str, Variable]:
            value = get()
            fields = {key: value[key].item() for key in value.dtype.names or ()}
            return {
                key: wrap(key, functools.partial(fields.__getitem__, key), _is_struct(fields[key])) for key in fields
            }

        return Variable(members=members) if is_struct else Variable(read=lambda: convert(name, get()))

    return {
        name: wrap(name, functools.partial(load, name, shape, size), kind == "struct" and math.prod(shape) == 1)
        for (name, shape, kind), size in zip(listed, sizes, strict=True)
    }


def _is_struct(value: Any) -> bool:
    return bool(value.dtype.names) and value.size == 1


def _stored_sizes(file: BinaryIO, order: str) -> list[int]:
    """Return each variable's uncompressed bytes from its tag, which also covers what is inside a struct or cell."""
    sizes, position, end = [], 128, file.seek(0, os.SEEK_END)
    while position < end:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        position += 8 + size
        if position > end:
            raise EOFError(f"a variable ends at byte {position}, but the file at {end}")
        if kind == 15:  # miCOMPRESSED
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 2**16)), 8))[1]
        sizes.append(size)
    return sizes
