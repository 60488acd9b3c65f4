"""A hash of a value that is the same in every process: its data, and the code that it holds."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import io
import logging
import random
import sys
import types
import weakref
from collections.abc import Collection, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from mmpgd.plugins.bytecode import digest_of, read
from mmpgd.plugins.inherited import counted_state
from mmpgd.plugins.locations import is_users
from mmpgd.plugins.recipes import as_new
from mmpgd.validation import Extras

GLOBAL_GENERATORS: dict[str, Any] = {"numpy": np.random.mtrand._rand, "python": vars(random)["_inst"]}
"""What ``np.random.rand`` and ``random.random`` are methods of. A copy of either would escape the seeding."""

_ATOMS = (type(None), bool, float, complex, bytes, range, type(...), type(NotImplemented))
_OPAQUE = (logging.Logger, io.IOBase, weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)
_BOOKKEEPING = {"_abc_impl", "_is_protocol", "_is_runtime_protocol", "_value2member_map_"}
_GENERATED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__annotate_func__", "__replace__"}
CACHED = type(functools.cache(print))


def is_ours(module: object) -> bool:
    """Say whether a module's name is mmpgd's."""
    return str(module).partition(".")[0] == "mmpgd"


class Fingerprint:
    """Hashes data by value, and code by its name. ``Dependencies`` follows the code too.

    mmpgd's own classes count by name, revision and the fields that are not at their defaults, so neither a moved
    module nor a new field changes a hash.

    Args:
        counted: the inherited fields that an earlier release counted; see ``plugins.inherited``.
    """

    def __init__(self, counted: Collection[str] = ()) -> None:
        self._counted = counted
        self.met: dict[int, tuple[object, str]] = {}
        """What the latest value holds, each with its hash."""
        self.generators: dict[int, Any] = {}
        """The random generators that were met."""
        self.shared: dict[int, object] = {}
        """What was met and cannot be copied: modules, locks, open files."""

    def of(self, value: object) -> str:
        """Hash a value."""
        self.met = {}
        return digest_of(self._text(value))

    def _text(self, value: Any) -> str:
        if type(value) is str:
            self._meet_string(value)
            return ascii(value)
        if type(value) in _ATOMS or type(value) is int:
            return hex(value) if type(value) is int else ascii(value)
        if id(value) not in self.met:
            self.met[id(value)] = value, f"cycle {type(value).__name__}"
            self.met[id(value)] = value, digest_of([self._text(part) for part in self._parts(value)])
        return self.met[id(value)][1]

    def _parts(self, value: Any) -> Iterator[object]:
        kind = type(value)
        if kind in (list, tuple):
            yield from (kind.__name__, *value)
        elif kind in (dict, types.MappingProxyType):
            yield from (item for item in list(value.items()) if not (type(item[0]) is str and item[0] == "__doc__"))
        elif issubclass(kind, set | frozenset):
            yield from (kind, *sorted(self._text(item) for item in value))
        elif issubclass(kind, PurePath):
            yield from ("path", str(value))
        elif (kind is np.ndarray or issubclass(kind, np.generic | np.memmap)) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        elif issubclass(kind, types.ModuleType):
            self.shared[id(value)] = value
            yield self._module(value)
        elif kind is types.CodeType:
            yield read(value).digest
        elif kind.__name__ == "JitClassType":
            yield from (value.__bases__, str(list(value.class_type.struct.items())))
        elif issubclass(kind, type):
            yield from self._class_parts(value)
        elif kind is types.FunctionType:
            yield from self._function_parts(value)
        elif kind is types.MethodType:
            yield from (value.__func__, value.__self__)
        elif issubclass(kind, property):
            yield from (value.fget, value.fset)
        elif kind is functools.cached_property:
            yield value.func
        elif kind in (staticmethod, classmethod, CACHED):
            yield self._unwrapped(value)
        else:
            yield from (kind, *self._object_parts(value))

    def _object_parts(self, value: Any) -> Iterator[object]:
        kind = type(value)
        if any(value is generator for generator in GLOBAL_GENERATORS.values()):
            return
        if issubclass(kind, np.random.Generator | np.random.RandomState | random.Random):
            self.generators[id(value)] = value
        if issubclass(kind, _OPAQUE):
            self.shared[id(value)] = value
        elif issubclass(kind, enum.Enum):
            yield from (value.name, value.value)
        elif is_ours(kind.__module__) and dataclasses.is_dataclass(kind):
            for field in dataclasses.fields(kind):
                given = getattr(value, field.name, None)
                if field.compare and not (type(given) is type(field.default) and given == field.default):
                    yield field.name, given
        elif str(kind.__module__).startswith("numba.") and hasattr(value, "__wrapped__"):  # its pickle has a random id
            yield from (value.__wrapped__, getattr(value, "targetoptions", None))
        elif issubclass(kind, getattr(sys.modules.get("torch"), "Tensor", ())):  # its pickle has an address
            yield from (str(value.dtype), np.array(value.tolist()))
        else:
            yield from self._pickled_parts(value)

    def _pickled_parts(self, value: Any) -> Iterator[object]:
        try:
            recipe = as_new(value) or value.__reduce_ex__(2)
        except Exception:
            self.shared[id(value)] = value
            recipe = ""
        if isinstance(recipe, str):
            name = recipe or (getattr(value, "__name__", None) if callable(value) else None)
            module = getattr(value, "__module__", None) if recipe else None
            own = getattr(value, "__dict__", None) if self._is_users(type(value).__module__) else None
            yield from (name, module, own, getattr(value, "__wrapped__", None) if callable(value) else None)
        else:
            for place, part in enumerate(recipe[1:], 1):
                part = counted_state(value, part, self._counted) if place == 2 else part
                if type(part) is dict and _is_empty_extras(part.get("extras")):  # a subclass of Problem, for one
                    part = {name: item for name, item in part.items() if name != "extras"}
                yield list(part) if isinstance(part, Iterator) else part

    def _class_parts(self, kind: type) -> Iterator[object]:
        if is_ours(kind.__module__):
            yield from (kind.__qualname__, getattr(kind, "revision", None))
        else:
            yield f"{kind.__module__}.{kind.__qualname__}"

    def _function_parts(self, function: types.FunctionType) -> Iterator[object]:
        home = function.__globals__.get("__name__")
        yield f"{'mmpgd' if is_ours(home) else home}.{function.__qualname__}"
        if function.__name__ == "<lambda>":
            yield function.__code__
        if self._is_users(home) or not _is_importable(function):  # what a library's decorator made may hold the user's
            yield from (function.__defaults__, function.__kwdefaults__, enclosed(function), vars(function))

    def _is_users(self, module: object) -> bool:
        if module == "__main__":
            return True
        if is_ours(module) or module in sys.builtin_module_names:
            return False
        file = getattr(sys.modules.get(str(module)), "__file__", None)
        return is_users(file) if file else str(module).partition(".")[0] not in sys.stdlib_module_names

    def _module(self, module: types.ModuleType) -> str:
        return "mmpgd" if is_ours(module.__name__) else module.__name__

    def _unwrapped(self, wrapper: Any) -> object:
        return wrapper.__wrapped__

    def _meet_string(self, text: str) -> None:
        pass


def _is_empty_extras(value: object) -> bool:
    return type(value) is Extras and not value


def enclosed(function: types.FunctionType) -> dict[str, object]:
    """Return the variables of a closure."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def written_members(kind: type) -> list[tuple[str, object]]:
    """Return what a class's author wrote, without what Python and its decorators added."""
    return [(name, member) for name, member in sorted(vars(kind).items()) if _is_written(name, member)]


def _is_written(name: str, member: object) -> bool:
    if name in _GENERATED and isinstance(member, types.FunctionType):
        return member.__code__.co_name == name and "__create_fn__" not in member.__code__.co_qualname
    if name.startswith("__") and name.endswith("__"):
        return name not in _GENERATED and (callable(member) or isinstance(member, classmethod | property))
    return name not in _BOOKKEEPING and not isinstance(member, types.MemberDescriptorType)


def _is_importable(function: types.FunctionType) -> bool:
    """Say whether a library's function is one that the library defines at its top, or in a class there."""
    found: Any = sys.modules.get(function.__module__)
    file = getattr(found, "__file__", None)
    if function.__module__ == "__main__" or (file and is_users(file)):
        return False
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return getattr(found, "__func__", found) is function
