"""One operating point, with its seed."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mmpgd.scenarios.mixed_field import Scenario
from mmpgd.scenarios.sampled import SampledScenario
from mmpgd.sweep.entry import stable_id


@dataclass(frozen=True)
class Point:
    """All that a trial depends on, besides its index."""

    scenario: Scenario | SampledScenario
    seed: int

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The scenario's fields, as JSON data."""
        return to_json_fields(self.scenario.describe())

    @cached_property
    def id(self) -> str:
        """A hash of the seed and the fields that are not at their defaults, so that a new field changes no id."""
        defaults = {field.name: field.default for field in dataclasses.fields(self.scenario)}
        return stable_id([{key: value for key, value in self.fields.items() if value != defaults[key]}, self.seed])


def to_json_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so Rayleigh's is written as text."""
    return {key: "-inf" if value == -math.inf else value for key, value in fields.items()}


def from_json_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Invert ``to_json_fields``, and give a field that was added since its default."""
    kind = SampledScenario if "channels" in fields else Scenario
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    return defaults | {key: -math.inf if value == "-inf" else value for key, value in fields.items()}
