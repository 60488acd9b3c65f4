"""Users' objects on their way to another process, with the code and settings that they reach.

Loaded modules travel as they are in memory, and are never imported again: the file may have been edited since, the
script may have changed a setting, and the import may read files that a worker lacks.
"""

import functools
import importlib.abc
import importlib.machinery
import importlib.util
import io
import operator
import os
import pickle
import sys
import types
from collections.abc import Iterable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from mmpgd.plugins.dependencies import Dependencies, Unloaded
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.fingerprint import CACHED, GLOBAL_GENERATORS
from mmpgd.plugins.identity import reach_of
from mmpgd.plugins.library_state import importing
from mmpgd.plugins.locations import is_users
from mmpgd.plugins.nearby import WithNearbyCode
from mmpgd.plugins.recipes import recipe_for

_HEADER = ("__name__", "__package__", "__file__")


def pack(value: object, users: Iterable[object]) -> bytes:
    """Pickle a value, with all that the user's objects in it reach."""
    reaches = [reach_of(one, WithNearbyCode) for one in users]
    variables: list[_Variable] = []
    for namespace in (namespace for reach in reaches for namespace in reach.namespaces.values()):
        if _is_python(namespace.variables):
            names = [name for name in sorted(namespace.counted) if name in namespace.variables]
            variables += [
                _Variable(namespace.variables, name)
                for name in names
                if name in namespace.named or _can_travel(namespace.variables[name], reaches)
            ]
    variables.sort(key=lambda variable: callable(variable.value))  # loading code may compile it, and so read settings
    modules = [module for reach in reaches for module in reach.loaded.values() if _is_python(vars(module))]
    modules += [n.module for reach in reaches for n in reach.namespaces.values() if n.module and n.name == "__main__"]
    unloaded = {name: found for reach in reaches for name, found in reach.unloaded.items()}
    importable = {name for reach in reaches for name in reach.importable}
    environment = {name: text for reach in reaches for name, text in reach.environment.items()}
    header = pickle.dumps((unloaded, importable, environment, np.geterr()))
    return header + _dumps((modules, variables, value), reaches)


def unpack(data: bytes | memoryview) -> Any:
    """Unpickle in another process than the one that packed. The user's modules replace those of the last call."""
    file = io.BytesIO(data)
    unloaded, importable, environment, errors = pickle.load(file)
    _arrived.replace(unloaded, importable, environment)
    np.seterr(**errors)
    value = _Unpickler(file).load()[-1]
    for name, module in _arrived.modules.items():
        parent, _, child = name.rpartition(".")
        if parent in _arrived.modules:
            vars(_arrived.modules[parent]).setdefault(child, module)
    return value


def refuse_if_missing_here(error: BaseException) -> None:
    """Tell a module that only this worker lacks from a fault of the detector."""
    if isinstance(error, ModuleNotFoundError) and error.name in _arrived.importable:
        raise MachineFaultError(f"it lacks the module {error.name}, which the driver has: install it there") from error


def _is_python(variables: dict[str, Any]) -> bool:
    """Compiled modules travel by name."""
    return not str(variables.get("__file__")).endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES))


def _can_travel(value: object, reaches: Sequence[Dependencies]) -> bool:
    try:
        _dumps(value, reaches)
    except Exception:
        return False
    return True


def _dumps(value: object, reaches: Sequence[Dependencies]) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file, reaches)
    try:
        pickler.dump(value)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Globals(dict[str, Any]):
    """Stands for a module's variables, so that its functions and its importers share them on arrival too."""

    def __init__(self, variables: dict[str, Any]) -> None:
        super().__init__(__name__=variables.get("__name__"))
        self.variables = variables


class _Variable:
    """Is assigned as soon as it is unpickled, since unpickling what follows may run the user's code."""

    def __init__(self, variables: dict[str, Any], name: str) -> None:
        self._variables, self._name, self.value = variables, name, variables[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.setitem, (_Globals(self._variables), self._name, self.value)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, reaches: Sequence[Dependencies]) -> None:
        super().__init__(file)
        self.registered: list[types.ModuleType] = []
        self._by_name: dict[int, object] = {id(one): ("generator", key, None) for key, one in GLOBAL_GENERATORS.items()}
        self._described: set[int] = set()
        self._reached = {key for reach in reaches for key in reach.namespaces}
        self._reached |= {id(vars(module)) for reach in reaches for module in reach.loaded.values()}
        self._script_is_held = any(
            namespace.module and namespace.name == "__main__" for r in reaches for namespace in r.namespaces.values()
        )

    def _travels(self, variables: dict[str, Any]) -> bool:
        file = variables.get("__file__")
        return _is_python(variables) and (id(variables) in self._reached or (isinstance(file, str) and is_users(file)))

    def persistent_id(self, value: object) -> object:
        if id(value) in self._by_name:
            return self._by_name[id(value)]
        if type(value) is _Globals and self._is_a_librarys(value.variables):
            return ("library", value["__name__"], None)
        if type(value) is _Globals:
            return ("globals", id(value.variables), self._description(value.variables))
        if issubclass(type(value), types.ModuleType) and self._travels(vars(value)):
            return ("module", id(vars(value)), self._description(vars(value)))
        return None

    def _description(self, variables: dict[str, Any]) -> object:
        if id(variables) in self._described:
            return None
        self._described.add(id(variables))
        header = {key: variables[key] for key in _HEADER if key in variables}
        header |= {"__path__": list(variables["__path__"])} if "__path__" in variables else {}
        name = str(variables.get("__name__"))
        listed = getattr(sys.modules.get(name), "__dict__", None) is variables
        names = [key for key in variables if not key.startswith("__") and f"{name}.{key}" not in sys.modules]
        return header, listed and (name != "__main__" or self._script_is_held), names

    def reducer_override(self, value: Any) -> Any:
        if recipe := recipe_for(value):
            return recipe
        kind = type(value)
        if kind is types.FunctionType and self._travels(value.__globals__):
            self.globals_ref.setdefault(id(value.__globals__), _Globals(value.__globals__))
        if kind in (types.FunctionType, CACHED) or issubclass(kind, type):
            module = sys.modules.get(getattr(value, "__module__", ""))
            if module is not None and not _is_python(vars(module)):
                return NotImplemented
            if module is None or self._travels(vars(module)):
                if kind is CACHED:
                    return _cached, (value.__wrapped__, value.cache_parameters())
                if module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    self.registered.append(module)
        if kind is types.FunctionType and self._is_a_librarys(value.__globals__):
            self.globals_ref.setdefault(id(value.__globals__), _Globals(value.__globals__))
            recipe = super().reducer_override(value)
            if recipe is not NotImplemented:  # made by the library's decorator; the worker has the library's variables
                recipe[2][1]["__globals__"], home = {}, value.__globals__["__name__"]
                self._by_name |= {
                    id(v): ("sentinel", home, k) for k, v in value.__globals__.items() if _is_sentinel(v, home)
                }
            return recipe
        return super().reducer_override(value)

    def _is_a_librarys(self, variables: dict[str, Any]) -> bool:
        module = sys.modules.get(str(variables.get("__name__")))
        is_module = getattr(module, "__dict__", None) is variables and variables["__name__"] != "__main__"
        return is_module and "__file__" in variables and not self._travels(variables)


def _is_sentinel(value: object, home: str) -> bool:
    """A library compares such an object of its own by identity, which a copy would not have."""
    return type(value) is object or (type(value).__module__ == home and not callable(value))


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Module(types.ModuleType):
    """A module of the user's after its journey. Asking it for a variable that stayed behind stops the run."""

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("__at_home__", ()):
            raise MachineFaultError(
                f"{self.__name__}.{name} could not be sent to the workers. Make it inside a function, or use --serial"
            )
        if "__getattr__" in vars(self):
            return vars(self)["__getattr__"](name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._modules: dict[int, _Module] = {}

    def persistent_load(self, reference: Any) -> Any:
        kind, key, description = reference
        if kind == "generator":
            return GLOBAL_GENERATORS[key]
        if kind == "sentinel":
            return getattr(importlib.import_module(key), description)
        if kind == "library":
            return vars(importlib.import_module(key))
        if key not in self._modules:
            header, listed, names = description
            module = self._modules[key] = _Module(str(header.get("__name__")))
            module.__spec__ = importlib.machinery.ModuleSpec(module.__name__, None, is_package="__path__" in header)
            vars(module).update(header, __at_home__=frozenset(names))
            if listed:
                _arrived.add(module)
        return self._modules[key] if kind == "module" else vars(self._modules[key])


class _Arrived(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The user's modules in a worker. It also imports those that came as source."""

    def __init__(self) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self.importable: set[str] = set()
        self._unloaded: dict[str, Unloaded] = {}
        self._displaced: dict[str, types.ModuleType] = {}
        self._environment: dict[str, str | None] = {}

    def replace(self, unloaded: dict[str, Unloaded], importable: set[str], environment: dict[str, str]) -> None:
        for name in [*self.modules, *self._unloaded, *unloaded]:
            sys.modules.pop(name, None)
        sys.modules.update(self._displaced)
        for name, text in [*self._environment.items(), *environment.items()]:
            if name in environment and name not in self._environment:
                self._environment[name] = os.environ.get(name)
            os.environ.pop(name, None)
            os.environ.update({} if text is None else {name: text})
        self.modules, self._displaced, self._unloaded, self.importable = {}, {}, unloaded, importable
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def add(self, module: types.ModuleType) -> None:
        if module.__name__ == "__main__":
            self._displaced["__main__"] = sys.modules["__main__"]
        self.modules[module.__name__] = sys.modules[module.__name__] = module

    def find_spec(self, name: str, *_: object, **__: object) -> importlib.machinery.ModuleSpec | None:
        found = self._unloaded.get(name)
        if found is None or not (found.file is None or found.file.endswith(".py")):
            return None
        spec = importlib.machinery.ModuleSpec(name, self, origin=found.file)
        spec.submodule_search_locations, spec.has_location = found.folders, found.file is not None
        return spec

    def exec_module(self, module: types.ModuleType) -> None:
        found = self._unloaded[module.__name__]
        with importing():
            exec(compile(found.text, found.file or "", "exec", dont_inherit=True), vars(module))


_arrived = _Arrived()
