"""What identifies a user's detector or scenario, and what has changed between two forms of it."""

import collections
import contextlib
import functools
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mmpgd.plugins.bytecode import digest_of
from mmpgd.plugins.reach import Reach
from mmpgd.validation import InputError

Files = tuple[tuple[str, str], ...]
"""The name and hash of each file, variable and setting."""

_before_running: dict[str, "Code"] = {}


@dataclass(frozen=True)
class Code:
    """A value, with all the user's code and settings that it reaches.

    Args:
        digest: a hash of it all, the same in every process of one minor version of Python.
        generators: the random generators that it reaches, for ``isolation.seeded``.
    """

    digest: str
    files: Files
    generators: tuple[Any, ...] = ()


def reach_of(value: object) -> Reach:
    """Follow a value. The package that defines it counts as the user's, even if it is installed."""
    inner = value
    while isinstance(inner, functools.partial | types.MethodType):
        inner = inner.func if isinstance(inner, functools.partial) else inner.__self__
    home = inner.__module__ if isinstance(inner, type | types.FunctionType) else type(inner).__module__
    try:
        return Reach(value, inner.__name__ if isinstance(inner, types.ModuleType) else str(home))
    except RecursionError as error:
        raise InputError(f"a {type(value).__name__} holds data that is nested too deeply to be identified") from error


def identify(value: object, more: Callable[[Reach], Mapping[str, str]] | None = None) -> Code:
    """Identify a value as it is now. ``more`` adds the hashes of other things that the reached code names.

    >>> def scale(x, by=2): ...
    >>> identify(functools.partial(scale, by=3)).digest == identify(functools.partial(scale, by=4)).digest
    False
    """
    reach = reach_of(value)
    files = tuple(sorted({**reach.parts, **(more(reach) if more else {})}.items()))
    code = Code(digest_of(reach.root, files), files)
    return replace(_before_running.get(code.digest, code), generators=tuple(reach.generators.values()))


@contextlib.contextmanager
def running(values: Iterable[object], identified: Callable[[object], Code] = identify) -> Iterator[None]:
    """Let values run in this process, and keep their ids: a table that they fill, or a counter, is no edit.

    Their ``functools.cache``s start empty, as on a worker, since a setting may have changed after they were filled.
    """
    before = [(value, identified(value)) for value in values]
    for value, _ in before:
        for cache in reach_of(value).caches.values():
            cache.cache_clear()
    try:
        yield
    finally:
        for value, code in before:
            if (after := identified(value).digest) != code.digest:
                _before_running[after] = replace(code, generators=())


def meddlers(values: Sequence[object]) -> list[object]:
    """Return the values whose code sets a global variable that another of them uses."""
    reaches = [reach_of(value) for value in values]
    used = [{(key, name) for key, space in reach.namespaces.items() for name in space.counted} for reach in reaches]
    users = collections.Counter(variable for variables in used for variable in variables)
    return [
        value
        for value, reach, variables in zip(values, reaches, used, strict=True)
        if any(users[variable] > 1 and variable[1] in reach.assigned for variable in variables)
    ]


def changes(old: Files, new: Files) -> list[str]:
    """Name the files that differ. If none does, name the variables and settings that do."""
    before, now = dict(old), dict(new)
    differing = [name for name in now if name in before and before[name] != now[name]]
    differing = differing or sorted(before.keys() ^ now.keys())
    return [name for name in differing if " in " not in name] or differing
