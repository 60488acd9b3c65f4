"""Running the standard benchmark, and showing it."""

from dataclasses import replace

import pandas as pd

from mmpgd.report.standard import StandardView
from mmpgd.results.reader import Results
from mmpgd.results.records import Record, Records
from mmpgd.results.standard import StandardResults, shipped_rows
from mmpgd.runner.driver import Failure, Placement, Tally, compute
from mmpgd.runner.preparation import Trust
from mmpgd.runner.progress import say
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.standard import FULL_NAME, NAME, SET_UPS, VERSION, Standard
from mmpgd.system.locks import locked
from mmpgd.system.output import any_text_printable
from mmpgd.tracking.standard import standard_runs
from mmpgd.validation import InputError
from mmpgd.workflow.publishing import Publisher


@any_text_printable()
def run_standard(
    standard: Standard, publisher: Publisher, placement: Placement, trust: Trust
) -> tuple[Tally, list[pd.DataFrame]]:
    """Compute the given detectors' missing trials, and show them among the shipped ones. Return as ``run_sweeps``.

    That a detector cannot run on a set-up is a result, and no failure. The tally counts as failed the other failed
    trials, and those of a detector that runs nowhere.
    """
    folder = publisher.folder
    sweeps, tally = sweeps_to_compute(standard, every=bool(trust.recompute)), Tally()
    if trust.recompute and not sweeps:
        raise InputError("a detector to compute again must be one of the given detectors")
    print(f"Results: {folder}", flush=True)
    if sweeps:
        tally = compute(sweeps, [Record.of(sweep) for sweep in sweeps], folder, placement, trust, publisher.imports())
    elif StandardResults.named(Results(folder), FULL_NAME) is None:
        with locked(folder):  # so that the folder lists the benchmark, and exports it
            Records(folder).save(replace(Record.of(SET_UPS[0].sweep(["cwo"], 1)), detectors=[]))
    results = StandardResults(Results(folder))
    _say_what_is_shown(standard, results)
    summary = publish_standard(results, publisher).summary
    return _real_failures(tally, results), [summary]


def sweeps_to_compute(standard: Standard, *, every: bool = False) -> list[Sweep]:
    """Return a sweep for each set-up. Built-in detectors whose trials are shipped are left out, unless ``every``."""
    ids, sweeps = [Entry.of(one).identity.id for one in standard.detectors], []
    for set_up in SET_UPS:
        known = {
            row.identity.id
            for row in shipped_rows(set_up)
            if not every and (row.cannot_run or len(row.counts.trial) >= (standard.trials or set_up.trials))
        }
        if detectors := [one for one, its_id in zip(standard.detectors, ids, strict=True) if its_id not in known]:
            sweeps.append(set_up.sweep(detectors, standard.trials))
    return sweeps


def publish_standard(results: StandardResults, publisher: Publisher) -> StandardView:
    """Print the table, save the figure and log to MLflow."""
    view = StandardView.of_benchmark(results)
    publisher.publish(view, view.name, VERSION, lambda: standard_runs(view))
    return view


def _say_what_is_shown(standard: Standard, results: StandardResults) -> None:
    if results.name != NAME:
        say(f"This folder has a sweep of your own called {NAME}, so here the benchmark is called {results.name}.")
    given = {entry.identity.id for entry in standard.entries()}
    rows = [row for rows in results.rows.values() for row in rows if row.identity.id in given and not row.cannot_run]
    for label in dict.fromkeys(row.identity.label for row in rows if row.shipped):
        say(f"{label} is shown by its shipped results, since they have at least as many trials as were asked for.")
    if standard.trials and any(not row.shipped and row.values["trials"] > standard.trials for row in rows):
        say("An earlier run asked for more trials, so up to so many are shown.")


def _real_failures(tally: Tally, results: StandardResults) -> Tally:
    """Keep the failures that are not explained by a set-up on which the detector cannot run."""
    real = Tally(computed=tally.computed, records=tally.records)
    for label, first in tally.failures.items():
        rows = [(one, row) for one in SET_UPS for row in results.computed[one.name] if row.identity.label == label]
        if all(row.cannot_run for _, row in rows) and len(rows) > 1:
            say(f"{label} cannot run on any set-up.")
            real.failures[label] = first
            real.failed += sum(len(results.errors(set_up, label)) for set_up, _ in rows)
        for set_up in (set_up for set_up, row in rows if row.values["failures"]):
            errors = results.errors(set_up, label)
            real.failures.setdefault(label, Failure(set_up.point(), min(errors), label, errors[min(errors)]))
            real.failed += len(errors)
    return real
