"""A ``.m`` file and the values of its fields, as a scenario: a dataclass with ``draw``, like one written in Python."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.plugins.identity import Code
from mmpgd.plugins.octave.scenario_file import ScenarioFile
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError, as_extras, set_fields


class MatlabScenario:
    """The base of the classes that ``scenario_class`` makes. It has few names, since a field may have any other."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _file: ClassVar[ScenarioFile]

    def __init__(self, /, **fields: object) -> None:
        set_fields(self, **{name: as_field(name, fields[name]) for name in self.__dataclass_fields__})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return scenario_of, (self._file, dict(vars(self)))

    def __deepcopy__(self, _: object) -> Self:
        """Octave only ever gets a copy of the fields, so nothing can change them."""
        return self

    def draw(self, *, seed: int = 0, trial: int = 0) -> Realization:
        """Draw a trial's first scored slot."""
        return self._file.draw(vars(self), seed, trial).slots[int(vars(self).get("warmup_slots", 0))]


class _WithSlots(MatlabScenario):
    def slots(self, *, seed: int = 0, trial: int = 0) -> Iterator[Realization]:
        """Draw all of a trial's slots in one call of the function."""
        return iter(self._file.draw(vars(self), seed, trial).slots)


def is_matlab_file(given: object) -> bool:
    """Say whether an argument is the path of a ``.m`` file."""
    return isinstance(given, str | os.PathLike) and os.fsdecode(given).lower().endswith(".m")


@functools.lru_cache(maxsize=16)
def scenario_class(file: ScenarioFile, names: tuple[str, ...]) -> type[MatlabScenario]:
    """Return the dataclass that has these fields, and the file's name.

    ``dataclasses`` writes no method for it, so a field may be called ``lambda``, which Python's syntax would refuse.
    """
    base = _WithSlots if "n_slots" in names else MatlabScenario
    if "warmup_slots" in names and base is MatlabScenario:
        raise InputError(f"{file.name} is given warmup_slots, so it needs n_slots too: the number of scored slots")
    if taken := [name for name in names if name in dir(base)]:
        raise InputError(f"{file.name}: a field cannot be called {taken[0]}. Give it another name")
    members = {"__annotations__": dict.fromkeys(names, object), "__module__": __name__, "_file": file}
    members |= {name: dataclasses.field() for name in names}
    name = "".join(letter if letter.isprintable() else "_" for letter in file.name)
    return dataclasses.dataclass(type(name, (base,), members), init=False, repr=False, eq=False, frozen=True)


def scenario_of(file: ScenarioFile, fields: Mapping[str, object]) -> MatlabScenario:
    """Return the scenario in which a file's fields have these values."""
    return scenario_class(file, tuple(fields))(**fields)


def file_of(scenario: MatlabScenario | type[MatlabScenario]) -> ScenarioFile:
    """Return the file behind a scenario or its class."""
    return scenario._file


def identify_scenario(scenario: MatlabScenario | type[MatlabScenario]) -> Code:
    """Identify a scenario by its files and its fields' values, or its class by the files alone."""
    values = [] if isinstance(scenario, type) else sorted(vars(scenario).items())
    return Code(Fingerprint().of([file_of(scenario).name, values]), file_of(scenario).files)


def as_field(name: str, value: object) -> object:
    """Return a field's value in the one form that is sent and stored. MATLAB has no difference between 5 and 5.0.

    >>> as_field("n", 5.0), as_field("weights", np.array([1, 2.5])), as_field("mask", [True, False])
    (5, (1, 2.5), (True, False))
    """
    if value is None or isinstance(value, str | os.PathLike):
        return None if value is None else os.fsdecode(value)
    try:
        given = np.asarray(as_extras({name: value})[name])
    except InputError:
        raise InputError(
            f"the field {name} must be a number, an array of numbers, text, true or false, not {value!r:.80}"
        ) from None
    if given.ndim > 1:
        array = given.astype(bool if given.dtype == bool else complex if given.dtype.kind == "c" else float)
        array.flags.writeable = False
        return array
    numbers = [_whole_if_possible(number) for number in given.ravel().tolist()]
    return numbers[0] if len(numbers) == 1 else tuple(numbers) or None


def _whole_if_possible(number: complex) -> complex:
    is_whole = isinstance(number, float) and math.isfinite(number) and number.is_integer() and abs(number) <= 2**53
    return int(number.real) if is_whole else number
