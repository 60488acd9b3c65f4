"""The table, the figure, the exports and the MLflow runs of one stored variant of an experiment."""

import abc
import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mmpgd.metrics import metric_name, targets_in
from mmpgd.report import labels, tables
from mmpgd.report.choices import Choices
from mmpgd.report.exports import write_csv, write_mat
from mmpgd.report.file_names import Plain, joined
from mmpgd.report.kinds import chart_of
from mmpgd.report.latex import latex_table
from mmpgd.report.pgfplots import pgfplots_figure
from mmpgd.report.smallest import SmallestView, smallest_table
from mmpgd.report.view import View, roc_targets
from mmpgd.results.reader import Results
from mmpgd.results.records import Record
from mmpgd.system.atomic import write_text
from mmpgd.tracking.runs import Run, sweep_runs
from mmpgd.validation import InputError

if TYPE_CHECKING:
    from mmpgd.figures.style import JournalFigure

FORMATS = ("csv", "mat", "latex", "pgfplots")


@dataclass(frozen=True, kw_only=True)
class Showing(Choices):
    """The user's choices of presentation. Without a ``metric``, a sweep shows its own. See ``View.of``.

    Args:
        seed: show only the variants that have it.
    """

    long_table: bool = False
    metric: str | None = None
    p_fa: tuple[float, ...] = ()
    seed: int | None = None


@dataclass(frozen=True, eq=False)
class Presentation(abc.ABC):
    """All that is shown of one variant. Each kind of experiment has a subclass.

    Args:
        view: a dataclass whose fields hold all that is drawn.
        file_name: that with which the names of its files start.
        variant: the name of its runs in MLflow.
        plain_metric: the one that a file's name does not mention.
    """

    view: View
    file_name: str
    variant: str
    plain_metric: str = field(default="p_md", kw_only=True)

    @property
    def data_name(self) -> str:
        """The name of its CSV files in a results folder."""
        return self.file_name

    @abc.abstractmethod
    def table(self, showing: Showing) -> str:
        """Return the text for a terminal."""

    @abc.abstractmethod
    def figure(self, showing: Showing) -> "JournalFigure":
        """Return the figure. Only this imports matplotlib, which a run with an up-to-date figure does without."""

    @abc.abstractmethod
    def runs(self) -> list[Run]:
        """Return its runs in MLflow."""

    def latex_table(self, showing: Showing) -> str:
        """Return the table as a LaTeX float."""
        raise InputError(f"{self.view.name} has no table in LaTeX")

    def pgfplots(self, showing: Showing, name: str) -> str:
        """Return the figure as a LaTeX float, with the name in its label."""
        raise InputError(f"{self.view.name} has no figure in LaTeX")

    def table_name(self, showing: Showing) -> str:
        """Return the name of the files that show one metric."""
        metric = self.view.showing(showing.metric).metric
        return joined(self.file_name, metric * (metric != self.plain_metric))

    def figure_name(self, showing: Showing) -> str:
        """Return the name of the figure's files."""
        return self.table_name(showing)

    def keep_name(self, folder: Path) -> None:  # noqa: B027
        """Note in a results folder that its files have their names, so that another variant's get others."""

    def warn_of_ignored(self, showing: Showing) -> None:
        """Say so if its figure does not follow the user's choices."""
        if not showing.are_default:
            logging.getLogger("mmpgd").warning(
                "%s has one figure of its own. Only a sweep's has a kind, points, detectors and labels to choose.",
                self.view.name,
            )

    def export(self, format_name: str, showing: Showing, folder: Path) -> Path:
        """Write one of the ``FORMATS``, and return its path. The CSV and the ``.mat`` file hold the whole summary."""
        if format_name == "csv":
            write_csv(self.view.summary, path := folder / f"{self.file_name}.csv")
        elif format_name == "mat":
            write_mat(self.view, path := folder / f"{self.file_name}.mat")
        elif format_name == "latex":
            write_text(path := folder / f"{self.table_name(showing)}-table.tex", self.latex_table(showing))
        else:
            name = self.figure_name(showing)
            write_text(path := folder / f"{name}-figure.tex", self.pgfplots(showing, name))
        return path

    def has_failed_trials(self) -> bool:
        """Say whether a detector has failed on a stored trial."""
        return "failures" in self.view.summary and bool(self.view.summary["failures"].any())

    def passes_check(self) -> bool:
        """Say whether the experiment's own check of its results has passed. Most have none."""
        return True


@dataclass(frozen=True, eq=False)
class SweepPresentation(Presentation):
    """A sweep's. One that is read from a saved summary has no ``record``, and so no runs.

    Args:
        for_figure: the tables that only the chosen kind of figure needs, by their names in a ``View``.
    """

    record: Record | None = None
    plain: Plain | None = None
    for_figure: dict[str, pd.DataFrame] = field(default_factory=dict)

    @staticmethod
    def of(results: Results, record: Record, showing: Showing | None = None) -> "SweepPresentation":
        """Summarise one stored variant."""
        showing, plain, more = showing or Showing(), Plain.of(results.folder, record), {}
        file_name = joined(record.file_name, f"seed{record.seed}" * (record.seed != plain.seed))
        if record.smallest:
            file_name = joined(file_name, record.metric * (record.metric != plain.metric))
            answers = SmallestView.of_search(results, record)
            return SearchPresentation(answers, file_name, record.variant, record, plain, plain_metric=answers.metric)
        view = View.of(results, record, showing.p_fa, showing.metric)
        if showing.kind == "roc" and view.roc is None:
            more["roc"] = results.roc(record.name, roc_targets(view.summary), variant=record.variant)
        if showing.kind == "devices":
            metric = view.showing(showing.metric).metric
            p_fa = next(iter(targets_in(metric, view.own_metrics)), None)
            if showing.metric is not None and metric != "p_md" and p_fa is None:
                raise InputError(f"only p_md, and P_MD at a false-alarm rate, are known by device; {metric} is not")
            more["devices"] = results.devices(record.name, variant=record.variant, p_fa=p_fa)
        return SweepPresentation(view, file_name, record.variant, record, plain, more, plain_metric=plain.metric)

    def _chosen(self, showing: Showing, **more: pd.DataFrame) -> View:
        return showing.applied(replace(self.view.showing(showing.metric), **more))  # type: ignore[arg-type]

    def table(self, showing: Showing) -> str:
        table = tables.long_table if showing.long_table else tables.sweep_table
        return table(self._chosen(showing), self.view.false_alarm_target)

    def figure(self, showing: Showing) -> "JournalFigure":
        from mmpgd.figures.chart import chart_figure
        from mmpgd.figures.roc import overview_figure

        view = self._chosen(showing, **self.for_figure)
        if view.summary.empty:
            raise InputError(f"no trial of {view.name} is stored yet")
        if view.shows_roc and showing.kind is None:
            return overview_figure(view, showing)
        return chart_figure(chart_of(view, showing))

    def latex_table(self, showing: Showing) -> str:
        return latex_table(self._chosen(showing), self.table_name(showing), one_column=showing.one_column)

    def pgfplots(self, showing: Showing, name: str) -> str:
        view = self._chosen(showing, **self.for_figure)
        return pgfplots_figure(chart_of(view, showing), name, view.title)

    def table_name(self, showing: Showing) -> str:
        return joined(super().table_name(showing), *_points(showing))

    def figure_name(self, showing: Showing) -> str:
        if showing.kind == "roc":  # it shows no metric
            return joined(self.file_name, *_points(showing), "roc")
        is_default = showing.kind is None or (showing.kind == "curves" and not self._chosen(showing).shows_roc)
        return joined(self.table_name(showing), "" if is_default else str(showing.kind))

    @property
    def data_name(self) -> str:
        """Scripts read these files after a run, so they hold the seed that was shown last."""
        return self.file_name.replace(f"--seed{self.record.seed}", "") if self.record else self.file_name

    def keep_name(self, folder: Path) -> None:
        if self.record and self.plain:
            self.plain.keep(folder, self.record)

    def warn_of_ignored(self, showing: Showing) -> None:
        pass

    def runs(self) -> list[Run]:
        return sweep_runs(self.view, self.record) if self.record else []


@dataclass(frozen=True, eq=False)
class SearchPresentation(SweepPresentation):
    """The answers of a sweep that searches for a smallest value. Its probes are not shown."""

    view: SmallestView

    def _chosen(self, showing: Showing, **more: pd.DataFrame) -> SmallestView:
        if showing.kind not in (None, "curves"):
            raise InputError(f"{self.view.name} searches for a smallest value, so its only kind of figure is curves")
        return showing.applied(self.view)

    def table(self, showing: Showing) -> str:
        return smallest_table(self._chosen(showing))

    def warn_of_ignored(self, showing: Showing) -> None:
        view = self.view
        if showing.metric is not None and metric_name(showing.metric, view.own_metrics) != view.searched:
            logging.getLogger("mmpgd").warning(
                "%s is shown for %s, for which it has searched. Another metric needs another run.",
                view.name,
                view.searched,
            )


def _points(showing: Showing) -> list[str]:
    return [f"{name}{labels.value_text(value, name)}" for name, value in showing.at.items()]
