"""What a piece of compiled code does and names, without its comments, docstrings and line numbers."""

import bisect
import dis
import functools
import hashlib
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_LAYOUT = {"NOP", "EXTENDED_ARG", "NOT_TAKEN"}
_GLOBAL = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}


@dataclass(frozen=True)
class Import:
    """``from ..name import members``, where ``level`` counts the dots."""

    name: str
    level: int = 0
    members: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """A code object, with the functions and classes inside it.

    Args:
        variables: the global variables that it reads.
        attributes: the names that it looks up on any object, or imports from a module.
        assigned: the global variables that it sets, or sets an item or attribute of, and those attributes.
    """

    digest: str
    variables: frozenset[str]
    attributes: frozenset[str]
    strings: frozenset[str]
    imports: tuple[Import, ...]
    assigned: frozenset[str]


def digest_of(*parts: object) -> str:
    """Hash values whose ``repr`` is the same in every process."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a code object, and all that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=4096)
def read(code: types.CodeType) -> Reading:
    """Read a code object."""
    variables, attributes, strings, imports = set(), set(), set[str](), []
    assigned: set[str] = set()
    for part in nested(code):
        steps = _steps(part)
        assigned.update(_assigned(steps))
        for index, (_, operation, value) in enumerate(steps):
            if operation in _GLOBAL:
                variables.add(value)
            elif operation.endswith(("_ATTR", "_METHOD")) or operation == "IMPORT_FROM":
                attributes.add(value)
            elif operation == "IMPORT_NAME":
                imports.append(Import(value, steps[index - 2][2], steps[index - 1][2] or ()))
            elif operation == "LOAD_CONST":
                strings.update(_strings(value))
    named = frozenset(variables), frozenset(attributes), frozenset(strings)
    return Reading(_digest(code), *named, tuple(imports), frozenset(assigned))


def _steps(code: types.CodeType) -> list[tuple[int, str, Any]]:
    """Return each instruction's offset, name and argument, without those that only the layout of the text causes."""
    steps: list[tuple[int, str, Any]] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval in ("__doc__", "__firstlineno__"):
            steps.pop()
        elif step.opname not in _LAYOUT:
            value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
            steps.append((step.offset, step.opname, value))
    return steps


def _assigned(steps: list[tuple[int, str, Any]]) -> Iterator[str]:
    for index, (_, operation, value) in enumerate(steps):
        if operation == "STORE_GLOBAL":
            yield value
        elif operation in ("STORE_ATTR", "STORE_SUBSCR") or (
            operation.endswith(("_ATTR", "_METHOD")) and value == "update"
        ):
            names, at = [value] if operation == "STORE_ATTR" else [], index - 1 - (operation == "STORE_SUBSCR")
            while steps[at][1] == "LOAD_ATTR":
                names, at = [*names, steps[at][2]], at - 1
            if steps[at][2] != "self":
                yield from [*names, steps[at][2]] if steps[at][1] in _GLOBAL else names


def _digest(code: types.CodeType) -> str:
    steps = _steps(code)
    place = functools.partial(bisect.bisect_left, [offset for offset, _, _ in steps])
    body = [(name, place(value) if dis.opmap[name] in dis.hasjrel else _constant(value)) for _, name, value in steps]
    handlers = [
        (place(entry.start), place(entry.end), place(entry.target))
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    starred = code.co_flags & 0x0C  # *arguments and **keywords
    return digest_of(body, handlers, code.co_varnames, code.co_argcount, code.co_kwonlyargcount, starred)


def _constant(value: object) -> object:
    if isinstance(value, types.CodeType):
        return _digest(value)
    return sorted(map(ascii, value)) if isinstance(value, frozenset) else value


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | frozenset):
        for item in value:
            yield from _strings(item)
