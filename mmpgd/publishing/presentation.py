"""The table, the figure, the exports and the MLflow runs of one stored variant of an experiment."""

import abc
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from mmpgd.report import tables
from mmpgd.report.exports import FORMATS
from mmpgd.report.view import View
from mmpgd.results.reader import Results
from mmpgd.results.records import Record
from mmpgd.tracking.runs import Run, sweep_runs

if TYPE_CHECKING:
    from mmpgd.figures.style import Figure


@dataclass(frozen=True, kw_only=True)
class Showing:
    """The user's choices of presentation. Without a ``metric``, a sweep shows its own. See ``View.of``."""

    one_column: bool = False
    long_table: bool = False
    metric: str | None = None
    p_fa: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Presentation(abc.ABC):
    """All that is shown of one variant. Each kind of experiment has a subclass.

    Args:
        view: a dataclass whose fields hold all that is drawn.
        file_name: the name of its files.
        variant: the name of its runs in MLflow.
    """

    view: View
    file_name: str
    variant: str

    @abc.abstractmethod
    def table(self, showing: Showing) -> str:
        """Return the text for a terminal."""

    @abc.abstractmethod
    def figure(self, showing: Showing) -> "Figure":
        """Return the figure. Only this imports matplotlib, which a run with an up-to-date figure does without."""

    @abc.abstractmethod
    def runs(self) -> list[Run]:
        """Return its runs in MLflow."""

    def export(self, format_name: str, showing: Showing, folder: Path) -> Path:
        """Write one of the ``FORMATS``, and return its path."""
        ending, write = FORMATS[format_name]
        write(self.view.showing(showing.metric), path := folder / f"{self.file_name}{ending}")
        return path

    def has_failed_trials(self) -> bool:
        """Say whether a detector has failed on a stored trial."""
        return "failures" in self.view.summary and bool(self.view.summary["failures"].any())

    def passes_check(self) -> bool:
        """Say whether the experiment's own check of its results has passed. Most have none."""
        return True


@dataclass(frozen=True, eq=False)
class SweepPresentation(Presentation):
    """A sweep's. One that is read from a saved summary has no ``record``, and so no runs."""

    record: Record | None = None

    @classmethod
    def of(cls, results: Results, record: Record, showing: Showing | None = None) -> Self:
        """Summarise one stored variant."""
        showing = showing or Showing()
        return cls(View.of(results, record, showing.p_fa, showing.metric), record.file_name, record.variant, record)

    def table(self, showing: Showing) -> str:
        table = tables.long_table if showing.long_table else tables.sweep_table
        return table(self.view.showing(showing.metric), self.view.false_alarm_target)

    def figure(self, showing: Showing) -> "Figure":
        from mmpgd.figures.curves import sweep_figure
        from mmpgd.figures.roc import roc_figure

        view = self.view.showing(showing.metric).for_drawing()
        if view.shows_roc:
            return roc_figure(view, view.false_alarm_target)
        return sweep_figure(view, one_column=showing.one_column)

    def runs(self) -> list[Run]:
        return sweep_runs(self.view, self.record) if self.record else []
