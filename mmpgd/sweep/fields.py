"""A scenario's fields: the values that they are given, and the names and values under which they are stored."""

import dataclasses
import enum
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmpgd import scenarios
from mmpgd.metrics import METRICS
from mmpgd.plugins.detector_kinds import shown
from mmpgd.validation import match_name

_TAKEN = {
    *("seed", "detector", "trials", "failures", "misses", "active_total", "silent_total", "code_version"),
    *("seconds", "cpu_seconds", "iterations", "converged", "status", "error", "checksum", "host", "detector_id"),
    *("trial", "scores", "active", "threshold_misses", "threshold_false_alarms", "error_energy", "channel_energy"),
    *("first", "second", "p_md_first", "p_md_second", "difference", "difference_low", "difference_high"),
    *(
        "threshold",
        "p_fa_target",
        "fit_seconds",
        "signature_misses",
        "threshold_signature_misses",
        "wrong_signature",
        "slot_misses",
    ),
    *("message_p_md", "message_p_fa", "threshold_message_p_md", "threshold_message_p_fa"),
    *(column for metric in METRICS.values() for column in metric.columns),
}
"""The columns that results have beside a scenario's fields."""


def column_of(field: str) -> str:
    """Return the column that holds a field. A name that results use themselves gets a prefix.

    >>> column_of("snr_db"), column_of("iterations"), column_of("scenario_iterations")
    ('snr_db', 'scenario_iterations', 'scenario_scenario_iterations')
    """
    return f"scenario_{field}" if re.sub("^(scenario_)+", "", field) in _TAKEN else field


def settable(scenario: Any) -> dict[str, "dataclasses.Field[Any]"]:
    """Return the fields that a dataclass's constructor takes."""
    return {field.name: field for field in dataclasses.fields(scenario) if field.init}


def as_declared(field: "dataclasses.Field[Any]", value: Any) -> Any:
    """Give a value the type that a user's field declares, where nothing is lost: 5 and 5.0 are then one point."""
    value = value.item() if isinstance(value, np.generic) else value
    kinds = _declared(field) - {"None"}
    choices = _choices(field)
    if choices is not None and not isinstance(value, choices):
        members: Mapping[str, Any] = choices.__members__
        named = [name for name, member in members.items() if member.value == value]
        return members[named[0] if named else match_name(f"value of {field.name}", value, members)]
    if type(value) is int and kinds == {"float"} and abs(value) <= 2**53:
        return float(value)
    if type(value) is float and kinds == {"int"} and value.is_integer():
        return int(value)
    if isinstance(value, str) and kinds == {"Path"}:
        return Path(value)
    return value


def takes_whole_numbers(field: "dataclasses.Field[Any]") -> bool | None:
    """Say whether a field is declared as ``int`` and not as ``float``. None if it is declared as neither."""
    kinds = _declared(field) & {"int", "float"}
    return kinds == {"int"} if kinds else None


def takes_text(field: "dataclasses.Field[Any]") -> bool:
    """Say whether a field is declared as nothing but text or a path."""
    literal = "Literal" in _declared(field) and isinstance(field.default, str)
    return _choices(field) is None and (literal or _declared(field) <= {"str", "Path"})


def allows_text(field: "dataclasses.Field[Any]") -> bool:
    """Say whether text is one of the things that a field takes, as in ``str | None`` or the name of a choice."""
    return _choices(field) is not None or "str" in _declared(field) or isinstance(field.default, str)


def _choices(field: "dataclasses.Field[Any]") -> enum.EnumMeta | None:
    """Return the enumeration that a field is declared as, or that its default belongs to."""
    kind: object = field.type if isinstance(field.type, enum.EnumMeta) else type(field.default)
    return kind if isinstance(kind, enum.EnumMeta) else None


def _declared(field: "dataclasses.Field[Any]") -> set[str]:
    """Return the names in a field's annotation, which may be text."""
    text = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    return {"None" if name == "Optional" else name for name in re.findall(r"(\w+)\b(?!\.)", text)}


def to_stored(value: Any) -> Any:
    """Return a value as JSON holds it: a finite number, a flag, or else text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, bool | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, os.PathLike | complex):
        value = str(value)
    if isinstance(value, tuple | list) and len(value) <= 8:
        return f"({', '.join(str(to_stored(item)) for item in value)})"
    return shown(value)


def from_stored(fields: Mapping[str, Any], scenario: str | None) -> dict[str, Any]:
    """Return stored fields as results show them. A built-in ``scenario``'s later fields are at their defaults."""
    values = {key: float(value) if value in ("inf", "-inf") else value for key, value in fields.items()}
    return values if scenario is None else scenarios.defaults(scenario) | values
