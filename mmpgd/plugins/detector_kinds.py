"""The forms that a user's detector can take, and what each is called."""

import functools
import inspect
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mmpgd.plugins.fingerprint import Fingerprint, enclosed, is_ours
from mmpgd.validation import InputError


def detecting(detector: Any) -> Callable[..., Any]:
    """Return what to call with a problem: the attribute ``detect``, or else the detector itself."""
    if isinstance(detector, type) and not isinstance(
        inspect.getattr_static(detector, "detect", None), staticmethod | classmethod
    ):
        raise InputError(f"detectors takes objects, not classes: write {detector.__name__}()")
    function: Callable[..., Any] = getattr(detector, "detect", detector)
    if not callable(function):
        raise InputError(f"detectors: {detector!r} is no function, and has no method detect(problem)")
    return function


def keeps_state(detector: object) -> bool:
    """Say whether a detector has a method ``start()``. An option of that name, or a method with arguments, is none."""
    start = getattr(detector, "start", None)
    if not callable(start):
        return False
    try:
        inspect.signature(start).bind()
    except (TypeError, ValueError):
        return False
    return True


def check_takes_problem(detector: Any) -> None:
    """Refuse a detector that cannot be called with a problem alone. What ``start()`` returns is checked later."""
    if keeps_state(detector):
        return
    function = detecting(detector)
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled, with no signature
        return
    try:
        signature.bind(None)
    except TypeError as error:
        raise InputError(
            f"{default_name(detector)} must take one argument, the problem ({error}). "
            "Give it the others with functools.partial."
        ) from error


def _core(detector: Any) -> Any:
    """Return the function, module or object of the user's that does the work."""
    if isinstance(detector, functools.partial):
        return _core(detector.func)
    if isinstance(detector, types.MethodType):
        return detector.__self__
    if type(detector).__module__ in ("types", "argparse") and hasattr(detector, "detect"):  # a mere box
        return _core(detector.detect)
    return detector


def _is_function(core: Any) -> bool:
    return isinstance(core, types.FunctionType) or (hasattr(core, "__wrapped__") and not hasattr(core, "detect"))


def is_function(detector: Any) -> bool:
    """Say whether a detector is named after a function, and not by a class or an attribute ``name``."""
    return _is_function(_core(detector)) and not hasattr(detector, "name")


def default_name(detector: Any) -> str:
    """Return the name of its function, module or class. A lambda has that of its variable, if it has one."""
    core = _core(detector)
    name = getattr(core, "__name__", None) if _is_function(core) or isinstance(core, type | types.ModuleType) else None
    if name == "<lambda>":
        held = (key for key, value in getattr(core, "__globals__", {}).items() if value is core and key[0] != "_")
        return next(held, "lambda")
    name = getattr(core, "name", None) if name is None and core is not detector else name
    name = name if isinstance(name, str) else type(core).__name__
    if isinstance(detector, types.MethodType) and detector.__name__ not in ("detect", "__call__"):
        return f"{name}.{detector.__name__}"
    return name


def template(detector: Any) -> object:
    """Return its code without its settings: what two settings of one detector have in common."""
    core = _core(detector)
    if _is_function(core):
        core = inspect.unwrap(core)
    if isinstance(core, types.FunctionType):
        cells = tuple(types.CellType() for _ in core.__code__.co_freevars)
        return types.FunctionType(core.__code__, core.__globals__, closure=cells)
    return core if isinstance(core, type | types.ModuleType) else type(core)


def settings(detector: Any) -> dict[str, object]:
    """Return the arguments of a partial, the variables of a closure, or the options of an object.

    Those are the constructor's arguments that are kept as attributes, and differ from their defaults.
    """
    if isinstance(detector, functools.partial):
        names = [*_parameters(detector.func), *map(str, range(len(detector.args)))]
        return settings(detector.func) | dict(zip(names, detector.args, strict=False)) | detector.keywords
    if (core := _core(detector)) is not detector:
        return settings(core if isinstance(detector, types.MethodType) else detector.detect)
    if _is_function(detector):
        function = inspect.unwrap(detector)
        if not isinstance(function, types.FunctionType) or "<" not in function.__qualname__:
            return {}
        given = enclosed(function) | {key: parameter.default for key, parameter in _parameters(function).items()}
        return {key: value for key, value in given.items() if isinstance(value, int | float | str | np.generic)}
    if isinstance(detector, type | types.ModuleType):
        return {}
    return {
        key: getattr(detector, key)
        for key, parameter in _parameters(type(detector)).items()
        if key != "name" and hasattr(detector, key) and shown(getattr(detector, key)) != shown(parameter.default)
    }


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def label_of(name: str, options: Mapping[str, object]) -> str:
    """Return a detector's label, such as ``mm-pgd:iterations=50``."""
    return ":".join([name, *(f"{key}={shown(value)}" for key, value in options.items())])


def shown(value: object) -> str:
    """Return a setting as a label has it. An edit of the code that it holds leaves this as it was.

    >>> shown(2.5), shown(None), shown(np.eye(3))[0]
    ('2.5', 'none', '#')
    """
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) or (isinstance(value, str) and value.isprintable()):
        return str(value)
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.FunctionType) and "<" not in value.__qualname__ and not value.__closure__:
        bare = value.__module__ == "__main__" or is_ours(value.__module__)
        return value.__qualname__ if bare else f"{value.__module__}.{value.__qualname__}"
    return "#" + Fingerprint().of(value)[:6]
