"""What identifies a user's detector or scenario, and what has changed between two forms of it."""

import contextlib
import functools
import types
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from mmpgd.plugins.bytecode import digest_of
from mmpgd.plugins.dependencies import Dependencies
from mmpgd.validation import InputError

Files = tuple[tuple[str, str], ...]
"""The name and hash of each file, variable and setting."""

_before_running: dict[str, "Code"] = {}


@dataclass(frozen=True)
class Code:
    """A value, with all the user's code and settings that it reaches.

    Args:
        root: a hash of the value itself.
        generators: the random generators that it reaches, for ``isolation.seeded``.
    """

    root: str
    files: Files
    generators: tuple[Any, ...] = ()

    @property
    def digest(self) -> str:
        """A hash of it all, the same in every process of one minor version of Python."""
        return digest_of(self.root, self.files)

    def widened(self, files: Files) -> "Code | None":
        """Count these files in place of its own, if they include them. An unset environment variable is an edit."""
        fits = set(self.files) <= set(files) and not any(name[0] == "$" for name, _ in set(files) - set(self.files))
        return replace(self, files=files) if fits else None


def reach_of(value: object, kind: Callable[[object, str], Dependencies] = Dependencies) -> Dependencies:
    """Follow a value. The package that defines it counts as the user's, even if it is installed."""
    inner = value
    while isinstance(inner, functools.partial | types.MethodType):
        inner = inner.func if isinstance(inner, functools.partial) else inner.__self__
    home = inner.__module__ if isinstance(inner, type | types.FunctionType) else type(inner).__module__
    try:
        return kind(value, inner.__name__ if isinstance(inner, types.ModuleType) else str(home))
    except RecursionError as error:
        raise InputError(f"a {type(value).__name__} holds data that is nested too deeply to be identified") from error


def identify(value: object, counted: Collection[str] = ()) -> Code:
    """Identify a value as it is now. ``counted`` gives the id of an earlier release; see ``plugins.inherited``.

    >>> def scale(x, by=2): ...
    >>> identify(functools.partial(scale, by=3)).digest == identify(functools.partial(scale, by=4)).digest
    False
    """
    reach = reach_of(value, functools.partial(Dependencies, counted=counted))
    code = Code(reach.root, tuple(sorted(reach.parts.items())))
    return replace(_before_running.get(code.digest, code), generators=tuple(reach.generators.values()))


@contextlib.contextmanager
def running(values: Iterable[object]) -> Iterator[None]:
    """Let values run in this process, and keep their ids: a table that they fill, or a counter, is no edit.

    Their ``functools.cache``s start empty, as on a worker, since a setting may have changed after they were filled.
    """
    before = [(value, identify(value)) for value in values]
    for value, _ in before:
        for cache in reach_of(value).caches.values():
            cache.cache_clear()
    try:
        yield
    finally:
        for value, code in before:
            if (after := identify(value).digest) != code.digest:
                _before_running[after] = replace(code, generators=())


def changes(old: Files, new: Files) -> list[str]:
    """Name the files that differ. If none does, name the variables and settings that do."""
    before, now = dict(old), dict(new)
    differing = [name for name in now if name in before and before[name] != now[name]]
    differing = differing or sorted(before.keys() ^ now.keys())
    return [name for name in differing if " in " not in name] or differing
