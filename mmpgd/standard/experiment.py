"""The standard benchmark as an ``Experiment``: what it computes, and how it is presented."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mmpgd.publishing.experiment import Experiment
from mmpgd.publishing.presentation import Presentation, Showing
from mmpgd.results.reader import Results
from mmpgd.results.records import Record, Records
from mmpgd.runner.driver import compute
from mmpgd.runner.driving import Failure, Tally
from mmpgd.runner.placement import Placement
from mmpgd.runner.progress import say
from mmpgd.runner.trust import Trust
from mmpgd.standard import latex
from mmpgd.standard.results import StandardResults, shipped_rows
from mmpgd.standard.runs import standard_runs
from mmpgd.standard.set_ups import FULL_NAME, NAME, SEED, SET_UPS, TITLE, VERSION, SetUp, is_set_up
from mmpgd.standard.view import StandardView, terminal_table
from mmpgd.sweep.definition import MOST_TRIALS, Sweep
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.run import Run
from mmpgd.sweep.unique_labels import with_own_labels
from mmpgd.system.locks import locked
from mmpgd.tracking import runs as tracking
from mmpgd.validation import InputError, as_count, as_number, match_name, set_fields

if TYPE_CHECKING:
    from mmpgd.figures.style import JournalFigure


@dataclass(frozen=True, kw_only=True, eq=False)
class Standard(Experiment):
    """A run of the standard benchmark, as ``mmpgd.experiment("standard", ...)`` returns it.

    Args:
        detectors: those to rank among the built-in ones, in any form that ``Sweep`` takes.
        trials: in every set-up. By default each has its own count.
    """

    name, title, other_names, keeps_name = NAME, TITLE, (FULL_NAME,), False
    heading = f"The standard benchmark, version {VERSION}, and its set-ups"
    detectors: Sequence[DetectorLike] = ()
    trials: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.detectors, str | os.PathLike) or not isinstance(self.detectors, Iterable):
            raise InputError(f"detectors needs a list, not {self.detectors!r}")
        set_fields(self, detectors=tuple(self.detectors))
        self.entries()
        if self.trials is not None:
            as_number("trials", self.trials, 1, MOST_TRIALS)
            set_fields(self, trials=as_count("trials", self.trials))

    def entries(self) -> list[Entry]:
        """Identify the detectors, as their code and options are now."""
        return with_own_labels(map(Entry.of, self.detectors))

    def takes(self, argument: str, value: Any) -> bool:
        return argument in ("detectors", "trials") or (argument == "seed" and value == SEED)

    def refusal(self, arguments: Iterable[str]) -> str:
        return (
            f"the standard benchmark does not take {', '.join(arguments)}. Its set-ups and its seed {SEED} are fixed, "
            "so that the shipped results hold. Choose the detectors and the number of trials, or run a sweep of your "
            "own."
        )

    def _with(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, **{name: value for name, value in changes.items() if name != "seed"})

    def listing(self) -> list[str]:
        set_ups = (f"  {one.name:<18} {one.title}; {one.trials} trials" for one in SET_UPS)
        return [f"{NAME:<16} {TITLE}: mmpgd run standard --detectors mine.m", *set_ups]

    def sweeps(self, *, with_shipped: bool = True) -> list[Sweep]:
        """Return a sweep for each set-up, without the built-in detectors that cannot run there."""
        entries, sweeps = list(map(Entry.of, self.detectors)), []
        for set_up in SET_UPS:
            known = set() if with_shipped else self._shipped_ids(set_up)
            pairs = zip(self.detectors, entries, strict=True)
            if detectors := [one for one, entry in pairs if not (entry.identity.id in known or set_up.refusal(entry))]:
                sweeps.append(set_up.sweep(detectors, self.trials))
        return sweeps

    def _shipped_ids(self, set_up: SetUp) -> set[str]:
        wanted = self.trials or set_up.trials
        return {row.identity.id for row in shipped_rows(set_up) if row.cannot_run or len(row.counts.trial) >= wanted}

    def compute(
        self, folder: Path, placement: Placement, trust: Trust, imports: Sequence[Callable[[], object]]
    ) -> tuple[Tally, Presentation]:
        """Compute the given detectors' missing trials.

        That a detector cannot run on a set-up is a result, and no failure. The tally counts as failed the other failed
        trials, and those of a detector that runs nowhere.
        """
        sweeps, tally = self.sweeps(with_shipped=bool(trust.recompute)), Tally()
        if trust.recompute and not sweeps:
            raise InputError("a detector to compute again must be one of the given detectors")
        print(f"Results: {folder}", flush=True)
        if sweeps:
            tally = compute(list(map(Run.of, sweeps)), folder, placement, trust, imports)
        elif self.stored_name(Results(folder)) is None:
            with locked(folder):  # so that the folder lists the benchmark, and exports it
                Records(folder).save(replace(Record.of(Run.of(SET_UPS[0].sweep(["cwo"], 1))), detectors=[]))
        results = StandardResults(Results(folder))
        _say_what_is_shown(self, results)
        return _real_failures(tally, results), StandardPresentation.of(results)

    def stored_name(self, results: Results) -> str | None:
        found = StandardResults(results)
        return found.name if found.recorded else None

    def stored(self, results: Results) -> list[Presentation]:
        return [StandardPresentation.of(StandardResults(results))]

    def owns(self, sweep_name: str) -> bool:
        return is_set_up(sweep_name)

    def tables(self, results: Results, variant: str | None) -> StandardResults:
        found = StandardResults(results)
        if variant is not None:
            match_name(f"variant of {found.name}", variant, [VERSION])
        return found


@dataclass(frozen=True, eq=False)
class StandardPresentation(Presentation):
    """The ranking of the given detectors among the shipped ones."""

    view: StandardView

    @classmethod
    def of(cls, results: StandardResults) -> Self:
        """Summarise and rank."""
        return cls(StandardView.of_benchmark(results), results.name, VERSION)

    def table(self, showing: Showing) -> str:
        return terminal_table(self.view.showing(showing.metric), long=showing.long_table)

    def figure(self, showing: Showing) -> "JournalFigure":
        from mmpgd.standard.figure import standard_figure

        return standard_figure(self.view.showing(showing.metric), one_column=showing.one_column)

    def runs(self) -> list[tracking.Run]:
        return standard_runs(self.view)

    def latex_table(self, showing: Showing) -> str:
        return latex.latex_table(self.view.showing(showing.metric), self.table_name(showing))

    def pgfplots(self, showing: Showing, name: str) -> str:
        return latex.pgfplots_figure(self.view.showing(showing.metric), name)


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
