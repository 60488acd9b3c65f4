"""A detector as it is entered in a sweep: with a label for people, and an id for the store."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mmpgd.detectors.base import Detector, StatefulDetector
from mmpgd.detectors.genie import Genie
from mmpgd.plugins import detector_kinds
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.identity import identify
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.octave.options import written
from mmpgd.plugins.remote import Remote
from mmpgd.problem import Problem
from mmpgd.sweep.detector_text import BUILT_IN, parse_detector
from mmpgd.sweep.editions import Editions
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.validation import InputError, as_positive, find_name

DetectorLike = str | os.PathLike[str] | Detector | StatefulDetector | Genie | Callable[[Problem], object]
RESERVED = {"mm-pgd", "cwo-mmle", "cwo", "cl-mp", "sbl", "sniht", "somp", "nf-cd", "amp-map", "genie"}
"""The first release's names. One that became built in later may be a user's already, and stays open to users."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A detector and its identity.

    Args:
        generators: the random generators in the user's modules, which are seeded for each call.
        time_limit: the most seconds for a call.
        remote: where a Python detector with a time limit runs.
        trained: by point, the copies that ``fit`` has trained.
    """

    detector: Any
    identity: Identity
    generators: tuple[Any, ...] = ()
    time_limit: float | None = None
    remote: Remote | None = None
    trained: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: DetectorLike) -> "Entry":
        """Enter a function, an object with ``detect``, or text such as ``name:option=value:...``."""
        built: Any = parse_detector(os.fspath(given)) if isinstance(given, str | os.PathLike) else given
        if type(built) in BUILT_IN.values():
            # Options at their defaults are left out, so that an option added later leaves ids as they were.
            defaults = dataclasses.asdict(type(built)())
            changed = {key: value for key, value in dataclasses.asdict(built).items() if value != defaults[key]}
            name, revision = built.name, str(built.revision)
            label, own_id = _label(name, changed), stable_id([name, changed, revision])
            return cls(built, Identity(label, name, revision, own_id, built_in=True))
        if isinstance(built, MatlabDetector):
            return cls(built, _identity_of_file(built))
        detector_kinds.check_takes_problem(built)
        name, code, revision = _name(built), identify(built), identify(detector_kinds.template(built)).digest
        label = _label(name, detector_kinds.settings(built))
        files = code.files or (("the detector", code.digest),)
        identity = Identity(label, name, revision, stable_id([name, code.digest, revision]), files)
        return cls(built, identity, code.generators)

    def at(self, point_id: str) -> "Entry":
        """Return the detector that runs at one point, with the id of its rows there."""
        if not (self.identity.editions.used or self.trained):
            return self
        identity = replace(self.identity, id=self.identity.id_at(point_id), editions=Editions())
        return replace(self, detector=self.trained.get(point_id, self.detector), identity=identity, trained={})

    def with_editions(self, editions: Editions) -> "Entry":
        """Return it with another choice of stored rows."""
        return replace(self, identity=replace(self.identity, editions=editions))

    def as_stored(self, stored: Sequence[Identity]) -> "Entry":
        """Take the id under which an earlier release stored this very detector.

        That id may cover more files, or more of the fields that a subclass of a scenario inherits.
        """
        own = self.identity
        if own.built_in or isinstance(self.detector, MatlabDetector) or any(one.id == own.id for one in stored):
            return self
        for one in reversed([one for one in stored if one.name == own.name and not one.built_in]):
            for counted in {(), one.counted}:
                if code := identify(self.detector, counted).widened(one.files):
                    plain = stable_id([_name(self.detector), code.digest, one.revision])
                    if one.id in (plain, stable_id([own.name, plain])):
                        found = replace(own, revision=one.revision, id=one.id, files=one.files, counted=counted)
                        return replace(self, identity=found)
        return self

    def limited(self, seconds: float | None) -> "Entry":
        """Give a user's detector a time limit. Python code then runs apart, since only a process can be stopped."""
        if seconds is None or self.identity.built_in:
            return self
        seconds = as_positive("time_limit", seconds)
        try:
            return replace(self.apart(), time_limit=seconds)
        except MachineFaultError as error:
            raise InputError(f"{self.identity.label} cannot have a time limit: {error}") from error

    def apart(self) -> "Entry":
        """Run it in another process, on a copy as a worker gets it. A .m detector always does."""
        return self if isinstance(self.detector, MatlabDetector) else replace(self, remote=Remote(self, self.detector))

    def renamed(self, name: str) -> "Entry":
        """Return it under another name."""
        old = self.identity
        curves = tuple(replace(curve, label=name + curve.label.removeprefix(old.name)) for curve in old.curves)
        identity = replace(old, name=name, label=name + old.label.removeprefix(old.name), curves=curves)
        return replace(self, identity=identity if old.built_in else replace(identity, id=stable_id([name, old.id])))


def _identity_of_file(built: MatlabDetector) -> Identity:
    stem = printable(built.file[:-2])
    name = f"{stem}.m" if not stem or find_name(stem, BUILT_IN) else stem
    label = ":".join([name, *(f"{key}={written(value)}" for key, value in built.options)])
    revision = stable_id([built.file, built.program.digests])
    return Identity(label, name, revision, stable_id([label, revision]), built.program.digests)


def printable(name: str) -> str:
    """Return a file's name as a label can hold it."""
    return "".join(letter if letter.isprintable() and letter != ":" else "_" for letter in name)


def _name(built: Any) -> str:
    name = getattr(built, "name", None)
    if name is None:
        name = detector_kinds.default_name(built)
        return f"{name} (yours)" if name in RESERVED else name
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"the name of {detector_kinds.default_name(built)} must be one line of text, not {name!r}")
    if name in RESERVED:
        raise InputError(f"the name {name!r} belongs to a built-in detector: give {type(built).__name__} another")
    return name


def _label(name: str, options: Mapping[str, object]) -> str:
    return ":".join([name, *(f"{key}={detector_kinds.shown(value)}" for key, value in options.items())])
