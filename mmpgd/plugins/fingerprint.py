"""A hash of a user's code and data that is the same in every process, and changes when they are edited."""

import dis
import enum
import functools
import hashlib
import importlib.util
import logging
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

_BOOKKEEPING = {"_abc_impl", "_is_protocol", "_is_runtime_protocol"}
_GENERATED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__annotate_func__", "__replace__"}


class Fingerprint:
    """Walks the code that is loaded, not the files on disk, which a notebook lacks and an editor may have changed.

    It follows a class's methods and constants, and the functions, classes and data that they name. Code from
    installed packages counts by its name alone. Comments and line
    numbers do not count.

    Args:
        own: a module to treat as the user's own, even if it is installed.
    """

    def __init__(self, own: str = "") -> None:
        self._own, self._hash = own.partition(".")[0], hashlib.sha256()
        self._seen: dict[int, object] = {}
        self.modules: set[str] = set()
        """The user's modules that were met. A worker may not have them."""

    def of(self, value: object) -> str:
        """Add a value, and return the hash of everything so far."""
        self._add(value)
        return self._hash.hexdigest()[:16]

    def _write(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: Any) -> None:
        if value is None or isinstance(
            value, bool | int | float | complex | str | bytes | PurePath | enum.Enum | range
        ):
            self._write(value)
        elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self._write(value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif isinstance(value, set | frozenset):
            self._write(sorted(Fingerprint(self._own).of(item) for item in value))
        elif isinstance(value, tuple):
            self._write("tuple", len(value))
            for item in value:
                self._add(item)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._add(tuple(self._parts(value)))
        else:
            self._write("again", list(self._seen).index(id(value)))

    def _parts(self, value: Any) -> Iterator[object]:
        if isinstance(value, list | np.ndarray):
            yield from value
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.ModuleType):
            yield value.__name__
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_names, value.co_consts, value.co_exceptiontable)
        elif isinstance(value, type):
            yield value.__qualname__
            yield vars(value).get("revision")
            if self._is_users(value.__module__):
                yield value.__bases__
                yield from (item for item in sorted(vars(value).items()) if _is_written(*item))
        elif isinstance(value, types.FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, property | functools.cached_property):
            yield value.fget if isinstance(value, property) else value.func
        elif hasattr(value, "__wrapped__"):  # staticmethod, functools.cache, Numba's dispatchers, ...
            yield value.__wrapped__
        elif isinstance(value, logging.Logger):
            yield "logger"
        else:
            try:
                recipe = value.__reduce_ex__(2)
            except Exception:  # a lock, a file, ...: no part of a result
                recipe = ""
            yield type(value)
            yield (
                recipe
                if isinstance(recipe, str)
                else tuple(list(p) if isinstance(p, Iterator) else p for p in recipe[1:])
            )

    def _function_parts(self, function: types.FunctionType) -> Iterator[object]:
        yield function.__qualname__
        yield getattr(function, "__wrapped__", None)
        if not self._is_users(function.__globals__.get("__name__", "")):
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        instructions = list(_instructions(function.__code__))
        names = {step.argval for step in instructions if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        reached = [function.__globals__[name] for name in sorted(names) if name in function.__globals__]
        reached += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
        reached += [self._imported(step.argval) for step in instructions if step.opname == "IMPORT_NAME"]
        attributes = sorted(
            {step.argval for step in instructions if step.opname.endswith(("_ATTR", "_METHOD", "_FROM"))}
        )
        for value in reached:  # grows while it is walked: module.submodule.function
            yield value
            if isinstance(value, types.ModuleType) and self._is_users(value.__name__):
                found = [vars(value)[name] for name in attributes if name in vars(value)]
                reached += [item for item in found if not any(item is old for old in reached)]

    def _imported(self, name: str) -> object:
        """Return the module that an import inside a function will load, if it is the user's."""
        try:
            spec = importlib.util.find_spec(name.partition(".")[0])
            if spec and spec.origin and spec.has_location and not _is_installed(spec.origin) and spec.name != "mmpgd":
                return importlib.import_module(name)
        except (ImportError, ValueError):
            pass
        return name

    def _is_users(self, name: str) -> bool:
        package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
        if name == "__main__":
            return True
        if package == "mmpgd" or package in sys.stdlib_module_names:
            return False
        if file is not None and _is_installed(file):
            return package == self._own
        if file is not None and file.endswith(".py"):
            self.modules.add(name)
        return file is None or file.endswith(".py")


def _is_written(name: str, member: object) -> bool:
    """Tell what a class's author wrote from what Python and its decorators added."""
    if name.startswith("__") and name.endswith("__"):
        return isinstance(member, types.FunctionType) and name not in _GENERATED
    return name not in _BOOKKEEPING and not isinstance(member, types.MemberDescriptorType)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


@functools.cache
def _is_installed(file: str) -> bool:
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(library).resolve()) for library in libraries)
