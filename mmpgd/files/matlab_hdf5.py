"""MATLAB's v7.3 files: HDF5, with every array's axes reversed and complex numbers as records."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from mmpgd.files.containers import Variable
from mmpgd.validation import InputError


@contextlib.contextmanager
def variables(file: BinaryIO, check_size: Callable[[str, float], None]) -> Iterator[dict[str, Variable]]:
    """List the variables. Links to other files are never followed."""

    def members(group: Any) -> dict[str, Variable]:
        names = [name for name in group if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {
            name: Variable(members=functools.partial(members, group[name]))
            if isinstance(group[name], h5py.Group) and "MATLAB_sparse" not in group[name].attrs
            else Variable(read=functools.partial(read, name, group[name]))
            for name in names
        }

    def read(name: str, node: Any) -> Any:
        if not (isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)):
            check_size(name, _entries(node))
            return _numbers(name, node)
        check_size(name, node.size)
        cells = [node.file[reference] for reference in _stored(name, node).ravel()]
        check_size(name, sum(map(_entries, cells)))
        return [_numbers(name, cell) for cell in cells]

    with h5py.File(file, "r") as root:
        yield members(root)


def _entries(node: Any) -> int:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]) * int(node["jc"].size)
    return math.prod(getattr(node, "shape", ()))


def _numbers(name: str, node: Any) -> Any:
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if "MATLAB_sparse" in node.attrs:
        starts = _stored(name, node["jc"]).astype(np.intp)
        dense = np.zeros((int(node.attrs["MATLAB_sparse"]), len(starts) - 1), dtype=complex)
        if "data" in node:
            dense[_stored(name, node["ir"]), np.repeat(range(len(starts) - 1), np.diff(starts))] = _stored(
                name, node["data"]
            )
        return dense
    if (
        not isinstance(node, h5py.Dataset)
        or node.attrs.get("MATLAB_class") == b"char"
        or "MATLAB_object_decode" in node.attrs
    ):
        raise InputError(f"{name} must be an array of numbers, not text, a struct or an object")
    return _stored(name, node).T


def _stored(name: str, dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} keeps its values in another file, which is not read")
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
