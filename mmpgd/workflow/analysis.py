"""Tables and figures of stored results, for the notebooks in ``analysis/``."""

import os
from functools import partial
from pathlib import Path

import pandas as pd

from mmpgd.catalogue.results import Results
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.figures.curves import paired_figure
from mmpgd.figures.roc import time_figure
from mmpgd.figures.style import Figure
from mmpgd.publishing.presentation import Showing
from mmpgd.report import labels
from mmpgd.sweep.rounding import meant, same
from mmpgd.tracking.mirror import all_runs, values_by_step
from mmpgd.tracking.runs import SWEEP_METRICS, logged_name
from mmpgd.tracking.store import Store
from mmpgd.validation import InputError, find_name, match_name


class Analysis:
    """The tables and figures of a results folder, as objects that a notebook can show.

    It only reads what is stored. It computes no trial, and saves no figure.

    Args:
        results: the results folder, as for ``Results``.
        reference: a folder of saved summaries, such as ``analysis/reference``. It is used in place of the results
            folder while that is empty.

    Examples:
        >>> Analysis("a-new-folder").names()
        []
    """

    def __init__(
        self, results: str | os.PathLike[str] | None = None, *, reference: str | os.PathLike[str] | None = None
    ) -> None:
        self._stored = ResultsSummaries(Results(results))
        use_reference = reference is not None and not self._stored.names()
        self._tables = CsvSummaries(Path(reference or "")) if use_reference else self._stored
        self._source = f"the reference summaries in {reference}" if use_reference else str(self._stored.results.folder)

    def __repr__(self) -> str:
        return f"Analysis of {self._source}: {', '.join(self.names()) or 'nothing yet'}"

    def names(self) -> list[str]:
        """Return the names of the stored sweeps and studies."""
        return self._tables.names()

    def summary(self, name: str) -> pd.DataFrame:
        """Return a sweep's summary, with a row for each point and detector.

        If the sweep has several variants, this is the unmodified one, or else the one that ran last.
        """
        return self._tables.view(name).summary

    def figure(self, name: str, *, one_column: bool = False, metric: str | None = None) -> Figure:
        """Return the matplotlib figure that ``mmpgd report`` saves.

        Args:
            name: the sweep or the study.
            one_column: whether to stack the panels, for one column of a journal's page.
            metric: the metric to draw. The default is the sweep's own.
        """
        showing = Showing(one_column=one_column, metric=metric)
        return self._tables.presentation(name, showing).figure(showing)

    def paired(self, name: str, first: str, second: str, *, metric: str = "p_md") -> pd.DataFrame:
        """Return one detector's metric minus another's on the same trials, with its 95% interval, for each point.

        The arguments are those of ``Results.paired``. The fields that never vary are left out.
        """
        table = self._tables.paired(name, first, second, metric)
        return table.drop(columns=[field for field in labels.scenario_fields(table) if table[field].nunique() <= 1])

    def paired_figure(self, name: str, first: str, second: str, *, metric: str = "p_md") -> Figure:
        """Draw the difference that ``paired`` returns, along the sweep's axis."""
        view = self._tables.presentation(name, Showing(metric=metric)).view.showing(metric)
        table = self._tables.paired(name, first, second, metric)
        table = table.assign(first=table["first"].map(view.titled), second=table["second"].map(view.titled))
        # An option whose values the two labels name is no longer a part of the grid.
        grid = [field for field in (view.axis, *view.panels) if field and table[field].notna().all()]
        axis = grid.pop(0) if view.axis and grid else str(table.columns[0])
        return paired_figure(table, axis, grid, view.metric_title())

    def time_figure(self, name: str, **point: object) -> Figure:
        """Draw each detector's P_MD against its time, at one point.

        Args:
            name: the sweep.
            **point: values of scenario fields, such as ``snr_db=0``. The first point that has them is drawn.

        Raises:
            InputError: if the sweep has no such point.
        """
        view = self._tables.view(name).for_drawing()
        rows = view.summary
        for field, value in point.items():
            column, wanted = match_name("scenario field", field, labels.scenario_fields(rows)), meant([value])[0]
            rows = rows[rows[column].map(partial(same, wanted)).astype(bool)]
        if rows.empty:
            raise InputError(f"{name} has no trials at {labels.plain_setting(point)}")
        return time_figure(next(labels.by_panel(rows, labels.scenario_fields(rows)))[1], view.remark)

    def mlflow_metric(self, name: str, metric: str = "p_md") -> pd.DataFrame:
        """Read a sweep's metric back from MLflow, with a row for each run and a column for each step.

        The table is empty if nothing has been logged. In the standard benchmark, the steps count the set-ups.
        """
        folder = self._stored.results.folder
        if not (folder / "mlflow.db").exists() and not os.environ.get("MLFLOW_TRACKING_URI"):
            return pd.DataFrame()
        store, name = Store(folder), find_name(name, self.names()) or name
        metric = logged_name(find_name(metric, SWEEP_METRICS) or metric)
        found = store.client.get_experiment_by_name(store.experiment_name(name))
        runs = all_runs(store, [found.experiment_id]) if found else []
        values = [values_by_step(store, run, metric) for run in runs]
        return pd.DataFrame(values, index=[run.info.run_name for run in runs]).sort_index().sort_index(axis=1)
