"""What keeps a user's subclass of a built-in scenario as it was, when that scenario gains a field.

A name that the subclass defines itself stays its own, even if the built-in scenario has since taken it. The built-in
code then runs on a plain instance of its own class, which holds only the fields that the subclass inherits.
"""

import copy
import dataclasses
import inspect
import itertools
import logging
import types
from collections.abc import Iterator
from typing import Any

_SIZES = "n_devices n_active n_antennas pilot_length snr_db"
_RELEASED_FIELDS = {
    "Scenario": f"{_SIZES} rician_db near_fraction n_scatterers scatterers carrier_hz cell_radius_m "
    "scatterer_radius_m angle_error_deg gain_error_db power_spread_db phase_error_deg moved_fraction noise_error_db "
    "path_correlation pilots activity",
    "RayleighScenario": f"{_SIZES} pilots activity power_spread_db path_loss_exponent inner_radius_m cell_radius_m",
    "SampledScenario": f"channels {_SIZES} training_samples split rank power_control phase_error_deg noise_error_db "
    "pilots activity",
}
"""The fields of each class in release 0.1.0. Stored ids of subclasses cover them in this order, so never edit them."""
_RELEASED_MEMBERS = {"draw", "describe", "sizes", "snrs", "notation", "remark"}
_LATER_OPTIONAL_FIELDS = {"n_subcarriers"}
_OPTIONAL_FIELDS = {"n_taps", "phase_error_deg", "noise_error_db", *_LATER_OPTIONAL_FIELDS}
"""The shared code reads these from any scenario that has them."""
_LAST_SHARED_OF_0_2 = "load_swing"
"""The shared fields that are declared after this one are later than release 0.2.0."""
_OF_SLOTS = {"slots", "n_slots", "warmup_slots"}


def released_base(kind: type) -> Any:
    """Return the built-in scenario that a user's class extends, or None."""
    if _is_built_in(kind) or not hasattr(kind, "draw_cell"):
        return None
    return next((one for one in kind.__mro__ if _is_built_in(one) and _is_scenario(one)), None)


def users_dataclasses(kind: type) -> list[Any]:
    """List a class and its bases that are dataclasses of the user's, the most basic first."""
    return [one for one in reversed(kind.__mro__) if not _is_built_in(one) and dataclasses.is_dataclass(one)]


def released_fields(kind: type) -> list[str]:
    """List the fields that a subclass's base had in release 0.1.0, if any, and then its own."""
    if (base := released_base(kind)) is None:
        return []
    own = [name for one in users_dataclasses(kind) for name in inspect.get_annotations(one)]
    return list(dict.fromkeys([*_RELEASED_FIELDS.get(base.__name__, "").split(), *own]))


def own_names(kind: Any) -> frozenset[str]:
    """Return the names that a subclass defines itself, and to which its base has given a meaning since its release.

    The first call takes them out of the inherited fields. A subclass with a method ``slots(self, *, seed, trial)``
    means by ``n_slots`` and ``warmup_slots`` what its base does.
    """
    if "__own_names__" not in vars(kind):  # it travels to the workers with the class, and no id covers it
        names = set[str]()
        if base := released_base(kind):
            users = [one for one in kind.__mro__[: kind.__mro__.index(base)] if not _is_built_in(one)]
            defined = {name for one in users for name in (*vars(one), *inspect.get_annotations(one)) if name[0] != "_"}
            names = defined & later_names(base)
            if any(draws_slots(vars(one).get("slots")) for one in users):
                names -= _OF_SLOTS
            if taken := names & base.__dataclass_fields__.keys():
                _separate(kind, base, taken)
                _warn_if_unused(kind, users, taken)
        kind.__own_names__ = frozenset(names)
    return frozenset(kind.__own_names__)


def later_names(base: Any) -> set[str]:
    """Return the names that have a meaning in a built-in scenario, and had none in its first release."""
    if released := _RELEASED_FIELDS.get(base.__name__):
        return {*dir(base), *_OPTIONAL_FIELDS} - {*_RELEASED_MEMBERS, *released.split()}
    shared = next(names for one in base.__mro__ if _LAST_SHARED_OF_0_2 in (names := [*inspect.get_annotations(one)]))
    return {*shared[shared.index(_LAST_SHARED_OF_0_2) + 1 :], *_LATER_OPTIONAL_FIELDS}


def draws_slots(function: object) -> bool:
    """Say whether a function can be called as ``slots(self, *, seed, trial)``."""
    if not isinstance(function, types.FunctionType):
        return False
    parameters = inspect.signature(function).parameters
    return {"seed", "trial"} <= {*parameters} or any(one.kind is one.VAR_KEYWORD for one in parameters.values())


def has_generated_constructor(kind: type) -> bool:
    """Say whether ``dataclass`` has written a constructor for this very class."""
    code = getattr(vars(kind).get("__init__"), "__code__", None)
    return "__create_fn__" in getattr(code, "co_qualname", "")


def constructor(kind: Any, names: list[str]) -> Any:
    """Return the ``__init__`` that a dataclass would have with only these of its fields, in this order."""
    fields = kind.__dataclass_fields__
    listed = [(name, fields[name].type, copy.copy(fields[name])) for name in names if name in fields]
    for (_, _, field), part in itertools.product(listed, ("default", "default_factory")):
        if isinstance(getattr(field, part), type(dataclasses.MISSING)):  # a class that was pickled has a copy of it
            setattr(field, part, dataclasses.MISSING)
    members = {"__module__": kind.__module__, "__qualname__": kind.__qualname__, "__post_init__": kind.__post_init__}
    frozen = kind.__dataclass_params__.frozen
    return vars(dataclasses.make_dataclass(kind.__name__, listed, namespace=members, frozen=frozen))["__init__"]


def _separate(kind: Any, base: Any, taken: set[str]) -> None:
    """Give a subclass the fields and the constructor that it would have if its base lacked these fields.

    Otherwise the inherited constructor would hide a constant, a property or a method of such a name.
    """
    fields, inherited = kind.__dataclass_fields__, base.__dataclass_fields__
    names = dict.fromkeys([*released_fields(kind), *fields])
    hidden = {name for name in taken if fields.get(name) is inherited[name]}
    kind.__dataclass_fields__ = {name: fields[name] for name in names if name in fields.keys() - hidden}
    maker = next(one for one in kind.__mro__ if "__init__" in vars(one))
    if has_generated_constructor(maker):
        is_added = maker is not kind or getattr(maker.__init__, "is_added", False)  # the id must leave it out
        kind.__init__ = constructor(kind, list(kind.__dataclass_fields__))
        kind.__init__.is_added = is_added


def _warn_if_unused(kind: type, users: list[type], taken: set[str]) -> None:
    """A field that the subclass never reads is probably meant as a new default of the built-in one."""
    read = {name for one in users for member in vars(one).values() for name in _names_in(member)}
    for name in sorted(taken - read):
        if not callable(getattr(kind, name, None)):
            logging.getLogger("mmpgd").warning(
                "%s defines %s itself, so that name does not have its built-in meaning, and no method of the class "
                "reads it. For the built-in meaning, remove it from the class and give %s(%s=...).",
                *(kind.__name__, name) * 2,
            )


def _names_in(member: object) -> Iterator[str]:
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    code = getattr(function, "__code__", member)
    if isinstance(code, types.CodeType) and "__create_fn__" not in code.co_qualname:
        yield from code.co_names
        yield from (name for inner in code.co_consts for name in _names_in(inner))


def _is_scenario(kind: type) -> bool:
    return hasattr(kind, "draw_cell") and not inspect.isabstract(kind)


def _is_built_in(kind: type) -> bool:
    return str(kind.__module__).partition(".")[0] == "mmpgd"
