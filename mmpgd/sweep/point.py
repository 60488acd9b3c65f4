"""One operating point, with its seed."""

import copy
import dataclasses
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mmpgd import scenarios
from mmpgd.plugins.identity import Code, identify
from mmpgd.plugins.inherited import left_out
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.octave.scenario import MatlabScenario, identify_scenario
from mmpgd.plugins.shipping import refuse_if_missing_here
from mmpgd.scenarios.base import BuiltInScenario, Drawable
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.editions import in_edition
from mmpgd.sweep.fields import column_of, settable, to_stored
from mmpgd.sweep.identity import stable_id
from mmpgd.validation import InputError, set_fields


@dataclass(frozen=True)
class Point:
    """All that a trial depends on, besides its index.

    Args:
        counted: the inherited fields that its id counts at their defaults too; see ``plugins.inherited``.
        code: a user's scenario with all that it reaches, as it was when the point was made.
        edition: of a user's scenario.
    """

    scenario: Drawable
    seed: int
    counted: tuple[str, ...] = field(default=(), repr=False, compare=False)
    code: Code | None = field(init=False, default=None, repr=False, compare=False)
    edition: str = field(init=False, default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        if scenarios.built_in_name(self.scenario) is None:
            set_fields(self, code=scenario_code(self.scenario, self.counted))

    def stored_as(self, *, code: Code | None = None, edition: str = "") -> "Point":
        """Return a user's point with another id."""
        other = copy.copy(self)
        vars(other).pop("id", None)
        set_fields(other, code=code or self.code, edition=edition)
        return other

    @property
    def built_in(self) -> BuiltInScenario | None:
        """The scenario, unless it is a user's."""
        return self.scenario if self.code is None and isinstance(self.scenario, BuiltInScenario) else None

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The scenario's fields, as JSON data under their columns' names."""
        own = self.built_in
        values = own.describe() if own else {name: getattr(self.scenario, name) for name in settable(self.scenario)}
        return {column_of(name): to_stored(value) for name, value in values.items()}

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

    def draw(self, trial: int) -> Realization:
        """Draw a trial. A user's scenario draws as a fresh copy, with the global random generators seeded."""
        if self.code is None:
            return self.scenario.draw(seed=self.seed, trial=trial)
        try:
            with seeded(self.seed, trial, "scenario", self.code.generators):
                drawn = checked(private_copy(self.scenario).draw(seed=self.seed, trial=trial))
        except ImportError as error:
            refuse_if_missing_here(error)
            raise
        return dataclasses.replace(drawn, checksum=checksum_of(drawn))


def scenario_code(scenario: Any, counted: Collection[str] = ()) -> Code:
    """Identify a user's scenario, or its class."""
    kind = scenario if isinstance(scenario, type) else type(scenario)
    return identify_scenario(scenario) if issubclass(kind, MatlabScenario) else identify(scenario, counted)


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


def checksum_of(drawn: Realization) -> int:
    """Digest who is active, and the signs of a few entries of Y: what another machine's rounding leaves as it is."""
    received = drawn.problem.received
    some = np.ascontiguousarray(received.ravel()[:: max(1, received.size // 24)]).view(np.float64)
    signs = some > 1e-4 * np.abs(some).mean()
    digest = hashlib.sha256(repr(received.shape).encode() + drawn.active.tobytes() + signs.tobytes())
    return int.from_bytes(digest.digest()[:8]) >> 1 or 1
