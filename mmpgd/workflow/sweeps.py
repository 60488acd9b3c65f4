"""Running sweeps, and showing them."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mmpgd import catalogue
from mmpgd.experiments import EXPERIMENTS
from mmpgd.publishing.experiment import Experiment
from mmpgd.publishing.presentation import Presentation
from mmpgd.publishing.publisher import Publisher
from mmpgd.results.location import results_folder
from mmpgd.results.records import Record, Records
from mmpgd.runner.batching import BatchSize
from mmpgd.runner.driver import compute
from mmpgd.runner.driving import Tally
from mmpgd.runner.placement import Placement
from mmpgd.runner.progress import say
from mmpgd.runner.trust import Trust
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import DetectorLike
from mmpgd.sweep.run import Run
from mmpgd.system.output import any_text_printable
from mmpgd.system.plural import counted
from mmpgd.validation import InputError


class TrialsFailedError(RuntimeError):
    """A detector failed on some trials. ``mmpgd.run`` raises this after all other work is done and stored.

    The message has the first traceback of each detector that failed, and the call that draws that trial. The same run
    tries the failed trials again.

    Attributes:
        summary: what ``mmpgd.run`` would have returned. Its column ``failures`` counts the failed trials, each of which
            counts as missing all K active devices.
    """

    def __init__(self, message: str, summary: pd.DataFrame) -> None:
        super().__init__(message)
        self.summary = summary


def run(
    sweep: Sweep | Experiment | str,
    *,
    detectors: Sequence[DetectorLike] | None = None,
    trials: int | None = None,
    results: str | os.PathLike[str] | None = None,
    serial: bool = False,
    workers: int | None = None,
    address: str | None = None,
    memory_limit_gb: float | None = None,
    mlflow: bool = True,
    batch: BatchSize = 1,
    time_limit: float | None = None,
    check: bool = True,
    recompute: DetectorLike | Iterable[DetectorLike] = (),
) -> pd.DataFrame:
    """Compute what is missing, print the table, save the figure, log to MLflow, and return the summary.

    Each trial draws one realization, and every detector runs on it. Finished trials are stored every few seconds, so
    the same call resumes a run that was stopped, and a call with more trials or detectors computes only those.

    Args:
        sweep: a ``Sweep``, or a name of ``mmpgd list``. ``"standard"`` is the standard benchmark.
        detectors: to run in place of the sweep's own, or to rank in the standard benchmark.
        trials: per point, in place of the sweep's own count.
        results: the folder; by default ``$MMPGD_RESULTS``, else ``./results``.
        serial: compute in this process, without Ray.
        workers: the most trials at a time; by default one per core.
        address: a running Ray cluster: ``host:port`` or ``"auto"`` on one of its nodes, ``ray://host:10001`` from
            elsewhere. A Ray that the caller has started is used too.
        memory_limit_gb: refuse points that need more, per worker; by default this machine's memory over its workers.
        mlflow: whether to log.
        batch: the trials in one Ray task, or ``"auto"`` for about a second's worth. It changes no result.
        time_limit: fail a call of your own detector after so many seconds.
        check: compute a stored trial of your own code again at each point, and a few of the workers' trials in this
            process, to see that they agree.
        recompute: detectors whose stored rows are not to be used, each by its label, its name or the object itself.
            The name of your own scenario's class, or of your own metric, works too.

    Returns:
        The data frame of ``Results.summary``, with a row for each point and detector. For a sweep with ``smallest``,
        it is that of ``Results.smallest``.

    Raises:
        InputError: if the sweep or an argument cannot be used, or the cluster has failed.
        TrialsFailedError: after everything else is done, if a detector failed.

    Examples:
        This computes 100 trials at each SNR, on all cores of this machine::

            sweep = mmpgd.Sweep(name="snr", axis={"snr_db": [-10, 0]}, detectors=["mm-pgd", "cwo"])
            summary = mmpgd.run(sweep, trials=100)
            print(summary[["snr_db", "detector", "trials", "p_md", "p_md_low", "p_md_high"]])
    """
    chosen: Sweep | Experiment = catalogue.experiment(sweep) if isinstance(sweep, str) else sweep
    changes: dict[str, Any] = {k: v for k, v in {"detectors": detectors, "trials": trials}.items() if v is not None}
    if changes:
        chosen = replace(chosen, **changes) if isinstance(chosen, Sweep) else chosen.changed(changes)
    placement = Placement(
        serial=serial,
        workers=workers,
        address=address,
        memory_limit_gb=memory_limit_gb,
        batch=batch,
        time_limit=time_limit,
    )
    publisher, trust = Publisher(results_folder(results), mlflow=mlflow), Trust(check=check, recompute=recompute)
    if isinstance(chosen, Sweep):
        tally, summaries = run_sweeps([(chosen, chosen)], publisher, placement, trust)
    else:
        tally, shown = run_experiment(chosen, publisher, placement, trust)
        summaries = [shown.view.summary]
    if tally.failed:
        notes = [
            f"{failure.detector} failed on {failure.point.describe_draw(failure.trial)}:\n{failure.traceback}"
            for failure in tally.failures.values()
        ]
        raise TrialsFailedError(
            "\n".join([f"{counted(tally.failed, 'trial')} failed. The first of each detector:", *notes]), summaries[0]
        )
    return summaries[0]


@any_text_printable()
def run_sweeps(
    sweeps: Sequence[tuple[Sweep, Sweep]], publisher: Publisher, placement: Placement, trust: Trust | None = None
) -> tuple[Tally, list[pd.DataFrame]]:
    """Compute and show sweeps, each given as (what to run, what it was before the command line changed it).

    A changed grid or seed gets files of its own, so that a quick look never overwrites a finished figure.
    """
    runs = []
    for sweep, original in sweeps:
        if any(other.keeps_name and other.name == sweep.name for other in catalogue.OTHERS):
            raise InputError(f"the name {sweep.name} belongs to a built-in experiment that is not a sweep")
        changed = sweep.variant() != EXPERIMENTS.get(sweep.name, original).variant()
        runs.append(Run.of(sweep, is_variant=changed))
    print(f"Results: {publisher.folder}", flush=True)
    tally = compute(runs, publisher.folder, placement, trust, publisher.imports())
    summaries = []
    for record in tally.records:
        stored = stored_variant(publisher.folder, record)
        if stored.trials > record.trials:
            say(
                f"An earlier run of {record.name} asked for {stored.trials} trials a point, so up to so many are shown."
            )
        summaries.append(publisher.sweep(stored).summary)
    return tally, summaries


@any_text_printable()
def run_experiment(
    experiment: Experiment, publisher: Publisher, placement: Placement, trust: Trust
) -> tuple[Tally, Presentation]:
    """Compute and show an experiment that is more than one sweep."""
    tally, shown = experiment.compute(publisher.folder, placement, trust, publisher.imports())
    publisher.publish(shown)
    return tally, shown


def stored_variant(folder: Path, record: Record) -> Record:
    """Return a record as it is stored: with the detectors and the budget of earlier runs."""
    return next(found for found in Records(folder).load(record.name) if found.variant == record.variant)
