"""Opening a file of named arrays, in the format that its content shows."""

import contextlib
import gzip
import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mmpgd.files import matlab, numpy_arrays, octave_text
from mmpgd.files.variables import RESAVE, SizeLimit, Variable
from mmpgd.validation import InputError

SIZE_LIMIT_GB = 2.0


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], size_limit_gb: float) -> Iterator[dict[str, Variable]]:
    """List a file's variables. Every error names the file."""
    limit = SizeLimit(size_limit_gb)
    try:
        with Path(path).expanduser().open("rb") as file, contextlib.ExitStack() as stack:
            is_zipped = file.peek(2).startswith(b"\x1f\x8b")
            yield _variables(stack.enter_context(_unzipped(file, limit)) if is_zipped else file, limit, stack)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the parsers raise many kinds
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        raise InputError(f"{path} is truncated or damaged ({error or type(error).__name__})") from error


def _variables(file: BinaryIO, limit: SizeLimit, stack: contextlib.ExitStack) -> dict[str, Variable]:
    start = file.read(2**16 + 8)
    file.seek(0)
    if not start:
        raise InputError("it is empty, or truncated to nothing")
    if start.startswith(b"PK"):
        return numpy_arrays.npz_variables(stack.enter_context(zipfile.ZipFile(file)), limit)
    if start.startswith(b"\x93NUMPY"):
        return numpy_arrays.npy_variables(file, limit)
    if start.startswith(b"Octave-1-"):
        raise InputError(f"it is in Octave's -binary format, which is not read. {RESAVE}")
    from_matlab = start[124:128] in (b"\x00\x02IM", b"\x02\x00MI")
    if from_matlab or any(start.startswith(b"\x89HDF\r\n", at) for at in (0, *(2**power for power in range(9, 17)))):
        from mmpgd.files import hdf5  # h5py is slow to import

        return stack.enter_context(hdf5.variables(file, limit, from_matlab=from_matlab))
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab.v5_variables(file, limit)
    if octave_text.begins(start):
        return stack.enter_context(octave_text.mapped(file, limit))
    if matlab.begins_v4(start):
        return matlab.v4_variables(file, limit)
    raise InputError(
        "it is no NumPy, MATLAB, Octave or HDF5 file, or it is truncated. A table of numbers, as from save -ascii, has "
        "no names and no imaginary parts: in MATLAB or Octave, use save -v7 new.mat"
    )


@contextlib.contextmanager
def _unzipped(file: BinaryIO, limit: SizeLimit) -> Iterator[BinaryIO]:
    """Undo gzip, as Octave's ``save -zip`` uses it."""
    with tempfile.TemporaryFile() as plain, gzip.open(file) as stream:
        while block := stream.read(2**20):
            plain.write(block)
            limit.check("its unzipped content", plain.tell() / 48)  # a complex number is up to 48 bytes of text
        plain.seek(0)
        yield plain
