"""How to rebuild things that numerical code often holds, and that cloudpickle cannot send."""

import functools
import importlib
import sys
import threading
import types
from typing import Any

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
    return None


def _lock(reentrant: bool) -> object:
    return threading.RLock() if reentrant else threading.Lock()


def _register(function: Any, registry: dict[type, Any]) -> None:
    for kind, implementation in registry.items():
        function.register(kind, implementation)


def _jitclass(kind: type, fields: list[Any]) -> Any:
    return importlib.import_module("numba.experimental").jitclass(fields)(kind)


def _library_function(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
