"""Detectors' options as a sweep's axis or panels. A detector is entered once for each of their values."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmpgd.plugins import detector_kinds
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.fields import to_stored
from mmpgd.sweep.identity import Curve
from mmpgd.sweep.rounding import meant
from mmpgd.sweep.scenario_choice import as_list
from mmpgd.validation import InputError, find_name, match_name


def exact_option(name: str, entries: Sequence[Entry]) -> str:
    """Return the exact spelling of ``detector.option``, or refuse one that none of these detectors has."""
    typed, _, option = name.rpartition(".")
    known = list(dict.fromkeys(one for entry in entries for one in _names(entry)))
    if (detector := find_name(typed, known) or find_name(os.path.basename(typed), known)) is None:
        listed = ", ".join(dict.fromkeys(entry.identity.name for entry in entries))
        raise InputError(f"{name} is an option of {typed!r}, which is not one of the sweep's detectors ({listed})")
    options = [one for entry in entries if detector in _names(entry) for one in entry.component.option_names()]
    if not options:
        raise InputError(f"{name} cannot be swept: {detector} has no options")
    return f"{detector}.{match_name(f'{detector} option', option, dict.fromkeys(options))}"


def option_values(name: str, values: Iterable[Any]) -> tuple[Any, ...]:
    """Return an option's values without their rounding errors, each once."""
    listed = [one.item() if getattr(one, "ndim", 1) == 0 else one for one in meant(as_list(name, values))]
    found: dict[object, Any] = {}
    for value in listed:
        found.setdefault(to_stored(value), value)
    return tuple(found.values())


def entries_on_grid(entries: Sequence[Entry], settings: Sequence[Mapping[str, Any]]) -> list[Entry]:
    """Enter each detector with each setting of its options. One that has none of them is entered as it is.

    Where two detectors differ only in a swept option, such as ``mm-pgd`` and ``mm-pgd:iterations=50``, the one with the
    shorter label is swept. The other keeps its value, as a reference.
    """
    owned = [[name for name in settings[0] if _has(entry, name)] for entry in entries]
    curves = [_without(entry.identity.label, own) for entry, own in zip(entries, owned, strict=True)]
    found = []
    for entry, own, curve in zip(entries, owned, curves, strict=True):
        alike = (other.identity.label for other, its in zip(entries, curves, strict=True) if its == curve)
        if not own or entry.identity.label != min(alike, key=len):
            found.append(_on_curve(entry, Curve(entry.identity.label, {})))
            continue
        distinct = {tuple(to_stored(setting[name]) for name in own): setting for setting in settings}
        for stored, setting in distinct.items():
            varied = _varied(entry, {_option(name): setting[name] for name in own})
            found.append(_on_curve(varied, Curve(curve, dict(zip(own, stored, strict=True)))))
    return found


def _names(entry: Entry) -> list[str]:
    return [entry.identity.name, *entry.component.other_names()]


def _option(name: str) -> str:
    return name.rpartition(".")[2]


def _has(entry: Entry, name: str) -> bool:
    return name.rpartition(".")[0] in _names(entry) and _option(name) in entry.component.option_names()


def _without(label: str, names: Sequence[str]) -> str:
    for name in names:
        label = re.sub(rf":{re.escape(_option(name))}=.*?(?=:\w+=|\Z)", "", label)
    return label


def _varied(entry: Entry, options: Mapping[str, Any]) -> Entry:
    varied = Entry.of(entry.component.with_options(options))
    if varied.identity.id == entry.identity.id:
        return varied
    more = (
        f":{name}={detector_kinds.shown(x)}" for name, x in options.items() if not entry.component.is_in_label(name)
    )
    return replace(varied, identity=replace(varied.identity, label=varied.identity.label + "".join(more)))


def _on_curve(entry: Entry, curve: Curve) -> Entry:
    return replace(entry, identity=replace(entry.identity, curves=(curve,)))
