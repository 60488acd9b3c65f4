"""A detector as it is entered in a sweep: with a label for people, and an id for the store."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mmpgd.detectors.base import Detector, StatefulDetector
from mmpgd.plugins import forms
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.identity import Files, identify
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.octave.options import written
from mmpgd.plugins.remote import Remote
from mmpgd.problem import Problem
from mmpgd.sweep.editions import Editions, in_edition
from mmpgd.sweep.genie import Genie
from mmpgd.sweep.spelling import BUILT_IN as BUILT_IN
from mmpgd.sweep.spelling import parse_detector
from mmpgd.sweep.spelling import parse_value as parse_value
from mmpgd.validation import InputError, as_positive, find_name

DetectorLike = str | os.PathLike[str] | Detector | StatefulDetector | Genie | Callable[[Problem], object]
RESERVED = {"mm-pgd", "cwo-mmle", "cwo", "cl-mp", "sbl", "sniht", "somp", "nf-cd", "amp-map", "genie"}
"""The first release's names. One that became built in later may be a user's already, and stays open to users."""


def stable_id(value: object) -> str:
    """Hash JSON data. Stored results are found by these ids, so this never changes."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def detector(name: str | os.PathLike[str], /, **options: object) -> Detector:
    """Return a built-in detector, or one in a MATLAB-language file. ``mmpgd list`` shows the names and their options.

    >>> detector("MM_PGD:iterations=50") == detector("mm-pgd", iterations=50)
    True
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"name must be a detector's name or the path of a .m file, not {name!r}")
    built: Detector | Genie = parse_detector(os.fspath(name), **options)
    if isinstance(built, Genie):
        raise InputError(f"{built.name} needs the true activity, so it runs only in sweeps")
    return built


@dataclass(frozen=True)
class Identity:
    """What the store knows of a detector.

    Args:
        label: its name, and the options that are not at their defaults, as in ``mm-pgd:iterations=50``.
        name: its name alone.
        revision: a built-in's revision number, or a hash of a user's code.
        id: a hash of name, options and revision.
        files: the hash of each of the user's files and variables that the id covers.
        editions: which of the rows of this id a sweep uses.
        updated: when it last ran in that sweep, in seconds since 1970.
    """

    label: str
    name: str
    revision: str
    id: str
    files: Files = field(default=(), compare=False)
    editions: Editions = field(default=Editions(), compare=False)
    updated: float = field(default=0.0, compare=False)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Identity":
        """Read what ``dataclasses.asdict`` wrote. The first release stored no files."""
        files = tuple((str(name), str(digest)) for name, digest in data.get("files", ()))
        editions, updated = Editions.from_json(data.get("editions", {})), float(data.get("updated", 0))
        return cls(data["label"], data["name"], data["revision"], data["id"], files, editions, updated)

    def id_at(self, point_id: str) -> str:
        """Return the id of its rows at a point."""
        return in_edition(self.id, self.editions.at(point_id))

    @property
    def built_in(self) -> bool:
        """Whether it is mmpgd's own, and not a user's of the same name."""
        return len(self.revision) < 16

    def is_older_form_of(self, latest: "Identity") -> bool:
        """Say whether its code has been edited since, given the most recently run detector of its name."""
        now = dict(latest.files)
        edited = any(now.get(name, digest) != digest for name, digest in self.files if name.endswith(".py"))
        return edited or self.revision != latest.revision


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
            return cls(built, Identity(_label(name, changed), name, revision, stable_id([name, changed, revision])))
        if isinstance(built, MatlabDetector):
            return cls(built, _identity_of_file(built))
        forms.check_takes_problem(built)
        name, code, revision = _name(built), identify(built), identify(forms.template(built)).digest
        label = _label(name, forms.settings(built))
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
        """Take the id of a stored detector that is this one, but whose id covers more files.

        Earlier releases counted every file that the code might load by a name.
        """
        own = self.identity
        if own.built_in or isinstance(self.detector, MatlabDetector) or any(one.id == own.id for one in stored):
            return self
        wider = [one for one in stored if one.label == own.label]
        code = identify(self.detector) if wider else None
        for one in reversed(wider):
            if code and (widened := code.widened(one.files)):
                plain = stable_id([_name(self.detector), widened.digest, one.revision])
                if one.id in (plain, stable_id([own.name, plain])):
                    return replace(self, identity=replace(own, revision=one.revision, id=one.id, files=one.files))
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

    def _renamed(self, name: str) -> "Entry":
        old = self.identity
        identity = replace(old, name=name, label=name + old.label.removeprefix(old.name))
        return replace(self, identity=identity if old.built_in else replace(identity, id=stable_id([name, old.id])))


def entries_of(detectors: Iterable[DetectorLike]) -> list[Entry]:
    """Identify a sweep's detectors as their code and options are now, each once."""
    return with_own_labels([Entry.of(one) for one in detectors])


def with_own_labels(every: Iterable[Entry], distinct: Sequence[object] = ()) -> list[Entry]:
    """Keep one entry of each id, and give each a label of its own.

    Functions that share a name are numbered, and files get their folder's name. A built-in gives way to a user's
    detector of its name.

    Args:
        distinct: detectors that have the id of an earlier one, but other scores. They are numbered too.
    """
    apart = {id(one): number for number, one in enumerate(distinct, 1)}
    entries = list({(e.identity.id, apart.get(id(e.detector))): e for e in every}.values())
    users = {entry.identity.name for entry in entries if not entry.identity.built_in}
    files = {(e.identity.name, e.identity.revision) for e in entries if isinstance(e.detector, MatlabDetector)}
    settled: list[Entry] = []
    for given in entries:
        entry, name, number = given, given.identity.name, 1
        if entry.identity.built_in and name in users:
            entry = given._renamed(f"{name} (built-in)")
        elif isinstance(entry.detector, MatlabDetector) and sum(name == other for other, _ in files) > 1:
            entry = given._renamed(f"{name} ({_printable(Path(entry.detector.program.folder).name)})")
        while clash := _clash(entry.identity, [other.identity for other in settled]):
            numbered = isinstance(entry.detector, MatlabDetector) or id(entry.detector) in apart
            if not (numbered or forms.is_function(entry.detector)):
                raise InputError(f"{clash}: set their names")
            number += 1
            entry = given._renamed(f"{name}-{number}")
        settled.append(entry)
    return settled


def _clash(one: Identity, others: list[Identity]) -> str | None:
    if any(other.label == one.label for other in others):
        return f"two different detectors are both called {one.label!r}"
    if any(other.name == one.name and other.revision != one.revision for other in others):
        return f"two different classes are both called {one.name!r}"
    return None


def _identity_of_file(built: MatlabDetector) -> Identity:
    stem = _printable(built.file[:-2])
    name = f"{stem}.m" if not stem or find_name(stem, BUILT_IN) else stem
    label = ":".join([name, *(f"{key}={written(value)}" for key, value in built.options)])
    revision = stable_id([built.file, built.program.digests])
    return Identity(label, name, revision, stable_id([label, revision]), built.program.digests)


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() and letter != ":" else "_" for letter in name)


def _name(built: Any) -> str:
    name = getattr(built, "name", None)
    if name is None:
        name = forms.default_name(built)
        return f"{name} (yours)" if name in RESERVED else name
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"the name of {forms.default_name(built)} must be one line of text, not {name!r}")
    if name in RESERVED:
        raise InputError(f"the name {name!r} belongs to a built-in detector: give {type(built).__name__} another")
    return name


def _label(name: str, options: Mapping[str, object]) -> str:
    return ":".join([name, *(f"{key}={forms.shown(value)}" for key, value in options.items())])
