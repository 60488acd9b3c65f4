"""NumPy's ``.npz`` and ``.npy`` files."""

import functools
import math
import zipfile
from typing import IO

import numpy as np

from mmpgd.files.variables import SizeLimit, Value, Variable
from mmpgd.validation import InputError


def npz_variables(archive: zipfile.ZipFile, limit: SizeLimit) -> dict[str, Variable]:
    """List an archive's arrays."""

    def read(name: str) -> Value:
        with archive.open(f"{name}.npy") as stream:
            return _array(name, stream, limit)

    names = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
    return {name: Variable(read=functools.partial(read, name)) for name in names}


def npy_variables(file: IO[bytes], limit: SizeLimit) -> dict[str, Variable]:
    """List the one array, which has no name."""
    name = "one unnamed array"
    return {name: Variable(read=functools.partial(_array, "it", file, limit))}


def _array(name: str, stream: IO[bytes], limit: SizeLimit) -> Value:
    npy = np.lib.format
    stream.seek(0)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never loaded: save plain numeric arrays")
    limit.check(name, math.prod(shape) * max(1, dtype.itemsize / 16))
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
