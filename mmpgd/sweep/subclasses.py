"""The id of a user's scenario. If it is a subclass of a built-in one, a new field of that one must not change it."""

import contextlib
import copy
import dataclasses
from typing import Any

from mmpgd.plugins.identity import Code, identify
from mmpgd.plugins.octave.scenario import MatlabScenario, identify_scenario
from mmpgd.scenarios.subclassing import constructor, has_generated_constructor, released_fields, users_dataclasses


def scenario_code(scenario: Any) -> Code:
    """Identify a user's scenario, or its class. Later fields of a built-in base count only off their defaults."""
    kind = scenario if isinstance(scenario, type) else type(scenario)
    if issubclass(kind, MatlabScenario):
        return identify_scenario(scenario)
    if not (known := released_fields(kind)):
        return identify(scenario)
    if scenario is not kind:
        values, later = dict(vars(scenario)), later_defaults(scenario)
        scenario = copy.copy(scenario)
        vars(scenario).clear()
        vars(scenario).update({name: values[name] for name in [*known, *values] if name in values.keys() - later})
    with contextlib.ExitStack() as undo:
        # The constructor that dataclass wrote names every field, and is hashed too.
        for own in filter(has_generated_constructor, users_dataclasses(kind)):
            undo.callback(setattr, own, "__init__", own.__init__)
            if getattr(own.__init__, "is_added", False):
                del own.__init__
            elif names := released_fields(own):
                own.__init__ = constructor(own, names)
        return identify(scenario)


def later_defaults(scenario: Any) -> set[str]:
    """Name the fields that a subclass has gained from a later release of its base, and that are at their defaults."""
    known = released_fields(type(scenario))
    later = [item for item in dataclasses.fields(scenario) if known and item.name not in known]
    return {item.name for item in later if repr(getattr(scenario, item.name)) == repr(item.default)}
