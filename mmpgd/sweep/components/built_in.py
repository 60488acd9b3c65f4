"""mmpgd's own detectors and scenarios."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

from mmpgd.detectors.genie import Genie
from mmpgd.detectors.refusal import refusal
from mmpgd.numerics.arrays import Mask, Real
from mmpgd.plugins.detector_kinds import label_of
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.components.base import Answer, Component, Instance, Seeds
from mmpgd.sweep.identity import Identity, stable_id


class BuiltInCode(Component):
    """It is identified by its name, its options and its revision, and changes nothing that it is given."""

    can_drift = can_hang = False
    states_needs = picks_at_random = True

    def field_values(self) -> Mapping[str, Any]:
        return dict(self.value.describe())

    def sizes(self) -> Sizes:
        sizes: Sizes = self.value.sizes()
        return sizes

    def has_lasting_cell(self) -> bool:
        return self.value.deployment is not None

    def with_checksum(self, drawn: Realization) -> Realization:
        """It has one already, from its random numbers."""
        return drawn

    def mistake_in(self, scores: Real, active: Mask | None) -> None:
        return None

    def detector_identity(self) -> Identity:
        """Options at their defaults are left out, so that an option added later leaves ids as they were."""
        defaults = dataclasses.asdict(type(self.value)())
        changed = {key: value for key, value in dataclasses.asdict(self.value).items() if value != defaults[key]}
        name, revision = self.value.name, str(self.value.revision)
        return Identity(label_of(name, changed), name, revision, stable_id([name, changed, revision]), built_in=True)

    def option_names(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self.value)]

    def with_options(self, options: Mapping[str, object], /) -> Any:
        return dataclasses.replace(self.value, **options)

    def working_entries(self, sizes: Sizes) -> int:
        return int(self.value.working_entries(sizes))

    def refusal(self, realization: Realization) -> str | None:
        return refusal(self.value, realization)

    def given(self, realization: Realization) -> Problem | Realization:
        return realization if isinstance(self.value, Genie) else realization.problem

    def compiles_for(self, given: Any) -> tuple[object, ...]:
        return ()

    def answer(self, instance: Instance, given: Any, seeds: Seeds, time_limit: float | None) -> Answer:
        def timed(detector: Any) -> Answer:
            wall, cpu = time.perf_counter(), time.thread_time()
            return Answer(detect(detector), time.perf_counter() - wall, time.thread_time() - cpu)

        def detect(detector: Any) -> Detection:
            if instance.receiver is None:
                instance.receiver = start() if callable(start := getattr(detector, "start", None)) else detector
            found: Detection = (detector.score if isinstance(given, Realization) else instance.receiver.detect)(given)
            return found

        return instance.call(seeds, timed)
