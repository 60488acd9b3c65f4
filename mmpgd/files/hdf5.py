"""HDF5 files. MATLAB's, which it calls v7.3, have every array's axes reversed. All others keep their order."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from mmpgd.files.variables import LONGEST_TEXT, NOT_NUMBERS, RESAVE, SizeLimit, Variable
from mmpgd.validation import InputError

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))


@contextlib.contextmanager
def variables(file: BinaryIO, limit: SizeLimit, *, from_matlab: bool) -> Iterator[dict[str, Variable]]:
    """List the datasets, groups and attributes. Links to other files are never followed.

    Args:
        from_matlab: the file has MATLAB's header. Without it, an array is MATLAB's if it has the class attribute.
    """

    def members(group: Any) -> dict[str, Variable]:
        keys = [] if from_matlab else [key for key in group.attrs if not key.startswith("MATLAB_")]
        found = {key: Variable(read=functools.partial(_attribute, group, key)) for key in keys}
        for name in group:
            node = None if name.startswith("#") else _local(group, name)
            if node is not None and "OCTAVE_NEW_FORMAT" in node.attrs:
                raise InputError(f"it is in Octave's -hdf5 format, which is not read. {RESAVE}")
            if isinstance(node, h5py.Group) and _class(node) in ("", "struct") and "MATLAB_sparse" not in node.attrs:
                found[name] = Variable(members=functools.partial(members, node))
            elif not name.startswith("#"):
                found[name] = Variable(read=functools.partial(read, name, node))
        return found

    def read(name: str, node: Any) -> Any:
        if node is None:
            raise InputError(f"{name} is a link to another file or to nothing, which is not read")
        if not (isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)):
            limit.check(name, _entries(node))
            return _numbers(name, node, from_matlab)
        limit.check(name, node.size)
        cells = [node.file[reference] for reference in _stored(name, node).ravel()]
        limit.check(name, sum(map(_entries, cells)))
        return [_numbers(name, cell, from_matlab) for cell in cells]

    with h5py.File(file, "r") as root:
        yield members(root)


def _local(group: Any, path: str, hops: int = 8) -> Any:
    """Return the node that a path leads to through links within the file, or None."""
    node = group.file if path.startswith("/") else group
    for part in filter(None, path.split("/")):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.SoftLink) and hops:
            node = _local(node, link.path, hops - 1)
        else:
            node = node[part] if isinstance(link, h5py.HardLink) else None
    return node


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin1") if isinstance(name, bytes) else str(name)


def _entries(node: Any) -> int:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]) * int(node["jc"].size)
    if not isinstance(node, h5py.Dataset):
        return 0
    return int(math.prod(node.shape or ()) * max(1, node.dtype.itemsize // 16))


def _numbers(name: str, node: Any, from_matlab: bool) -> Any:
    if _class(node) == "char" and 0 < _entries(node) <= LONGEST_TEXT and not node.attrs.get("MATLAB_empty"):
        return np.array(_stored(name, node).astype("<u2").tobytes().decode("utf-16-le", errors="replace"))
    if _class(node) == "char" or "MATLAB_object_decode" in node.attrs:
        return NOT_NUMBERS
    if node.attrs.get("MATLAB_empty") or getattr(node, "shape", ()) is None:
        return np.zeros((0, 0))
    if "MATLAB_sparse" in node.attrs:
        starts = _stored(name, node["jc"]).astype(np.intp)
        dense = np.zeros((int(node.attrs["MATLAB_sparse"]), len(starts) - 1), dtype=complex)
        if "data" in node:
            columns = np.repeat(range(len(starts) - 1), np.diff(starts))
            dense[_stored(name, node["ir"]), columns] = _stored(name, node["data"])
        return dense
    if not isinstance(node, h5py.Dataset):
        return NOT_NUMBERS
    return _stored(name, node).T if from_matlab or _class(node) else _stored(name, node)


def _attribute(group: Any, key: str) -> Any:
    value = group.attrs[key]
    return np.zeros((0, 0)) if isinstance(value, h5py.Empty) else _joined(np.asarray(value))


def _stored(name: str, dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} keeps its values in another file, which is not read")
    return _joined(np.asarray(dataset[()]))


def _joined(values: Any) -> Any:
    """HDF5 1 has no complex type, so each program writes a record with its own two names."""
    fields = {field.lower(): field for field in values.dtype.names or ()}
    for real, imaginary in _COMPLEX_FIELDS:
        if fields.keys() == {real, imaginary}:
            return np.asarray(values[fields[real]] + 1j * values[fields[imaginary]])
    return values
