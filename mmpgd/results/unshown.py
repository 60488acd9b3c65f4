"""Notes on a sweep's rows that are stored but not shown, and on those that are shown but may be out of date."""

import collections
import math
from collections.abc import Iterator, Mapping, Sequence

import pyarrow.compute as pc

from mmpgd.metrics.operating_point import LEAST_FALSE_ALARMS, is_shown, trials_needed
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record, is_outdated
from mmpgd.results.stored_trials import contradictions
from mmpgd.system.plural import counted


def notes_on(
    chosen: Sequence[Record],
    current: Sequence[Record],
    every: Sequence[Record],
    files: Mapping[str, PointFiles],
    *,
    whole: bool,
) -> Iterator[str]:
    """Yield what the reader of some variants of one sweep must be told.

    Args:
        chosen: the variants that are shown.
        current: all of the sweep's variants that can be shown, from ``Records.load``.
        every: the folder's records, from ``Records.every``.
        files: of each point.
        whole: whether the whole sweep was asked for, and not one variant.
    """
    name = chosen[0].name
    own = [record for record in every if record.name == name]
    others = [record for record in every if record.name != name]
    hidden, twice = collections.Counter[str](), collections.Counter[str]()
    for point in dict.fromkeys(point for record in chosen for point in record.points):
        hidden += _hidden(point, files[point], current, own, others)
        shown = {one.id_at(point): one.label for r in chosen if point in r.points for one in r.detectors}
        twice.update({label: contradictions(files[point], stored_id) for stored_id, label in shown.items()})
        files[point].release()
    parts = [f"{counted(count, 'row')} of {what}" for what, count in hidden.items()]
    if whole or chosen[-1] is current[-1]:
        kept = {one.variant for one in [*current, *(r for r in own if all(map(r.is_dropped, r.detectors)))]}
        parts += [f"variant {r.variant}, of an earlier form of {r.scenario.name}" for r in own if r.variant not in kept]
    shown_metrics = {(record.variant, one.name) for record in chosen for one in record.metrics}
    variants = {record.variant for record in chosen}
    parts += [
        f"the values of an earlier form of the metric {one.name}, in variant {record.variant}"
        for record in own
        for one in record.metrics
        if record.variant in variants and (record.variant, one.name) not in shown_metrics
    ]
    if parts:
        yield f"{name}: stored too, but not shown: {'; '.join(parts)}."
    for label in +twice:
        yield (
            f"{name}: some trials of {label} are stored twice with different results, as after two folders were copied "
            "into one. Only one of each is shown, so its curve may mix two detectors: run the sweep again."
        )
    yield from _newer_elsewhere(chosen, others)


def too_few_trials(name: str, p_fa: Sequence[float], sizes: Sequence[tuple[int, float]]) -> Iterator[str]:
    """Yield a note on the false-alarm rates that a cell cannot show, given each one's trials and inactive devices."""
    needed = {
        target: max(trials_needed(target, *size) for size in short)
        for target in sorted(p_fa, reverse=True)
        if (short := [size for size in sizes if size[1] > 0 and not is_shown(target, size[1])])
    }
    if finite := [(target, count) for target, count in needed.items() if math.isfinite(count)]:
        named = finite if len(finite) <= 4 else [finite[0], finite[-1]]
        needs = ", and ".join(f"P_FA = {target:.6g} needs {count:.0f} trials a point" for target, count in named)
        yield (
            f"{name}: too few trials, so P_MD is left empty where they allow fewer than {LEAST_FALSE_ALARMS} false "
            f"alarms. {needs}."
        )
    elif needed:
        yield f"{name}: P_MD is left empty at P_FA = 0. More trials show lower rates, but no number of trials shows 0."


def _hidden(
    point: str, parts: PointFiles, current: Sequence[Record], own: Sequence[Record], others: Sequence[Record]
) -> collections.Counter[str]:
    """Count the rows at a point that neither this sweep shows, nor belong to another that shares the point."""
    budgets, sharing = collections.defaultdict[str, int](int), [record for record in others if point in record.points]
    for record in (record for record in [*current, *sharing] if point in record.points):
        for one in record.detectors:
            budgets[one.id_at(point)] = max(budgets[one.id_at(point)], record.trials)
    shown = {one.id_at(point): one.label for r in current if point in r.points for one in r.detectors}
    listed = {one.id_at(point): one.label for r in own if point in r.points for one in r.detectors}
    theirs = {one.label for record in sharing for one in record.detectors} - set(listed.values())
    dropped = {one.label for record in own for one in record.detectors if record.is_dropped(one)} - {*shown.values()}
    found = collections.Counter[str]()
    for stored_id in parts.stored_ids():
        if stored_id in shown:
            trials = parts.read([], stored_id)["trial"]
            found[f"{shown[stored_id]} in more trials than were asked for"] += pc.sum(
                pc.greater_equal(trials, budgets[stored_id])
            ).as_py()
        elif stored_id in listed or not budgets[stored_id]:
            labels = parts.read(["detector"], stored_id)["detector"]
            if (label := labels[0].as_py()) in dropped:
                continue
            if label in listed.values():
                found[f"an earlier form of {label}"] += len(labels)
            elif label not in theirs:
                found[f"{label} (run the sweep with it to show them)"] += len(labels)
    return found


def _newer_elsewhere(chosen: Sequence[Record], others: Sequence[Record]) -> Iterator[str]:
    """Another sweep's code of the same name may be an edit of this one's, or something else. Only the user knows."""
    found: dict[str, str] = {}
    for record in chosen:
        for other in others:
            found |= {one.label: other.name for one in record.detectors if is_outdated(one, other.detectors)}
            found |= {one.label: other.name for one in record.metrics if is_outdated(one, other.metrics)}
            if other.updated > record.updated and record.has_older_scenario_than(other):
                found[record.scenario.name] = other.name
    for label, other_name in found.items():
        yield (
            f"{chosen[0].name} shows {label} as it was when that sweep last ran. {other_name} has since run another "
            f"{label}. If that one replaces it, run {chosen[0].name} again."
        )
