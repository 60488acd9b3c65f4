"""What the id of a user's subclass of a built-in scenario covers of the fields that it inherits.

An inherited field counts only where it is off its default, so a field that the built-in class gains changes no id.

Earlier releases counted the fields that they had, also at their defaults. A stored record names those fields. With them
as ``counted``, the functions here give the parts of the stored id.
"""

import dataclasses
import functools
import inspect
from collections.abc import Collection
from typing import Any

from mmpgd.scenarios.subclassing import (
    constructor,
    has_generated_constructor,
    later_names,
    released_base,
    released_fields,
    users_dataclasses,
)

Members = list[tuple[str, object]]


def always_counted(kind: Any, counted: Collection[str] = ()) -> list[str]:
    """List the fields of a subclass that count even at their defaults."""
    if not counted:
        return released_fields(kind)
    base = released_base(kind)  # a later name among the counted ones is a subclass's own, perhaps a further one's
    inherited = [name for name in base.__dataclass_fields__ if name in {*counted} - later_names(base)]
    own = [name for one in users_dataclasses(kind) for name in inspect.get_annotations(one)]
    return list(dict.fromkeys([*inherited, *own]))


def left_out(scenario: Any, counted: Collection[str] = ()) -> set[str]:
    """Name the fields that an object's id leaves out. Only a subclass of a built-in scenario has any."""
    if released_base(type(scenario)) is None:
        return set()
    always = always_counted(type(scenario), counted)
    others = [item for item in dataclasses.fields(scenario) if item.name not in always]
    return {item.name for item in others if repr(getattr(scenario, item.name, None)) == repr(item.default)}


def counted_state(value: Any, state: object, counted: Collection[str]) -> object:
    """Return the state that an object is pickled with, without the fields that are ``left_out``."""
    if released_base(type(value)) is None:
        return state
    skipped, fields = left_out(value, counted), dataclasses.fields(value)
    if type(state) is list and len(state) == len(fields):  # of a dataclass with slots
        return [one for item, one in zip(fields, state, strict=True) if item.name not in skipped]
    if type(state) is not dict:
        return state
    names = [*always_counted(type(value), counted), *state]
    return {name: state[name] for name in names if name in state and name not in skipped}


def counted_members(kind: type, members: Members, counted: Collection[str]) -> Members:
    """Return a class's members, with a constructor that names only the fields that are ``always_counted``."""
    if released_base(kind) is None or not has_generated_constructor(kind):
        return members
    if getattr(vars(kind)["__init__"], "is_added", False):
        return [(name, member) for name, member in members if name != "__init__"]
    return list((dict(members) | {"__init__": _constructor(kind, tuple(always_counted(kind, counted)))}).items())


@functools.lru_cache(maxsize=64)
def _constructor(kind: type, names: tuple[str, ...]) -> object:
    return constructor(kind, list(names))
