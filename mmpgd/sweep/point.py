"""One operating point, with its seed."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mmpgd import scenarios
from mmpgd.plugins.identity import Code
from mmpgd.plugins.inherited import left_out
from mmpgd.scenarios.base import Drawable
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.components import component_of
from mmpgd.sweep.components.base import Component, Instance
from mmpgd.sweep.editions import in_edition
from mmpgd.sweep.fields import column_of, to_stored
from mmpgd.sweep.identity import stable_id
from mmpgd.validation import InputError, set_fields


@dataclass(frozen=True)
class Point:
    """All that a trial depends on, besides its index.

    Args:
        counted: the inherited fields that its id counts at their defaults too; see ``plugins.inherited``.
        edition: of a user's scenario.
    """

    scenario: Drawable
    seed: int
    counted: tuple[str, ...] = field(default=(), repr=False, compare=False)
    component: Component = field(init=False, repr=False, compare=False)
    edition: str = field(init=False, default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        set_fields(self, component=component_of(self.scenario, self.counted))

    def stored_as(self, *, code: Code | None = None, edition: str = "") -> "Point":
        """Return it with another id. A scenario that is identified by its fields alone keeps its own."""
        other = copy.copy(self)
        vars(other).pop("id", None)
        set_fields(other, component=dataclasses.replace(self.component, code=code or self.code), edition=edition)
        return other

    @property
    def code(self) -> Code | None:
        """A user's scenario with all that it reaches, as it was when the point was made."""
        return self.component.code

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The scenario's fields, as JSON data under their columns' names."""
        return {column_of(name): to_stored(value) for name, value in self.component.field_values().items()}

    @cached_property
    def id(self) -> str:
        """What its rows are stored under."""
        if self.code is None:
            return built_in_id(str(scenarios.built_in_name(self.scenario)), self.fields, self.seed)
        return in_edition(stable_id([type(self.scenario).__name__, self.code.digest, self.seed]), self.edition)

    @property
    def grid_id(self) -> str:
        """An id of its position in a grid, which an edit of a user's code leaves as it was."""
        if self.code is None:
            return self.id
        later = left_out(self.scenario, self.counted)
        fields = {name: value for name, value in self.fields.items() if name not in later}
        return stable_id([type(self.scenario).__name__, fields, self.seed])

    def describe_draw(self, trial: int) -> str:
        """Return the call that draws a trial, for a message."""
        return f"{self.scenario!r:.1000}.draw(seed={self.seed}, trial={trial})"

    def instance(self, trial: int) -> Instance:
        """Return a fresh copy of the scenario, to draw one trial."""
        return Instance(self.component, f"trial {trial} of {type(self.scenario).__name__}")

    def draw(self, trial: int) -> Realization:
        """Draw a trial."""
        seeds = self.seed, trial, "scenario"
        drawn = self.instance(trial).call(seeds, lambda scenario: scenario.draw(seed=self.seed, trial=trial))
        return self.component.with_checksum(checked(drawn))


def built_in_id(scenario: str, fields: Mapping[str, Any], seed: int) -> str:
    """Hash the seed and the fields that are not at their defaults, so that a new field changes no id."""
    defaults = scenarios.defaults(scenario)
    changed = {key: value for key, value in fields.items() if value != defaults.get(key, dataclasses.MISSING)}
    return stable_id([changed, seed] if scenario == scenarios.implied_by(fields) else [changed, seed, scenario])


def check_is_scenario(scenario: object) -> None:
    """Refuse anything but an instance of a dataclass with ``draw``."""
    if isinstance(scenario, type):
        raise InputError(f"scenario takes an object, not a class: write {scenario.__name__}()")
    name = type(scenario).__name__
    if not callable(getattr(scenario, "draw", None)):
        raise InputError(f"scenario: {name} has no method draw(self, *, seed, trial)")
    if not dataclasses.is_dataclass(scenario):
        raise InputError(f"scenario: {name} must be a dataclass, so that its fields can be swept")


def checked(drawn: object) -> Realization:
    """Refuse what a user's ``draw`` has returned, unless it is a realization."""
    if not isinstance(drawn, Realization):
        raise InputError(f"draw must return mmpgd.Realization(problem=..., active=...), not {type(drawn).__name__}")
    return drawn
