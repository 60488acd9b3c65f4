"""The id of a user's subclass of a built-in scenario, which a new field of that scenario must not change."""

import contextlib
import copy
import dataclasses
import inspect
from typing import Any

from mmpgd import scenarios
from mmpgd.plugins.fingerprint import is_ours
from mmpgd.plugins.identity import Code, identify
from mmpgd.plugins.octave.scenario import MatlabScenario, identify_scenario

_SIZES = "n_devices n_active n_antennas pilot_length snr_db"
_RELEASED_FIELDS = {
    "mixed-field": f"{_SIZES} rician_db near_fraction n_scatterers scatterers carrier_hz cell_radius_m "
    "scatterer_radius_m angle_error_deg gain_error_db power_spread_db phase_error_deg moved_fraction noise_error_db "
    "path_correlation pilots activity",
    "rayleigh": f"{_SIZES} pilots activity power_spread_db path_loss_exponent inner_radius_m cell_radius_m",
    "sampled": f"channels {_SIZES} training_samples split rank power_control phase_error_deg noise_error_db pilots "
    "activity",
}
"""Stored ids of subclasses cover these fields in this order, even at their defaults. Never change them."""


def scenario_code(scenario: Any) -> Code:
    """Identify a user's scenario, or its class. Later fields of a built-in base count only off their defaults."""
    kind = scenario if isinstance(scenario, type) else type(scenario)
    if issubclass(kind, MatlabScenario):
        return identify_scenario(scenario)
    if not (known := _known_fields(kind)):
        return identify(scenario)
    if scenario is not kind:
        values, later = dict(vars(scenario)), later_defaults(scenario)
        scenario = copy.copy(scenario)
        vars(scenario).clear()
        vars(scenario).update({name: values[name] for name in [*known, *values] if name in values.keys() - later})
    with contextlib.ExitStack() as undo:
        for own in _users_classes(kind):  # the constructor that dataclass wrote names every field, and is hashed too
            made = vars(own).get("__init__")
            if made is not None and "__create_fn__" in getattr(getattr(made, "__code__", None), "co_qualname", ""):
                undo.callback(setattr, own, "__init__", made)
                own.__init__ = _constructor(own)
        return identify(scenario)


def later_defaults(scenario: Any) -> set[str]:
    """Name the fields that a subclass has gained from a later release of its base, and that are at their defaults."""
    known = _known_fields(type(scenario))
    later = [item for item in dataclasses.fields(scenario) if known and item.name not in known]
    return {item.name for item in later if repr(getattr(scenario, item.name)) == repr(item.default)}


def _users_classes(kind: type) -> list[Any]:
    return [one for one in reversed(kind.__mro__) if not is_ours(one.__module__) and dataclasses.is_dataclass(one)]


def _known_fields(kind: type) -> list[str]:
    """List a subclass's released fields and then its own. Any other class has none."""
    for name, released in _RELEASED_FIELDS.items():
        if issubclass(kind, scenarios.SCENARIOS[name]):
            own = [field for one in _users_classes(kind) for field in inspect.get_annotations(one)]
            return list(dict.fromkeys([*released.split(), *own]))
    return []


def _constructor(kind: Any) -> Any:
    """Return the ``__init__`` that a dataclass would have with its known fields alone."""
    if not (known := _known_fields(kind)):
        return kind.__init__
    fields = kind.__dataclass_fields__
    listed = [(name, fields[name].type, copy.copy(fields[name])) for name in known if name in fields]
    members = {"__module__": kind.__module__, "__qualname__": kind.__qualname__, "__post_init__": kind.__post_init__}
    frozen = kind.__dataclass_params__.frozen
    return vars(dataclasses.make_dataclass(kind.__name__, listed, namespace=members, frozen=frozen))["__init__"]
