"""Users' detectors and scenarios in ``.m`` files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmpgd.plugins.identity import Code
from mmpgd.plugins.octave import first_draws, interpreter
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.octave.options import written
from mmpgd.plugins.octave.scenario import MatlabScenario, identify_scenario
from mmpgd.sweep.components.base import Answer, Component, Instance, Seeds
from mmpgd.sweep.detector_text import BUILT_IN
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.validation import find_name


class OctaveCode(Component):
    """It is identified by the files around it, and runs in an Octave process."""

    has_own_process = True

    @classmethod
    def of(cls, value: MatlabDetector | MatlabScenario) -> "OctaveCode":
        """Identify a file as it was when it was read."""
        if isinstance(value, MatlabScenario):
            return cls(value, identify_scenario(value))
        return cls(value, Code(value.file, value.program.digests))

    def class_code(self, counted: tuple[str, ...] = ()) -> Code:
        return identify_scenario(type(self.value))

    def as_edited(self, scenarios: Sequence[Any]) -> Sequence[Any]:
        return first_draws.as_edited(scenarios)

    def detector_identity(self) -> Identity:
        stem, files = _printable(self.value.file[:-2]), self.value.program.digests
        name = f"{stem}.m" if not stem or find_name(stem, BUILT_IN) else stem
        label = ":".join([name, *(f"{key}={written(value)}" for key, value in self.value.options)])
        revision = stable_id([self.value.file, files])
        return Identity(label, name, revision, stable_id([label, revision]), files)

    def other_names(self) -> list[str]:
        return [self.value.file]

    def home(self) -> str:
        return _printable(Path(self.value.program.folder).name)

    def can_be_numbered(self) -> bool:
        return True

    def option_names(self) -> list[str]:
        return sorted(self.value.option_names())

    def with_options(self, options: Mapping[str, object], /) -> Any:
        return self.value.with_options(options)

    def check_this_machine(self) -> None:
        interpreter.command()

    def answer(self, instance: Instance, given: Any, seeds: Seeds, time_limit: float | None) -> Answer:
        """Octave gets its own copy of the problem through a file, and times the call itself."""
        return Answer(*instance.call(seeds, lambda _: self.value.timed(given, time_limit)))


def _printable(name: str) -> str:
    """Return a file's name as a label can hold it."""
    return "".join(letter if letter.isprintable() and letter != ":" else "_" for letter in name)
