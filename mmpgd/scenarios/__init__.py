"""Scenarios, and the realizations drawn from them. The other parts know the built-in ones by this list alone."""

from collections.abc import Collection
from typing import Any

from mmpgd.scenarios.base import NONE, SHARED_FIELDS, SHARED_NOTATION, BuiltInScenario
from mmpgd.scenarios.cell_free import CellFreeScenario
from mmpgd.scenarios.mixed_field import Scenario
from mmpgd.scenarios.ofdm import OfdmScenario
from mmpgd.scenarios.partial_csi import PartialCsiScenario
from mmpgd.scenarios.rayleigh import RayleighScenario
from mmpgd.scenarios.sampled import SampledScenario
from mmpgd.scenarios.unsourced import UnsourcedScenario

SCENARIOS: dict[str, type[BuiltInScenario]] = {
    "mixed-field": Scenario,
    "sampled": SampledScenario,
    "rayleigh": RayleighScenario,
    "cell-free": CellFreeScenario,
    "partial-csi": PartialCsiScenario,
    "ofdm": OfdmScenario,
    "unsourced": UnsourcedScenario,
}
DEFAULT = "mixed-field"
NOTATION = SHARED_NOTATION | {field: form for kind in SCENARIOS.values() for field, form in kind.notation.items()}


def built_in_name(scenario: object) -> str | None:
    """Return a scenario's name in the list, or None for a user's. A subclass is a user's."""
    return next((name for name, kind in SCENARIOS.items() if type(scenario) is kind), None)


def implied_by(fields: Collection[str]) -> str:
    """Name the scenario that is meant where only fields are given."""
    return "sampled" if "channels" in fields else DEFAULT


def defaults(name: str) -> dict[str, Any]:
    """Return a built-in scenario's fields, each with its default as it is stored, or ``dataclasses.MISSING``."""
    texts = {field: NONE for field, default in SHARED_FIELDS.items() if default is None}
    return {field.name: field.default for field in SCENARIOS[name].ordered_fields()} | texts


def build(name: str = DEFAULT, /, **fields: Any) -> BuiltInScenario:
    """Make a built-in scenario."""
    return SCENARIOS[name](**fields)
