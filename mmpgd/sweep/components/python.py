"""Users' detectors, scenarios and metrics in Python."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmpgd.plugins import detector_kinds, libraries, options
from mmpgd.plugins.answers import as_detection
from mmpgd.plugins.identity import Code, identify
from mmpgd.problem import Problem
from mmpgd.sweep.components.base import Answer, Component, Instance, Seeds
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.validation import InputError

RESERVED = {"mm-pgd", "cwo-mmle", "cwo", "cl-mp", "sbl", "sniht", "somp", "nf-cd", "amp-map", "genie"}
"""The first release's names. One that became built in later may be a user's already, and stays open to users."""
_TRAINING_MODE = (
    "runs a network in training mode, in which these layers act otherwise: {}. Call its eval() before you detect."
)


class PythonCode(Component):
    """It is identified by its value, and by all the user's code and variables that it reaches."""

    code: Code
    id_is_complete = False

    @classmethod
    def of(cls, value: object, counted: tuple[str, ...] = ()) -> "PythonCode":
        """Identify a value as it is now."""
        return cls(value, identify(value, counted))

    def class_code(self, counted: tuple[str, ...] = ()) -> Code:
        return identify(type(self.value), counted)

    def detector_identity(self) -> Identity:
        detector_kinds.check_takes_problem(self.value)
        name, digest, revision = self._name(), self.code.digest, identify(detector_kinds.template(self.value)).digest
        label = detector_kinds.label_of(name, detector_kinds.settings(self.value))
        files = self.code.files or (("the detector", digest),)
        return Identity(label, name, revision, stable_id([name, digest, revision]), files)

    def stored_identity(self, own: Identity, stored: Sequence[Identity]) -> Identity:
        """That id may cover more files, or more of the fields that a subclass of a scenario inherits."""
        if any(one.id == own.id for one in stored):
            return own
        codes = {(): self.code} | {
            counted: identify(self.value, counted) for counted in {one.counted for one in stored} if counted
        }
        for one in reversed(stored):
            for counted in dict.fromkeys([(), one.counted]):
                if code := codes[counted].widened(one.files):
                    plain = stable_id([self._name(), code.digest, one.revision])
                    if one.id in (plain, stable_id([own.name, plain])):
                        return replace(own, revision=one.revision, id=one.id, files=one.files, counted=counted)
        return own

    def can_be_numbered(self) -> bool:
        return detector_kinds.is_function(self.value)

    def option_names(self) -> list[str]:
        return options.option_names(self.value)

    def with_options(self, given: Mapping[str, object], /) -> Any:
        return options.with_options(self.value, given)

    def is_in_label(self, option: str) -> bool:
        return options.is_in_label(self.value, option)

    def compiles_for(self, given: Any) -> tuple[object, ...]:
        """A library may compile for K, and for the shape of every array."""
        arrays = (given.received, *vars(given.pool).values())
        return given.n_active, *(getattr(array, "shape", None) for array in arrays)

    def answer(self, instance: Instance, given: Any, seeds: Seeds, time_limit: float | None) -> Answer:
        """Wait for all that the detector has queued. Its CPU time is the process's, since it may have threads."""

        def timed(detector: Any, problem: Problem) -> Answer:
            with libraries.layers_in_training(instance.key) as training:
                before, wall, cpu = libraries.preparations(), time.perf_counter(), time.process_time()
                if instance.receiver is None:
                    instance.receiver = _started(detector) if keeps_state else detector
                returned = libraries.finished(detector_kinds.detecting(instance.receiver)(problem))
                times = time.perf_counter() - wall, time.process_time() - cpu
                warm = training is None and before == libraries.preparations()
            notices = (_TRAINING_MODE.format(", ".join(sorted(training))),) if training else ()
            return Answer(as_detection(returned, given.pool.n_devices), *times, warm, notices)

        keeps_state = instance.receiver is None and detector_kinds.keeps_state(self.value)
        return instance.call(seeds, timed, given)

    def _name(self) -> str:
        name, default = getattr(self.value, "name", None), detector_kinds.default_name(self.value)
        if name is None:
            return f"{default} (yours)" if default in RESERVED else default
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"the name of {default} must be one line of text, not {name!r}")
        if name in RESERVED:
            kind = type(self.value).__name__
            raise InputError(f"the name {name!r} belongs to a built-in detector: give {kind} another")
        return name


def _started(detector: Any) -> Any:
    receiver = detector.start()
    if isinstance(receiver, type) or not callable(getattr(receiver, "detect", receiver)):
        raise InputError(
            f"start() must return an object with a method detect(problem), such as self, not {receiver!r:.80}"
        )
    return receiver
