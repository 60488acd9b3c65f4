"""The scenario of a sweep: its class, the values that its fields take, and the scenario at each point."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

from mmpgd import scenarios
from mmpgd.plugins.octave import first_draws
from mmpgd.plugins.octave.scenario import MatlabScenario, as_field, file_of, is_matlab_file, scenario_class
from mmpgd.plugins.octave.scenario_file import ScenarioFile
from mmpgd.scenarios.base import Drawable
from mmpgd.scenarios.pilots import as_pilots
from mmpgd.sweep.fields import as_declared, settable
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point, check_is_scenario
from mmpgd.sweep.rounding import meant, same
from mmpgd.validation import InputError, as_array, find_name, match_name


@dataclass(frozen=True)
class ScenarioChoice:
    """What the argument ``scenario`` of a sweep stands for. ``of`` picks the subclass for its kind of code.

    Args:
        base: gives the fields that the sweep does not name. It is a scenario, a built-in one's name, the
            full path of a ``.m`` file, or None.
        kind: the scenario's class. That of a ``.m`` file has just the fields that the sweep names.
    """

    base: Drawable | str | None
    kind: Any

    @staticmethod
    def of(given: Any, fields: Sequence[str]) -> "ScenarioChoice":
        """Check the argument ``scenario`` of a sweep that names these fields."""
        if given is None:
            implied = scenarios.implied_by([find_name(name, ["channels"]) or "" for name in fields])
            return _BuiltInChoice(None, scenarios.SCENARIOS[implied])
        if is_matlab_file(given) or isinstance(given, MatlabScenario):
            own = vars(given) if isinstance(given, MatlabScenario) else None
            file = ScenarioFile.read(given if own is None else file_of(given).path)
            names = tuple(dict.fromkeys([*(own or ()), *map(file.field_named, fields)]))
            return _FileChoice(file.path if own is None else given, scenario_class(file, names))
        if isinstance(given, os.PathLike):
            raise InputError(f"a scenario in a file must be a .m file, unlike {os.fspath(given)}")
        if isinstance(given, str):
            name = match_name("scenario", given, scenarios.SCENARIOS)
            return _BuiltInChoice(name, scenarios.SCENARIOS[name])
        check_is_scenario(given)
        return (_BuiltInChoice if scenarios.built_in_name(given) else ScenarioChoice)(given, type(given))

    def replaced(self, scenario: str | None, fields: Sequence[str]) -> "ScenarioChoice":
        """Return the choice after ``--scenario``, if that is given. ``fields`` are all that the sweep then names."""
        other = self.of(scenario, fields) if scenario else self
        return self if other.kind is self.kind else other

    def field_named(self, name: str) -> str:
        """Return the exact name of a field, or refuse one that the scenario lacks."""
        return match_name(f"{self.kind.__name__} field", name, settable(self.kind))

    def values(self, name: str, values: Iterable[Any]) -> tuple[Any, ...]:
        """Return a field's values, without their rounding errors."""
        listed = [self._as_field(name, value) for value in meant(as_list(name, values))]
        order = sorted((value, index) for index, value in enumerate(listed) if isinstance(value, float))
        again = {max(i, j) for (one, i), (other, j) in itertools.pairwise(order) if one != other and same(one, other)}
        return tuple(value for index, value in enumerate(listed) if index not in again)

    def _as_field(self, name: str, value: Any) -> Any:
        return as_declared(settable(self.kind)[name], value)

    def scenario(self, values: dict[str, Any]) -> Any:
        """Return the scenario that has these values."""
        kind: Any = self.kind
        base: Any = self.base
        if base is None or isinstance(base, str):
            needed = [name for name, item in settable(kind).items() if item.default is dataclasses.MISSING]
            if lacking := [name for name in needed if name not in values]:
                raise InputError(f"{kind.__name__} needs the field {lacking[0]}")
            return kind(**values)
        own = {name: getattr(base, name) for name in settable(kind) if name not in values}
        numbers = {name: self.values(name, [value])[0] for name, value in own.items() if isinstance(value, Number)}
        values = {name: value for name, value in numbers.items() if repr(value) != repr(own[name])} | values
        try:
            return replace(base, **values) if values else base
        except InputError:
            raise
        except Exception as error:
            given = ", ".join(f"{name}={value!r:.80}" for name, value in values.items())
            raise InputError(f"{kind.__name__} cannot be made with {given}: {error!r}") from error


class _BuiltInChoice(ScenarioChoice):
    """A built-in scenario checks its own fields. Only files are read here, so that each is read once."""

    def _as_field(self, name: str, value: Any) -> Any:
        return _channels(value) if name == "channels" else as_pilots(value) if name == "pilots" else value


class _FileChoice(ScenarioChoice):
    """The scenario of a ``.m`` file."""

    def replaced(self, scenario: str | None, fields: Sequence[str]) -> ScenarioChoice:
        return super().replaced(scenario, fields) if scenario else self.of(self.base, fields)

    def field_named(self, name: str) -> str:
        return file_of(self.kind).field_named(name)

    def _as_field(self, name: str, value: Any) -> Any:
        return as_field(name, value)

    def scenario(self, values: dict[str, Any]) -> Any:
        first_draws.check(scenario := self.kind(**({} if isinstance(self.base, str) else vars(self.base)) | values))
        return scenario


def scenario_identity(points: Sequence[Point]) -> Identity:
    """Identify the scenario's class by the rules for detectors, with all the files that its points depend on."""
    first = points[0]
    if (code := first.component.class_code(first.counted)) is None:
        return Identity.of_built_in_scenario(str(scenarios.built_in_name(first.scenario)))
    name, files = type(first.scenario).__name__, {file for point in points if point.code for file in point.code.files}
    return Identity(name, name, code.digest, code.digest, tuple(sorted(files)), counted=first.counted)


def scenario_with(given: Any, fields: Mapping[str, Any] | None) -> Any:
    """Return a scenario, a built-in one by its name, or that of a ``.m`` file, with these values of its fields."""
    if not isinstance(fields := {} if fields is None else fields, Mapping):
        raise InputError(f'fields must be a dict, such as {{"snr_db": 0}}, not {fields!r}')
    if not fields and not isinstance(given, str | os.PathLike):
        check_is_scenario(given)
        return given
    choice = ScenarioChoice.of(given, list(fields))
    named = {choice.field_named(name): value for name, value in fields.items()}
    return choice.scenario({name: choice.values(name, [value])[0] for name, value in named.items()})


def as_list(name: str, values: Iterable[Any]) -> tuple[Any, ...]:
    """Refuse anything but a list with at least one value."""
    listed = tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else ()
    if not listed:
        raise InputError(f"{name} needs a list with at least one value, not {values!r}")
    return listed


def _channels(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        from mmpgd.files.samples import read_samples

        value = read_samples(value)
    return as_array("channels", value, complex, N=None, samples=None, M=None)
