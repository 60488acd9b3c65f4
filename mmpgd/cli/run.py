"""``mmpgd run``, and the job scripts."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mmpgd import catalogue
from mmpgd.cli.grids import Takes, parse_range, parse_settings
from mmpgd.cli.lists import detector_names
from mmpgd.experiments import ALL, EXPERIMENTS
from mmpgd.metrics import METRICS, targets_in
from mmpgd.metrics.operating_point import as_targets, operating_point
from mmpgd.publishing.experiment import Experiment
from mmpgd.results.alignment import aligned
from mmpgd.results.location import results_folder
from mmpgd.results.records import Record, Records
from mmpgd.runner.placement import Placement
from mmpgd.runner.resolving import as_in_last_run
from mmpgd.runner.trust import Trust
from mmpgd.scenarios import SCENARIOS
from mmpgd.sweep.components.base import users_values
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.editions import edition_of
from mmpgd.sweep.entry import DetectorLike
from mmpgd.sweep.fields import allows_text, column_of, settable, takes_text
from mmpgd.sweep.grid import Names
from mmpgd.sweep.run import Run
from mmpgd.sweep.slots import describe_slots
from mmpgd.sweep.smallest import Smallest
from mmpgd.sweep.stopping import Until
from mmpgd.sweep.trial import run_trial
from mmpgd.sweep.unique_labels import entries_of
from mmpgd.system.plural import counted
from mmpgd.system.signals import StopRequest
from mmpgd.validation import InputError, find_name, match_name


def run(options: Namespace) -> int:
    """Run one experiment, or all of the mixed-field scenario but the runtime study."""
    with StopRequest() as stop, stop.at_once():
        from mmpgd.cli.stored import publisher
        from mmpgd.workflow.sweeps import run_experiment, run_sweeps

        pairs, others = _chosen(options)
        placement = Placement(
            serial=options.serial,
            workers=options.workers,
            address=options.address,
            memory_limit_gb=options.memory_limit,
            batch=options.batch,
            time_limit=options.time_limit,
        )
    sweeps = [sweep for sweep, _ in pairs]
    if options.replay or options.recompute:
        sweeps += [sweep for other in others for sweep in other.sweeps()]
    if options.replay:
        return _replay(options.replay, sweeps, results_folder(options.results))
    shown, passed = publisher(results_folder(options.results), options), True
    labels = {entry.identity.label for sweep in sweeps for entry in sweep.entries()} if options.recompute else set()
    labels |= {name for sweep in sweeps for name in sweep.metrics}
    again = detector_names(options.recompute, labels) if options.recompute else []
    trust = Trust(check=not options.no_check, recompute=again)
    tallies = [run_sweeps(pairs, shown, placement, trust)[0]] if pairs else []
    for other in others:
        tally, presented = run_experiment(other, shown, placement, trust)
        tallies.append(tally)
        passed &= presented.passes_check()
    for tally in (tally for tally in tallies if tally and tally.failed):
        passed = False
        for failure in tally.failures.values():
            command = shlex.join(
                [*options.command_line, "--replay", f"{failure.point.id}:{failure.trial}:{failure.detector}"]
            )
            print(f"{failure.detector} first failed on trial {failure.trial}:\n{failure.traceback}", file=sys.stderr)
            print(f"Replay that trial with:\n  {command}\n", file=sys.stderr)
        print(f"{counted(tally.failed, 'trial')} failed. The same command tries them again.", file=sys.stderr)
    return int(not passed)


def _chosen(options: Namespace) -> tuple[list[tuple[Sweep, Sweep]], list[Experiment]]:
    """Return the sweeps, each with what it was before the options changed it, and the other experiments."""
    name = _experiment(options) if isinstance(options.experiment, str) else options.experiment
    if isinstance(name, Experiment):
        if options.metric is not None:
            match_name("metric", options.metric, METRICS)
        if options.p_fa:
            print(f"--p-fa has no effect on the table and the figure of {name.name}.", file=sys.stderr)
        changes, flags = _as_arguments(options, *_settings(options, []), name.detectors)
        return [], [name.changed(changes, flags)]
    if isinstance(name, Sweep):
        originals = [name]
    else:
        originals = [sweep for key, sweep in EXPERIMENTS.items() if name == key or (name == "all" and key in ALL)]
    values, axis = _settings(options, originals)
    if not originals:
        own = _changed(Sweep(name=str(name)), options, values, axis)
        return [(own, own)], []
    others = []
    if name == "all":
        changes = _as_arguments(options, values, axis, [])[0]
        willing = (one for one in catalogue.OTHERS if one.is_in_all and all(map(one.takes, changes, changes.values())))
        others = [one.changed(changes) for one in willing]
    return [(_changed(sweep, options, values, axis), sweep) for sweep in originals], others


def _as_arguments(
    options: Namespace, values: dict[Names, list[Any]], axis: Names | None, detectors: Sequence[DetectorLike]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return all that the flags change as ``Sweep``'s arguments, and the flag behind each."""
    single = {name: given[0] for name, given in values.items() if isinstance(name, str) and len(given) == 1}
    grid = {"fixed": single, "panels": values.keys() - single, "axis": axis, "scenario": options.scenario}
    changes = _plain_changes(options, detectors) | {name: value for name, value in grid.items() if value}
    flags = {
        "fixed": "--set",
        "panels": "--set",
        "until": "--until-misses" if options.until_misses else "--until-width",
    }
    return changes, {name: flags.get(name, f"--{name}") for name in changes}


def _settings(options: Namespace, sweeps: list[Sweep]) -> tuple[dict[Names, list[Any]], Names | None]:
    """Return the fields' values, and the axis if one is named."""
    users = users_values(sweep.points[0].component for sweep in sweeps if not options.scenario)
    known = {name: field for scenario in users or SCENARIOS.values() for name, field in settable(scenario).items()}
    if options.scenario not in (None, *SCENARIOS):  # a .m file has whatever fields are named
        return _read(options, partial(parse_settings, fields=(), files=()))
    takes = {name: Takes.ANYTHING for name, field in known.items() if users and allows_text(field)}
    takes |= {name: Takes.TEXT for name, field in known.items() if users and takes_text(field)}
    return _read(options, partial(parse_settings, fields=known, files=() if users else ("channels",), takes=takes))


def _read(
    options: Namespace, read: Callable[[list[str]], dict[Names, list[Any]]]
) -> tuple[dict[Names, list[Any]], Names | None]:
    return read([*options.set, *options.axis]), next(iter(read(options.axis)), None)


def _experiment(options: Namespace) -> str | Experiment:
    """With ``--axis``, ``--smallest`` or ``--scenario``, any name but an experiment's exact one is the user's own."""
    name, known = str(options.experiment), [*catalogue.NAMES, "all"]
    other = catalogue.named(name)
    if not (options.axis or options.smallest or options.scenario):
        return other or match_name("experiment (a new name needs --axis)", name, known)
    if other and not (options.axis or options.scenario):
        return other
    if other and not other.keeps_name:
        print(f"With --axis or --scenario, {name} is a sweep of your own, not the built-in one.", file=sys.stderr)
    elif other and other.name == name:
        return other
    elif (alike := find_name(name, known)) not in (None, name):
        print(f"{name} is a new sweep. To change {alike}, spell it so.", file=sys.stderr)
    return name


def _plain_changes(options: Namespace, detectors: Sequence[DetectorLike]) -> dict[str, Any]:
    """Return the changes that leave the grid as it is. A name can mean one of the experiment's own ``detectors``."""
    changes: dict[str, Any] = {
        key: getattr(options, key) for key in ("trials", "seed") if getattr(options, key) is not None
    }
    if options.until_misses is not None or options.until_width is not None:
        changes["until"] = Until(misses=options.until_misses, width=options.until_width)
    if options.smallest is not None:
        name, ends = parse_range(options.smallest)
        if options.target is None:
            raise InputError("--smallest needs the most that the metric may be, such as --target 0.01")
        changes["smallest"] = Smallest(name, target=options.target, **ends)
    if options.detectors is not None:
        own = {entry.identity.label: entry.detector for entry in entries_of(detectors)} if detectors else {}
        changes["detectors"] = [own.get(name, name) for name in detector_names(options.detectors, own)]
    return changes


def _changed(sweep: Sweep, options: Namespace, values: dict[Names, list[Any]], axis: Names | None) -> Sweep:
    changes = _plain_changes(options, sweep.detectors)
    if options.smallest:
        changes.setdefault("until", None)
    elif sweep.smallest and options.target is not None:
        changes["smallest"] = replace(sweep.smallest, target=options.target)
    changed = sweep.with_values(values, axis=axis, scenario=options.scenario, **changes)
    p_fa = as_targets([rate for rate in options.p_fa if 0 < rate < 1])
    shown = operating_point(p_fa[0]).name if p_fa and (changed.axis or changed.smallest) else changed.metric
    shown = shown if options.metric is None else changed.metric_named(options.metric)
    if changed.smallest:
        return replace(changed, p_fa=(*p_fa, *changed.p_fa), metric=shown)
    if not (p_fa := (*p_fa, *targets_in(shown, changed.metrics))):
        return changed
    # A stopping rule follows the sweep's metric, so it must know the operating point that is shown.
    metric = shown if changed.until and targets_in(shown, changed.metrics) else changed.metric
    return replace(changed, p_fa=(*p_fa, *changed.p_fa), metric=metric)


def _with_stored_probes(run: Run, records: Sequence[Record]) -> Run:
    """Give a search every value that an earlier run of it has probed."""
    if goal := run.sweep.smallest:
        own = (record for record in records if (record.name, record.variant) == (run.name, run.variant()))
        for value in {record.keys(point)[column_of(goal.field)] for record in own for point in record.points}:
            for start in run.sweep.starts():
                run = run.with_probe(start, value)[0]
    return run


def _replay(text: str, sweeps: list[Sweep], folder: Path) -> int:
    """Run one detector on one trial, and let its exception through to a debugger."""
    point_id, trial, label = [*text.split(":", 2), "", ""][:3]
    records = Records(folder).every()
    runs = [_with_stored_probes(aligned(Run.of(sweep), records), records) for sweep in sweeps]
    points = {point.id: (point, run) for run in runs for point in run.points}
    entries = {entry.identity.label: entry for run in runs for entry in run.entries}
    first = next((one for one in points if edition_of(point_id, one) is not None), point_id)
    (point, run), label = points[match_name("point", first, points)], match_name("detector", label, entries)
    point = point.stored_as(edition=edition_of(point_id, first) or "")
    if not trial.isdecimal():
        raise InputError(f"--replay takes POINT:TRIAL:DETECTOR, not {text!r}")
    print(f"Replaying {label} on {describe_slots(point, int(trial))}", flush=True)
    try:
        entry = as_in_last_run(entries[label], point, run.name, records)
        replayed = run_trial(point, int(trial), [entry], run.metrics, replay=True)
    except InputError as error:
        raise RuntimeError(f"{label} or the scenario failed") from error
    outcome = replayed.outcomes[0]
    for notice in outcome.notices:
        print(notice, file=sys.stderr)
    print(f"It missed {outcome.misses} of {len(replayed.active)} in {outcome.seconds:.3g} s ({outcome.status}).")
    return 0
