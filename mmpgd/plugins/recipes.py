"""How to rebuild things that numerical code often holds, and that cloudpickle cannot send."""

import functools
import importlib
import io
import os
import pickle
import sys
import threading
import types
from typing import Any

import cloudpickle
import numpy as np

Recipe = tuple[Any, ...]
_LOCK, _REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())
_FORTRAN_MODULES = ("scipy.linalg.blas", "scipy.linalg.lapack")


def recipe_for(value: Any) -> Recipe | None:
    """Return what ``__reduce__`` would, or None if the value needs no help."""
    kind = type(value)
    if kind in (_LOCK, _REENTRANT_LOCK):
        return _lock, (kind is _REENTRANT_LOCK,)
    if kind is functools.cached_property:
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if kind is types.FunctionType and value.__globals__ is vars(functools) and "dispatch" in vars(value):
        return functools.singledispatch, (value.__wrapped__,), dict(value.registry), None, None, _register
    if kind.__name__ == "JitClassType":
        return _jitclass, (value.__bases__[0], list(value.class_type.struct.items()))
    if kind.__name__ == "fortran":
        for module in _FORTRAN_MODULES:
            for name, found in getattr(sys.modules.get(module), "__dict__", {}).items():
                if found is value:
                    return _library_function, (module, name)
    if kind is np.lib.npyio.NpzFile:
        np.savez(content := io.BytesIO(), **value)
        return _npz, (content.getvalue(), value.allow_pickle)
    if is_from_library(value, "torch.jit", "ScriptModule"):
        sys.modules["torch.jit"].save(value, content := io.BytesIO())
        return _torchscript, (content.getvalue(),)
    if is_from_library(value, "h5py", "HLObject"):
        return _hdf5, (
            os.path.abspath(value.file.filename),
            None if is_from_library(value, "h5py", "File") else value.name,
        )
    if is_from_library(value, "cvxpy", "Problem"):
        return _problem, (kind, value.objective, value.constraints, _cvxpy_numbers().count)
    return None


def as_new(value: Any) -> Recipe | None:
    """Return how to make a CVXPY problem as it was before it was solved, or None for any other value.

    A solved problem holds its solver and its times.
    """
    if is_from_library(value, "cvxpy", "Problem") and (value.status is not None or value.compilation_time is not None):
        return type(value), (value.objective, value.constraints)
    return None


def copies_of_cvxpy(parts: list[Any]) -> dict[int, Any]:
    """Copy the CVXPY objects among some values together. Return the copies by the ``id`` of their originals.

    ``copy.deepcopy`` gives variables new numbers, but leaves the old ones in the tables that solving has made.
    """
    own = [part for part in parts if any(kind.__module__.startswith("cvxpy.") for kind in type(part).__mro__)]
    if not own:
        return {}
    numbers = _cvxpy_numbers()  # an object from another process must not share a number with one that is made here
    numbers.count = max([numbers.count, *(part.id + 1 for part in own if isinstance(getattr(part, "id", None), int))])
    _Pickler(content := io.BytesIO()).dump(own)
    return dict(zip(map(id, own), pickle.loads(content.getvalue()), strict=True))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        return as_new(value) or super().reducer_override(value)


def _cvxpy_numbers() -> Any:
    return importlib.import_module("cvxpy.lin_ops.lin_utils").ID_COUNTER


def _problem(kind: Any, objective: Any, constraints: Any, count: int) -> Any:
    _cvxpy_numbers().count = max(_cvxpy_numbers().count, count)
    return kind(objective, constraints)


def is_from_library(value: object, module: str, name: str) -> bool:
    """Test for a library's class, without importing the library."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def _npz(content: bytes, allow_pickle: bool) -> Any:
    return np.load(io.BytesIO(content), allow_pickle=allow_pickle)


def _torchscript(content: bytes) -> Any:
    return importlib.import_module("torch.jit").load(io.BytesIO(content))


def _hdf5(path: str, name: str | None) -> Any:
    """The file can be far larger than what is read of it, so it does not travel, and must be on the worker."""
    file = importlib.import_module("h5py").File(path, "r")
    return file if name is None else file[name]


def _lock(reentrant: bool) -> object:
    return threading.RLock() if reentrant else threading.Lock()


def _register(function: Any, registry: dict[type, Any]) -> None:
    for kind, implementation in registry.items():
        function.register(kind, implementation)


def _jitclass(kind: type, fields: list[Any]) -> Any:
    return importlib.import_module("numba.experimental").jitclass(fields)(kind)


def _library_function(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
