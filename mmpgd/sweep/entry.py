"""A detector as it is entered in a sweep: with a label for people, and an id for the store."""

import dataclasses
import hashlib
import inspect
import json
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mmpgd.detectors import DETECTORS, detector
from mmpgd.detectors.base import Detector
from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.sweep.genie import Genie, TrueGenie
from mmpgd.validation import InputError, check_name

BUILT_IN: dict[str, type[Any]] = {**DETECTORS, Genie.name: Genie, TrueGenie.name: TrueGenie}


def stable_id(value: object) -> str:
    """Hash JSON data. Stored results are found by these ids, so this never changes."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def parse_value(text: str) -> object:
    """Read a number, true, false or none; anything else stays text. Nothing is evaluated."""
    text = text.strip().replace("−", "-")
    words: dict[str, object] = {"true": True, "false": False, "none": None, "rayleigh": -np.inf}
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return words.get(text.lower(), text)


@dataclass(frozen=True)
class Identity:
    """What the store knows of a detector.

    Args:
        label: its name, and the options that are not at their defaults, as in ``mm-pgd:iterations=50``.
        name: its name alone.
        revision: a built-in's revision number, or a hash of a user's code.
        id: a hash of name, options and revision.
    """

    label: str
    name: str
    revision: str
    id: str


@dataclass(frozen=True, eq=False)
class Entry:
    """A detector, its identity, and the user's modules that have to travel with it."""

    detector: Detector | Genie
    identity: Identity
    modules: frozenset[str] = frozenset()

    @classmethod
    def of(cls, given: "str | Detector | Genie") -> "Entry":
        """Enter a detector object, or a built-in written as ``name`` or ``name:option=value:...``."""
        built: Any = _parse(given) if isinstance(given, str) else given
        if type(built) in BUILT_IN.values():
            # Options at their defaults are left out, so that an option added later leaves ids as they were.
            defaults = dataclasses.asdict(type(built)())
            changed = {key: value for key, value in dataclasses.asdict(built).items() if value != defaults[key]}
            name, revision = built.name, str(built.revision)
            return cls(built, Identity(_label(name, changed), name, revision, stable_id([name, changed, revision])))
        if isinstance(built, type):
            raise InputError(f"detectors takes objects, not classes: write {built.__name__}()")
        if not callable(getattr(built, "detect", None)):
            raise InputError(f"detectors: {built!r} has no method detect(problem)")
        name = getattr(built, "name", type(built).__name__)
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"the name of {type(built).__name__} must be one line of text, not {name!r}")
        if name in BUILT_IN:
            raise InputError(f"the name {name!r} belongs to a built-in detector: give {type(built).__name__} another")
        fingerprint = Fingerprint(type(built).__module__)
        revision, state = fingerprint.of(type(built)), fingerprint.of(built)
        identity = Identity(_label(name, _changed_options(built)), name, revision, stable_id([name, state, revision]))
        return cls(built, identity, frozenset(fingerprint.modules))


def _parse(text: str) -> Detector | Genie:
    name, *settings = (part.strip() for part in text.split(":"))
    check_name("detector", name, BUILT_IN)
    if any("=" not in setting for setting in settings) or (settings and name not in DETECTORS):
        raise InputError(
            f"cannot read the detector {text!r}: write it like mm-pgd:iterations=50 (genie has no options)"
        )
    options = {key.strip(): parse_value(value) for key, value in (setting.split("=", 1) for setting in settings)}
    return detector(name, **options) if name in DETECTORS else cast(Genie, BUILT_IN[name]())


def _changed_options(built: object) -> dict[str, object]:
    """Return the constructor's arguments that are kept as attributes, and differ from their defaults."""
    return {
        key: getattr(built, key)
        for key, parameter in inspect.signature(type(built)).parameters.items()
        if key != "name" and hasattr(built, key) and _shown(getattr(built, key)) != _shown(parameter.default)
    }


def _label(name: str, options: dict[str, object]) -> str:
    return ":".join([name, *(f"{key}={_shown(value)}" for key, value in options.items())])


def _shown(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) or (isinstance(value, str) and value.isprintable()):
        return str(value)
    return "#" + Fingerprint().of(value)[:6]
