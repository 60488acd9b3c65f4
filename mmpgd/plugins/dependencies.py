"""All of the user's code and settings that a value can reach.

A module counts whole, by its source, and so does every module of the user's that it imports anywhere. The script or
notebook counts only by what is named, so that its trial count can change. A module's variables count with the values
that they have now, since a script may have changed them, if reached code names them or looks names up at run time.

Nothing here guesses at files that the code reads, or at code that it loads by a name or a path. A run finds a change of
those by computing a few stored rows again.
"""

import contextlib
import importlib
import importlib.util
import inspect
import itertools
import os
import re
import sys
import types
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmpgd.plugins import locations
from mmpgd.plugins.bytecode import Import, Reading, digest_of, read
from mmpgd.plugins.fingerprint import CACHED, Fingerprint, is_ours, written_members
from mmpgd.plugins.inherited import counted_members
from mmpgd.plugins.sources import Source, source_at, source_of
from mmpgd.problem import Detection, Problem
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.subclassing import constructor, has_generated_constructor, users_dataclasses

_ANY_ATTRIBUTE = {"getattr", "hasattr", "vars", "dir", "__dict__", "__getattribute__", "attrgetter", "getmembers"}
_ANY_VARIABLE = {"globals", "eval", "exec"}
_OF_THE_MACHINE = re.compile("(SLURM|PBS|RAY|CUDA|OMP|MKL|OPENBLAS|MMPGD|PYTEST|SSH)_.*|HOSTNAME|USER|LOGNAME|DISPLAY")


@dataclass(eq=False)
class Namespace:
    """The global variables of a script or module.

    Args:
        module: the module itself, if the code holds or imports it, and so can look up its attributes.
        named: the variables that its reached functions read.
        open: one of those functions can read any variable, as by ``globals()``.
        counted: the variables that have been hashed.
    """

    name: str
    variables: dict[str, Any]
    module: types.ModuleType | None = None
    named: set[str] = field(default_factory=set)
    open: bool = False
    counted: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Unloaded:
    """A module that has not been imported yet. ``folders`` is its ``__path__``, if it is a package."""

    file: str | None
    text: bytes
    folders: list[str] | None


class Dependencies(Fingerprint):
    """Hashes a value, and collects what it reaches.

    Args:
        own: a module whose package is the user's even if it is installed, since it defines the value.
    """

    def __init__(self, value: object, own: str = "", counted: Collection[str] = ()) -> None:
        super().__init__(counted)
        package = own.partition(".")[0]
        self._own = "" if is_ours(package) or package in sys.stdlib_module_names else package
        self._reflects = False
        self.parts: dict[str, str] = {}
        """The hash of each file, variable and setting."""
        self.namespaces: dict[int, Namespace] = {}
        self.loaded: dict[int, types.ModuleType] = {}
        self.unloaded: dict[str, Unloaded] = {}
        self.importable: set[str] = set()
        """What the reached functions import when they are called, and this machine has."""
        self.assigned: set[str] = set()
        self.environment: dict[str, str] = {}
        self.caches: dict[int, Any] = {}
        self.definitions: dict[int, Any] = {}
        """The user's classes and functions, in the order in which they were met."""
        self.names, self.strings = {"detect", "revision", "__getattr__"}, set[str]()
        importlib.invalidate_caches()
        self.root = self.of(value)
        self._count_variables()
        self._count_environment()

    def _class_parts(self, kind: type) -> Iterator[object]:
        yield from super()._class_parts(kind)
        if self._is_users(kind.__module__):
            self.definitions[id(kind)] = kind
            self._cover(sys.modules.get(kind.__module__))
            members = counted_members(kind, written_members(kind), self._counted)
            yield from (type(kind), kind.__bases__, _as_before_extras(kind, members))

    def _function_parts(self, function: types.FunctionType) -> Iterator[object]:
        yield from super()._function_parts(function)
        variables = function.__globals__
        if self._holds_users_code(variables):
            yield function.__code__
            self.definitions[id(function)] = function
            self._follow(read(function.__code__), self._namespace(variables))

    def _module(self, module: types.ModuleType) -> str:
        if self._holds_users_code(vars(module)):
            self._cover(module)
            self._namespace(vars(module)).module = module
        return super()._module(module)

    def _unwrapped(self, wrapper: Any) -> object:
        if isinstance(wrapper, CACHED) and self._is_users(getattr(wrapper, "__module__", None)):
            self.caches[id(wrapper)] = wrapper
        return super()._unwrapped(wrapper)

    def _meet_string(self, text: str) -> None:
        if len(text) < 1000:
            self.strings.add(text)

    def _is_users(self, module: object) -> bool:
        return super()._is_users(module) or (bool(self._own) and str(module).partition(".")[0] == self._own)

    def _is_users_at(self, name: str, places: list[str]) -> bool:
        return not is_ours(name) and (name.partition(".")[0] == self._own or any(map(locations.is_users, places)))

    def _holds_users_code(self, variables: dict[str, Any]) -> bool:
        name, file = str(variables.get("__name__")), variables.get("__file__")
        if name != "__main__" and (file or "__path__" in variables):
            return self._is_users_at(name, [str(file)] if file else list(variables["__path__"]))
        return self._is_users(name) and (name == "__main__" or variables.get("__spec__") is None)

    def _namespace(self, variables: dict[str, Any]) -> Namespace:
        if id(variables) not in self.namespaces:
            name = str(variables.get("__name__"))
            self.namespaces[id(variables)] = Namespace(name, variables)
            self._cover(sys.modules.get(name))
        return self.namespaces[id(variables)]

    def _follow(self, reading: Reading, namespace: Namespace) -> None:
        """Take note of all that a reached function names. What it would import is imported now."""
        namespace.named |= reading.variables
        namespace.open |= bool(reading.variables & _ANY_VARIABLE)
        self.assigned |= reading.assigned
        self._note(reading)
        for name in _imported(reading.imports, namespace.variables.get("__package__")):
            if name == "__main__" or self._find_users(name):
                with contextlib.suppress(Exception, SystemExit):  # the trial will show it, if it gets there
                    importlib.import_module(name)
            if name in sys.modules:
                self._module(sys.modules[name])
            if locations.find(name):
                self.importable.add(name)
                self._cover_by_name(name)

    def _note(self, reading: Reading) -> None:
        self.names |= reading.attributes | reading.variables
        self.strings |= reading.strings
        self._reflects |= bool((reading.attributes | reading.variables) & (_ANY_ATTRIBUTE | _ANY_VARIABLE))
        self._reflects |= any("*" in statement.members for statement in reading.imports)

    def _count_variables(self) -> None:
        while found := [(space, name) for space in self.namespaces.values() for name in self._uncounted(space)]:
            for namespace, name in found:
                namespace.counted.add(name)
                where = "the script" if namespace.name == "__main__" else namespace.name
                self._add(f"{name} in {where}", self.of(namespace.variables[name]))

    def _uncounted(self, namespace: Namespace) -> list[str]:
        present, names = set(namespace.variables), set(namespace.named)
        if namespace.module is not None:
            names |= self.names | self.strings
        if namespace.open or (namespace.module is not None and self._reflects):
            words = tuple({word for text in self.strings for word in re.findall(r"[^\W\d]\w*", text)})
            names |= {
                name
                for name, value in namespace.variables.items()
                if namespace.name != "__main__" or name.startswith(words) or self._is_definition(value)
            }
        own = (name for name in names & present if name in ("__getattr__", "__all__") or not name.startswith("__"))
        return sorted(set(own) - namespace.counted)

    def _is_definition(self, value: object) -> bool:
        if isinstance(value, types.ModuleType):
            return self._holds_users_code(vars(value))
        defined = isinstance(value, type | types.FunctionType) or (callable(value) and hasattr(value, "__wrapped__"))
        return defined and self._is_users(getattr(value, "__module__", None))

    def _add(self, part: str, digest: str) -> None:
        """Two modules may have one name, as after a notebook has dropped the first from ``sys.modules``."""
        known = self.parts.get(part, digest)
        self.parts[part] = digest if known == digest else digest_of(sorted([known, digest]))

    def _cover(self, module: object) -> None:
        """Count a loaded module's source, its packages', and that of all that they import."""
        if not isinstance(module, types.ModuleType) or id(module) in self.loaded or module.__name__ == "__main__":
            return
        if self._holds_users_code(vars(module)):
            self.loaded[id(module)] = module
            self._cover(sys.modules.get(module.__name__.rpartition(".")[0]))
            if file := vars(module).get("__file__"):
                source, digest = source_of(module)
                self._add(_file_name(module.__name__, file), digest)
                self._cover_imports(source, vars(module).get("__package__"))

    def _cover_by_name(self, name: str) -> None:
        if name in sys.modules:
            self._cover(sys.modules[name])
        elif name not in self.unloaded and (spec := self._find_users(name)):
            folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
            source = source_at(spec.origin or "")
            self.unloaded[name] = Unloaded(spec.origin, source.text, folders)
            if spec.origin:
                self._add(_file_name(name, spec.origin), source.digest)
                self._cover_imports(source, spec.parent)

    def _cover_imports(self, source: Source, package: str | None) -> None:
        for name in _imported(read(source.code).imports if source.code else (), package):
            self._cover_by_name(name)

    def _find_users(self, name: str) -> importlib.machinery.ModuleSpec | None:
        top = name.partition(".")[0]
        spec = locations.find(name) if top == name or self._find_users(top) else None
        if spec is None:
            return None
        places = [spec.origin] if spec.origin and spec.has_location else list(spec.submodule_search_locations or ())
        return spec if places and self._is_users_at(name, places) else None

    def _count_environment(self) -> None:
        """Count the environment variables that the code names, unless they describe the machine or a place on it."""
        if self.names & {"environ", "getenv"}:
            for name in self.strings & set(os.environ):
                value = os.environ[name]
                if not (_OF_THE_MACHINE.fullmatch(name) or os.sep in value or os.path.isdir(value)):
                    self.environment[name], self.parts[f"${name}"] = value, digest_of(value)


def _as_before_extras(kind: Any, members: list[tuple[str, object]]) -> list[tuple[str, object]]:
    """Give a subclass of ``Problem`` or its relatives the constructor that it had before it inherited ``extras``."""
    if not (issubclass(kind, Problem | Detection | Realization) and has_generated_constructor(kind)):
        return members
    own = [name for one in users_dataclasses(kind) for name in inspect.get_annotations(one)]
    names = dict.fromkeys([*(name for name in kind.__dataclass_fields__ if name != "extras"), *own])
    return list((dict(members) | {"__init__": constructor(kind, list(names))}).items())


def _imported(statements: tuple[Import, ...], package: str | None) -> Iterator[str]:
    """Yield every name that the statements may load as a module, packages first."""
    for statement in statements:
        try:
            name = importlib.util.resolve_name("." * statement.level + statement.name, package)
        except ImportError:
            continue
        yield from itertools.accumulate(name.split("."), "{}.{}".format)
        yield from (f"{name}.{member}" for member in statement.members if member != "*")


def _file_name(module: str, file: str) -> str:
    """Name a file by its place in its package, so that the project's folder can move."""
    return "/".join(Path(file).parts[-1 - module.count(".") - (Path(file).stem == "__init__") :])
