"""A detector as it is entered in a sweep: with a label for people, and an id for the store."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mmpgd.detectors.base import Detector, StatefulDetector
from mmpgd.detectors.genie import Genie
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.remote import Remote
from mmpgd.problem import Problem
from mmpgd.sweep.components import component_of
from mmpgd.sweep.components.base import Component
from mmpgd.sweep.components.python import RESERVED as RESERVED
from mmpgd.sweep.detector_text import parse_detector
from mmpgd.sweep.editions import Editions
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.sweep.python_file import detector_in_file, names_python_file
from mmpgd.validation import InputError, as_positive

DetectorLike = str | os.PathLike[str] | Detector | StatefulDetector | Genie | Callable[[Problem], object]


@dataclass(frozen=True, eq=False)
class Entry:
    """A detector and its identity.

    Args:
        time_limit: the most seconds for a call.
        remote: where a Python detector with a time limit runs.
        trained: by point, the copies that ``fit`` has trained.
    """

    component: Component
    identity: Identity
    time_limit: float | None = None
    remote: Remote | None = None
    trained: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: DetectorLike) -> "Entry":
        """Enter a function, an object with ``detect``, or the user's text such as ``name:option=value:...``.

        Text may name a Python file, which is then run. Read a stored label with ``parse_detector``.
        """
        if isinstance(given, str | os.PathLike):
            text = os.fspath(given)
            given = detector_in_file(text) if names_python_file(text) else parse_detector(text)
        component = component_of(given)
        return cls(component, component.detector_identity())

    @property
    def detector(self) -> Any:
        """The function or object."""
        return self.component.value

    def running(self, detector: Any) -> "Entry":
        """Return it with a trained copy in place of its detector."""
        return replace(self, component=replace(self.component, value=detector), trained={})

    def at(self, point_id: str) -> "Entry":
        """Return the detector that runs at one point, with the id of its rows there."""
        if not (self.identity.editions.used or self.trained):
            return self
        identity = replace(self.identity, id=self.identity.id_at(point_id), editions=Editions())
        return replace(self.running(self.trained.get(point_id, self.detector)), identity=identity)

    def with_editions(self, editions: Editions) -> "Entry":
        """Return it with another choice of stored rows."""
        return replace(self, identity=replace(self.identity, editions=editions))

    def as_stored(self, stored: Sequence[Identity]) -> "Entry":
        """Take the id under which an earlier release stored this very detector."""
        alike = [one for one in stored if one.name == self.identity.name and not one.built_in]
        return replace(self, identity=self.component.stored_identity(self.identity, alike))

    def limited(self, seconds: float | None) -> "Entry":
        """Give a user's detector a time limit. Python code then runs apart, since only a process can be stopped."""
        if seconds is None or not self.component.can_hang:
            return self
        seconds = as_positive("time_limit", seconds)
        try:
            return replace(self.apart(), time_limit=seconds)
        except MachineFaultError as error:
            raise InputError(f"{self.identity.label} cannot have a time limit: {error}") from error

    def apart(self) -> "Entry":
        """Run it in another process, on a copy as a worker gets it. A .m detector always does."""
        return self if self.component.has_own_process else replace(self, remote=Remote(self, self.detector))

    def renamed(self, name: str) -> "Entry":
        """Return it under another name."""
        old = self.identity
        curves = tuple(replace(curve, label=name + curve.label.removeprefix(old.name)) for curve in old.curves)
        identity = replace(old, name=name, label=name + old.label.removeprefix(old.name), curves=curves)
        return replace(self, identity=identity if old.built_in else replace(identity, id=stable_id([name, old.id])))
