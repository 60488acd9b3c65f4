"""The two studies as experiments. They run in the caller's process, one trial at a time."""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import pandas as pd

from mmpgd import scenarios
from mmpgd.numerics.native import one_thread
from mmpgd.publishing.experiment import Experiment
from mmpgd.publishing.presentation import Presentation, Showing
from mmpgd.report.view import View
from mmpgd.results.reader import Results
from mmpgd.runner.driving import Tally
from mmpgd.runner.placement import Placement, check_fits
from mmpgd.runner.progress import Progress, say
from mmpgd.runner.trust import Trust
from mmpgd.scenarios.base import round_half_up
from mmpgd.studies import measuring, runs, tables
from mmpgd.studies.measurements import Measurements
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.grid import is_option
from mmpgd.sweep.identity import stable_id
from mmpgd.sweep.point import Point
from mmpgd.system.locks import locked
from mmpgd.system.signals import StopRequest
from mmpgd.tracking.runs import Run
from mmpgd.validation import InputError, as_count

if TYPE_CHECKING:
    from mmpgd.figures.style import JournalFigure


class Row(NamedTuple):
    """A scenario's fields, the part of the study that shows it, and its default number of trials."""

    fields: Mapping[str, Any]
    part: str
    trials: int


class StudyPresentation(Presentation):
    """A study's summary has no detectors and no metrics, so it has no exports."""

    def table_name(self, showing: Showing) -> str:
        return self.file_name

    def export(self, format_name: str, showing: Showing, folder: Path) -> Path:
        raise InputError(f"export takes Monte Carlo sweeps. The table of {self.view.name} is in the folder tables/")


class ConvergencePresentation(StudyPresentation):
    def table(self, showing: Showing) -> str:
        return tables.convergence_table(self.view.summary)

    def figure(self, showing: Showing) -> "JournalFigure":
        from mmpgd.studies.figures import convergence_figure

        return convergence_figure(self.view.summary, one_column=showing.one_column)

    def runs(self) -> list[Run]:
        return runs.convergence_runs(self.view.summary)


class RuntimePresentation(StudyPresentation):
    def table(self, showing: Showing) -> str:
        return tables.runtime_table(self.view.summary)

    def figure(self, showing: Showing) -> "JournalFigure":
        from mmpgd.studies.figures import runtime_figure

        return runtime_figure(self.view.summary, one_column=showing.one_column)

    def runs(self) -> list[Run]:
        return runs.runtime_runs(self.view.summary)

    def passes_check(self) -> bool:
        return tables.evaluators_agree(self.view.summary)


@dataclass(frozen=True, kw_only=True, eq=False)
class Study(Experiment):
    """A measurement of MM-PGD itself, on fixed scenarios.

    Args:
        fixed: values of fields, in place of those of its ``rows``.
        trials: at every point. By default each has its own count.
    """

    rows: ClassVar[Sequence[Row]]
    measured: ClassVar[Sequence[str]]
    """The detectors whose memory it needs."""
    presentation: ClassVar[type[StudyPresentation]]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    trials: int | None = None

    @staticmethod
    @abc.abstractmethod
    def measure(point: Point, trial: int) -> list[dict[str, Any]]:
        """Return the rows of one trial."""

    @staticmethod
    @abc.abstractmethod
    def summarise(rows: pd.DataFrame) -> pd.DataFrame:
        """Return the summary of the stored rows."""

    def announce(self, points: Sequence[Point]) -> None:
        """Say what the user must know before a trial at each of these points is measured."""

    def takes(self, argument: str, value: Any) -> bool:
        if argument == "fixed":
            return not any(name == "channels" or is_option(name) for name in value)
        return argument in ("trials", "seed") or (argument == "scenario" and value == scenarios.DEFAULT)

    def refusal(self, arguments: Iterable[str]) -> str:
        return f"{self.name} is a fixed study of MM-PGD: it takes --trials, --seed and single values for --set"

    def _with(self, changes: Mapping[str, Any]) -> Self:
        return replace(self, **{name: value for name, value in changes.items() if name != "scenario"})

    def points(self) -> dict[Point, tuple[str, int]]:
        """Return each distinct point, with the parts that show it and its number of trials."""
        points: dict[Point, tuple[str, int]] = {}
        for row in self.rows:
            scenario = scenarios.build(scenarios.DEFAULT, **{**row.fields, **self.fixed})
            point = Point(scenario, as_count("seed", self.seed, 0))
            parts, trials = points.get(point, ("", 0))
            count = max(trials, row.trials) if self.trials is None else as_count("trials", self.trials)
            points[point] = parts if row.part in parts else parts + row.part, count
        return points

    def file_name(self) -> str:
        """Name the files: by the study alone, or with an id if its points were changed."""
        own, unchanged = (sorted(point.id for point in one.points()) for one in (self, type(self)()))
        return self.name if own == unchanged else f"{self.name}-{stable_id(own)[:8]}"

    def compute(
        self, folder: Path, placement: Placement, trust: Trust, imports: Sequence[Callable[[], object]]
    ) -> tuple[Tally, Presentation]:
        points, here = self.points(), Placement(serial=True, memory_limit_gb=placement.memory_limit_gb)
        for point in points:
            check_fits(point, list(map(Entry.of, self.measured)), here)
        print(f"Results: {folder}", flush=True)
        store = Measurements(folder, self.file_name())
        with locked(folder), StopRequest() as stop, one_thread():
            wanted = [(trial, point) for point, (_, count) in points.items() for trial in range(count)]
            missing = sorted((pair for pair in wanted if not store.has(pair[1], pair[0])), key=lambda pair: pair[0])
            say(f"{self.name}: measuring {len(missing)} trials in this process." if missing else "Nothing to compute.")
            if missing:
                self.announce([point for _, point in missing])
            progress = Progress(len(missing))
            try:
                for trial, point in missing:
                    with stop.at_once():
                        rows = self.measure(point, trial)
                    store.save(point, trial, [row | {"parts": points[point][0]} for row in rows])
                    progress.advance()
            finally:
                progress.close()
        return Tally(computed=len(missing)), self._variant(folder, self.file_name())

    def stored_name(self, results: Results) -> str | None:
        return self.name if Measurements.file_names(results.folder, self.name) else None

    def stored(self, results: Results) -> list[Presentation]:
        return [self._variant(results.folder, one) for one in Measurements.file_names(results.folder, self.name)]

    def at_papers_points(self, results: Results, seed: int) -> pd.DataFrame | None:
        file_name = type(self)(seed=seed).file_name()
        is_stored = file_name in Measurements.file_names(results.folder, self.name)
        return self._variant(results.folder, file_name).view.summary if is_stored else None

    def saved(self, summary: pd.DataFrame) -> Presentation:
        return self.presentation(View(self.name, self.title, None, [], summary), self.name, self.name)

    def _variant(self, folder: Path, file_name: str) -> Presentation:
        summary = self.summarise(Measurements(folder, file_name).frame())
        return replace(self.saved(summary), file_name=file_name, variant=file_name)


class Convergence(Study):
    """The paper's convergence figure."""

    name, title, is_in_all = "convergence", "MM-PGD's objective against the iteration", True
    rows = tuple(Row({"n_scatterers": count}, "", 20) for count in (8, 24))
    measured, presentation = ("mm-pgd",), ConvergencePresentation
    measure = staticmethod(measuring.descent)
    summarise = staticmethod(measuring.summarise_descent)


class Runtime(Study):
    """The paper's runtime tables."""

    name, title = "runtime", "Time of the three evaluators, in the paper's sweeps A, B and C"
    rows = (
        *(Row({"snr_db": 5, "n_scatterers": 4, "n_antennas": M}, "A", 20) for M in (16, 32, 48, 64, 96)),
        *(Row({"snr_db": 5, "n_scatterers": count}, "B", 20) for count in (2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32)),
        *(Row({"snr_db": 5, "n_devices": N, "n_active": round_half_up(N / 8)}, "C", 5) for N in (50, 100, 200, 400)),
    )
    measured = tuple(f"mm-pgd:evaluator={evaluator}" for evaluator in measuring.EVALUATORS)
    presentation = RuntimePresentation
    measure = staticmethod(measuring.race)
    summarise = staticmethod(measuring.summarise_race)

    def announce(self, points: Sequence[Point]) -> None:
        minutes = measuring.race_seconds(points) / 60
        say(f"That will take about {minutes:.1f} minutes; keep the machine idle. It can be stopped, and resumes.")
