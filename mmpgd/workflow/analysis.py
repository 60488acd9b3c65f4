"""What the notebooks in ``analysis/`` call."""

import os
from functools import partial
from pathlib import Path

import pandas as pd

from mmpgd.figures.curves import paired_figure
from mmpgd.figures.roc import time_figure
from mmpgd.figures.style import Figure
from mmpgd.report import labels
from mmpgd.report.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.results.reader import Results
from mmpgd.sweep.rounding import meant, same
from mmpgd.tracking.mirror import all_runs
from mmpgd.tracking.runs import SWEEP_METRICS
from mmpgd.tracking.store import Store
from mmpgd.validation import InputError, find_name, match_name
from mmpgd.workflow.showing import Showing


class Analysis:
    """Tables and figures of a results folder or, while that is empty, of saved summaries.

    Args:
        results: the folder, as for ``Results``.
        reference: a folder of summaries, such as ``analysis/reference``.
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
        """List the sweeps and studies."""
        return self._tables.names()

    def summary(self, name: str) -> pd.DataFrame:
        """Return the table. Of several variants, it is the unmodified one, or else the latest."""
        return self._tables.view(name).summary

    def figure(self, name: str, *, one_column: bool = False, metric: str | None = None) -> Figure:
        """Return the figure that ``mmpgd report`` saves, of the sweep's own metric or another."""
        return Showing(one_column=one_column, metric=metric).figure(self._tables.view(name))

    def paired(self, name: str, first: str, second: str) -> pd.DataFrame:
        """Return P_MD(first) − P_MD(second) on the same trials, without the fields that never vary."""
        table = self._tables.paired(name, first, second)
        return table.drop(columns=[field for field in labels.scenario_fields(table) if table[field].nunique() == 1])

    def paired_figure(self, name: str, first: str, second: str) -> Figure:
        """Draw that difference along the sweep's axis."""
        view = self._tables.view(name)
        table = self._tables.paired(name, first, second)
        table = table.assign(first=table["first"].map(view.titled), second=table["second"].map(view.titled))
        return paired_figure(table, view.axis or str(table.columns[0]), view.panels)

    def time_figure(self, name: str, **point: object) -> Figure:
        """Draw P_MD against solver time, at the first point that has these fields' values."""
        view = self._tables.view(name).for_drawing()
        rows = view.summary
        for field, value in point.items():
            column, wanted = match_name("scenario field", field, labels.scenario_fields(rows)), meant([value])[0]
            rows = rows[rows[column].map(partial(same, wanted)).astype(bool)]
        if rows.empty:
            raise InputError(f"{name} has no trials at {labels.plain_setting(point)}")
        return time_figure(next(labels.by_panel(rows, labels.scenario_fields(rows)))[1], view.remark)

    def mlflow_metric(self, name: str, metric: str = "p_md") -> pd.DataFrame:
        """Return a metric from MLflow, with a row per run and a column per step. It is empty if nothing is logged."""
        folder = self._stored.results.folder
        if not (folder / "mlflow.db").exists() and not os.environ.get("MLFLOW_TRACKING_URI"):
            return pd.DataFrame()
        store, name = Store(folder), find_name(name, self.names()) or name
        metric = find_name(metric, SWEEP_METRICS) or metric
        found = store.client.get_experiment_by_name(store.experiment_name(name))
        runs = all_runs(store, [found.experiment_id]) if found else []
        values = [{m.step: m.value for m in store.client.get_metric_history(run.info.run_id, metric)} for run in runs]
        return pd.DataFrame(values, index=[run.info.run_name for run in runs]).sort_index().sort_index(axis=1)
