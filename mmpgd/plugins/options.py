"""The options of a user's detector in Python, and a copy of it that has other values for some of them."""

import dis
import functools
import inspect
import logging
import types
from collections.abc import Mapping
from typing import Any

from mmpgd.plugins import detector_kinds
from mmpgd.plugins.bytecode import nested
from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.validation import InputError


def option_names(detector: Any) -> list[str]:
    """List a function's arguments after the problem, or an object's constructor arguments and plain attributes."""
    if isinstance(detector, types.MethodType):
        return option_names(detector.__self__)
    if isinstance(detector, type | types.ModuleType):
        return []
    if _takes_keywords(detector):
        return list(_arguments(detector))[1:]
    attributes = {name: value for kind in type(detector).__mro__[::-1] for name, value in vars(kind).items()}
    attributes |= getattr(detector, "__dict__", {})
    plain = [name for name, value in attributes.items() if isinstance(value, int | float | str) and name[0] != "_"]
    return [name for name in dict.fromkeys([*_arguments(type(detector)), *plain]) if name != "name"]


def with_options(detector: Any, options: Mapping[str, object]) -> Any:
    """Return the detector that the user would have made with these options. The given one stays as it is."""
    if isinstance(detector, types.MethodType):
        return types.MethodType(detector.__func__, with_options(detector.__self__, options))
    if _takes_keywords(detector):
        bound = functools.partial(detector, **options)
        if hasattr(detector, "name"):
            vars(bound)["name"] = detector.name
        return bound
    arguments = _arguments(type(detector))
    changed = _rebuilt(detector, {name: value for name, value in options.items() if name in arguments})
    for name in options.keys() - arguments.keys():
        object.__setattr__(changed, name, options[name])
        if _is_read_by_constructor(type(detector), name):
            _warn_of_derived_values(type(detector).__name__, name)
    for name in [name for name in getattr(changed, "__dict__", ()) if _is_cached(detector, name)]:
        del vars(changed)[name]
    return changed


def _is_cached(detector: Any, name: str) -> bool:
    return isinstance(inspect.getattr_static(type(detector), name, None), functools.cached_property)


def _is_read_by_constructor(kind: type, name: str) -> bool:
    """Follow the constructor through the methods and properties of its class that it names."""
    members = {key: member for base in kind.__mro__[::-1] for key, member in vars(base).items()}
    waiting, seen = ["__init__", "__post_init__"], set[str]()
    while waiting:
        seen.add(key := waiting.pop())
        member = members.get(key)
        if code := getattr(getattr(member, "fget", member), "__code__", None):
            if name in (loaded := _loaded_attributes(code)):
                return True
            waiting += [one for one in loaded - seen if one in _called(code) or isinstance(members.get(one), property)]
    return False


def _loaded_attributes(code: types.CodeType) -> set[str]:
    steps = (step for part in nested(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}


def _called(code: types.CodeType) -> set[str]:
    """Name the methods that code calls, and not those that it only keeps, as in ``self.solve = self.plain``."""
    steps = (step for part in nested(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname == "LOAD_METHOD" or "NULL|self" in step.argrepr}


@functools.cache
def _warn_of_derived_values(kind: str, name: str) -> None:
    logging.getLogger("mmpgd").warning(
        "%s.%s is swept, but the constructor reads that attribute, and what it computes from it keeps its first value. "
        "Make %s an argument of the constructor.",
        *(kind, name, name),
    )


def is_in_label(detector: Any, option: str) -> bool:
    """Say whether a detector's label follows an option. That of an object has only the arguments that it keeps."""
    owner = detector.__self__ if isinstance(detector, types.MethodType) else detector
    if _takes_keywords(owner):
        return True
    return option in _arguments(type(owner)) and hasattr(owner, option)


def _takes_keywords(detector: Any) -> bool:
    return isinstance(detector, functools.partial | types.FunctionType) or detector_kinds.is_function(detector)


def _arguments(function: Any) -> dict[str, inspect.Parameter]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    return {name: one for name, one in parameters.items() if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}


def _rebuilt(detector: Any, options: Mapping[str, object]) -> Any:
    """Copy an object, and replace the attributes that its constructor computes from these options.

    The constructor runs with the old and with the new values, and the attributes that differ depend on the options. All
    others are kept, such as weights that were loaded after the object was made. The copy is deep, so that a bound
    method among its attributes is one of the copy.
    """
    kind, changed = type(detector), private_copy(detector)
    if not options:
        return changed
    kept = {name: getattr(detector, name) for name in _arguments(kind) if hasattr(detector, name)}
    cannot = f"{kind.__name__} cannot be made again with another {' or '.join(options)}"
    made = []
    for arguments in (kept, kept | dict(options)):
        try:
            with seeded(0, 0, "constructor"):  # random initial weights are then the same in both
                made.append(_attributes(kind(**arguments)))
        except Exception as error:
            advice = "" if made else " Keep each argument of its constructor as an attribute of the same name."
            raise InputError(f"{cannot}: {error!r}.{advice}") from error
    old, new, own = ({name: Fingerprint().of(x) for name, x in one.items()} for one in (*made, _attributes(detector)))
    for name in (name for name in [*new, *old.keys() - new.keys()] if new.get(name) != old.get(name)):
        if own.get(name) != old.get(name):
            raise InputError(
                f"{cannot}: its attribute {name} would be replaced, but is not what its constructor gives. List a "
                "detector for each value, or keep each argument of the constructor as an attribute of the same name."
            )
        if name in new:
            object.__setattr__(changed, name, made[1][name])
        else:
            object.__delattr__(changed, name)
    return changed


def _attributes(instance: object) -> dict[str, object]:
    state: Any = object.__getstate__(instance)  # with __slots__, a pair of dicts
    return {name: x for part in (state if isinstance(state, tuple) else [state]) for name, x in (part or {}).items()}
