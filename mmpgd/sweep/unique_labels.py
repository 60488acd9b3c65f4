"""The detectors of one sweep, each once and with a label of its own."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.identity import Identity
from mmpgd.validation import InputError


def entries_of(detectors: Iterable[DetectorLike]) -> list[Entry]:
    """Identify detectors as their code and options are now, each once."""
    return with_own_labels(map(Entry.of, detectors))


def with_own_labels(every: Iterable[Entry], distinct: Sequence[object] = ()) -> list[Entry]:
    """Keep one entry of each id, and give each a label of its own.

    Functions that share a name are numbered, and files get their folder's name. A built-in gives way to a user's
    detector of its name.

    Args:
        distinct: detectors that have the id of an earlier one, but other scores. They are numbered too.
    """
    apart = {id(one): number for number, one in enumerate(distinct, 1)}
    unique: dict[tuple[str, int | None], Entry] = {}
    for entry in every:
        key, curves = (entry.identity.id, apart.get(id(entry.detector))), entry.identity.curves
        if key in unique:
            curves += tuple(curve for curve in unique[key].identity.curves if curve not in curves)
        unique[key] = replace(entry, identity=replace(entry.identity, curves=curves))
    entries = list(unique.values())
    users = {entry.identity.name for entry in entries if not entry.identity.built_in}
    files = {(e.identity.name, e.identity.revision) for e in entries if e.component.home() is not None}
    settled: list[Entry] = []
    for given in entries:
        entry, name, number = given, given.identity.name, 1
        if entry.identity.built_in and name in users:
            entry = given.renamed(f"{name} (built-in)")
        elif (home := entry.component.home()) is not None and sum(name == other for other, _ in files) > 1:
            entry = given.renamed(f"{name} ({home})")
        while clash := _clash(entry.identity, [other.identity for other in settled]):
            if not (entry.component.can_be_numbered() or id(entry.detector) in apart):
                raise InputError(f"{clash}: set their names")
            number += 1
            entry = given.renamed(f"{name}-{number}")
        settled.append(entry)
    return settled


def _clash(one: Identity, others: list[Identity]) -> str | None:
    if any(other.label == one.label for other in others):
        return f"two different detectors are both called {one.label!r}"
    if any(other.name == one.name and other.revision != one.revision for other in others):
        return f"two different classes are both called {one.name!r}"
    return None
