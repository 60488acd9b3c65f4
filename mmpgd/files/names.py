"""Which of a file's variables is which."""

import logging
from collections.abc import Collection

import numpy as np

from mmpgd.files.variables import Value, Variable, as_text, is_numeric
from mmpgd.validation import InputError, find_name

SPELLINGS = {
    "received": ("received", "Y"),
    "pilots": ("pilots", "S"),
    "noise_variance": ("noise_variance", "sigma2"),
    "n_active": ("n_active", "K"),
    "mean": ("mean", "hbar"),
    "isotropic": ("isotropic", "g"),
    "factors": ("factors",),
    "covariance": ("covariance", "R"),
    "signatures": ("signatures",),
    "sends": ("sends",),
    "link_gains": ("link_gains",),
    "subcarriers": ("subcarriers",),
    "activity_rate": ("activity_rate",),
    "mmpgd_layout": ("mmpgd_layout",),
    "channels": ("channels",),
}
TEXTS = ("sends", "mmpgd_layout")
DEEPEST = 4
"""Levels of structs that are searched."""


def find(
    variables: dict[str, Variable], roles: Collection[str], required: Collection[str]
) -> tuple[dict[str, tuple[str, Value]], list[str]]:
    """Return each role's value with its name in the file, and the names that have no role.

    Any letter case serves, but the documented one wins: a workspace may hold both ``K`` and a loop's ``k``.
    Structs are opened while a required array is missing.
    """
    values: dict[str, Value] = {}
    unopened: list[InputError] = []
    for depth in range(DEEPEST + 1):
        variables = _flattened(variables, unopened) if depth else variables
        found = {role: match for role in roles if (match := _match(variables, role, values))}
        missing = [role for role in required if role not in found]
        if not missing:
            _mention_other_cases(found)
            for error in unopened:
                logging.getLogger("mmpgd").warning("A struct is not searched: %s", error)
            unused = sorted({*variables} - {*found.values()})
            return {role: (name, values[name]) for role, name in found.items()}, _described(unused, values)
    if unopened:
        raise unopened[0]
    wanted = " and ".join(
        f"{role} (or {SPELLINGS[role][-1]})" if len(SPELLINGS[role]) > 1 else role for role in missing
    )
    has = ", ".join(_described(list(variables)[:40], values))
    raise InputError(f"missing {wanted}. The file has: {has or 'nothing'}")


def named(variables: dict[str, Variable], name: str) -> Value:
    """Return the array that the user has named. It may lie in a struct, and its name may then be ``scene.H``."""
    for _ in range(DEEPEST + 1):
        arrays = [key for key, variable in variables.items() if not variable.members]
        found = [find_name(name.strip("/").replace("/", "."), arrays)]
        found = found if found[0] else [key for key in arrays if _leaf(key) == name]
        if len(found) > 1:
            raise InputError(f"{name} could be {' or '.join(map(str, found))}: name one of them")
        if found:
            return variables[str(found[0])].read()
        variables = _flattened(variables, [])
    raise InputError(f"missing {name}. The file has: {', '.join(list(variables)[:40]) or 'nothing'}")


def _flattened(variables: dict[str, Variable], unopened: list[InputError]) -> dict[str, Variable]:
    flat = {name: variable for name, variable in variables.items() if variable.members is None}
    for name, variable in variables.items():
        try:
            members = variable.members() if variable.members else {}
        except InputError as error:  # too large, and perhaps not needed
            unopened.append(error)
        else:
            flat |= {f"{name}.{key}": member for key, member in members.items()}
    return flat


def _match(variables: dict[str, Variable], role: str, values: dict[str, Value]) -> str | None:
    """Return the name that has this role. ``values`` keeps what was read to decide."""
    names = [name for name, one in variables.items() if not one.members and find_name(_leaf(name), SPELLINGS[role])]
    for candidates in ([name for name in names if _leaf(name) in SPELLINGS[role]], names):
        values.update({name: variables[name].read() for name in candidates if name not in values})
        if fitting := [name for name in candidates if _can_be(role, name, values[name])]:
            if not all(_equal(values[fitting[0]], values[name]) for name in fitting[1:]):
                raise InputError(f"{' and '.join(fitting)} could each be the {role}: keep one")
            return fitting[0]
    return None


def _can_be(role: str, name: str, value: Value) -> bool:
    """One letter has many uses in a workspace: ``g`` may be a function, and ``R`` a radius or distances."""
    if role in TEXTS:
        if as_text(value) is None:
            raise InputError(f"{name} must be text. In MATLAB use single quotes, since a string object is not read")
        return True
    if len(_leaf(name)) == 1:
        is_vector = not isinstance(value, list) and value.size == max(value.shape, default=1) > 0
        return is_numeric(value) and not (role == "covariance" and is_vector)
    if not is_numeric(value):
        raise InputError(f"{name} must be an array of numbers, not text, a struct or an object")
    return True


def _equal(first: Value, second: Value) -> bool:
    return not isinstance(first, list) and not isinstance(second, list) and np.array_equal(first, second)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _described(names: list[str], values: dict[str, Value]) -> list[str]:
    return [name + " (not numbers)" * (name in values and not is_numeric(values[name])) for name in names]


def _mention_other_cases(found: dict[str, str]) -> None:
    """A ``k`` without a ``K`` is taken for it, but may be a loop's counter."""
    if guessed := [
        f"{name} as {role}"
        for role, name in found.items()
        if len(_leaf(name)) == 1 and _leaf(name) not in SPELLINGS[role]
    ]:
        logging.getLogger("mmpgd").warning("Reading %s.", ", ".join(guessed))
