"""Tables and figures of stored results, for the notebooks in ``analysis/``."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from mmpgd.catalogue.results import Results
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.figures.chart import chart_figure
from mmpgd.figures.style import JournalFigure
from mmpgd.publishing.presentation import Showing
from mmpgd.report import labels
from mmpgd.report.kinds.curves import paired_chart
from mmpgd.report.kinds.parts import varying
from mmpgd.tracking.mirror import all_runs, values_by_step
from mmpgd.tracking.runs import SWEEP_METRICS, logged_name
from mmpgd.tracking.store import Store
from mmpgd.validation import find_name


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

    def figure(
        self,
        name: str,
        *,
        kind: str | None = None,
        metric: str | None = None,
        detectors: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        at: Mapping[str, object] | None = None,
        seed: int | None = None,
        log_x: bool | None = None,
        target: float | None = None,
        one_column: bool = False,
        caption: bool = True,
    ) -> JournalFigure:
        """Return a matplotlib figure. Without choices, it is the one that ``mmpgd report`` saves.

        Its ``savefig`` writes a PDF or a PNG, and for a name that ends in ``.tex``, a pgfplots figure.

        Args:
            name: the sweep or the study.
            kind: ``"curves"`` along the axis, the ``"roc"``, a ``"heat-map"`` over two fields, the metric against the
                ``"time"``, or the distribution of miss rates over ``"devices"``. The default is the curves. A sweep
                without an axis has four panels, with the ROC and the times.
            metric: the metric to draw. The default is the sweep's own.
            detectors: the labels of those to draw, in the order of the legend.
            labels: names for the legend, such as ``{"mine": "Proposed"}``. They are plain text, and may hold Greek.
            at: values of fields, such as ``{"snr_db": 0}``. Only the points that have them are drawn.
            seed: of the variant to draw, if the sweep has run with several.
            log_x: whether the horizontal axis is logarithmic. By default it is if the grid is.
            target: the level of a heat map's contour. For a rate of errors, the default is 0.01.
            one_column: whether to stack the panels, for one column of a journal's page.
            caption: whether to print the caption below the panels. The figure's ``caption`` has its text either way.

        Raises:
            InputError: if the sweep has no such detector, point or seed, or its grid does not suit the kind.

        Examples:
            This saves two detectors' curves for a manuscript::

                figure = Analysis().figure("snr", detectors=["mine", "cwo"], labels={"mine": "Proposed"})
                figure.savefig("snr.pdf")
        """
        showing = Showing(
            kind=kind,
            metric=metric,
            detectors=detectors,
            labels=labels or {},
            at=at or {},
            seed=seed,
            log_x=log_x,
            target=target,
            one_column=one_column,
            caption=caption,
        )
        shown = self._tables.presentation(name, showing)
        shown.warn_of_ignored(showing)
        figure = shown.figure(showing)
        figure.as_latex = partial(shown.pgfplots, showing)
        return figure

    def paired(self, name: str, first: str, second: str, *, metric: str = "p_md") -> pd.DataFrame:
        """Return one detector's metric minus another's on the same trials, with its 95% interval, for each point.

        The arguments are those of ``Results.paired``. The fields that never vary are left out.
        """
        table = self._tables.paired(name, first, second, metric)
        return table.drop(columns=[field for field in labels.scenario_fields(table) if table[field].nunique() <= 1])

    def paired_figure(self, name: str, first: str, second: str, *, metric: str = "p_md") -> JournalFigure:
        """Draw the difference that ``paired`` returns, along the sweep's axis."""
        view = self._tables.presentation(name, Showing(metric=metric)).view.showing(metric)
        return chart_figure(paired_chart(view, self._tables.paired(name, first, second, metric)))

    def time_figure(self, name: str, **point: object) -> JournalFigure:
        """Draw each detector's P_MD against its time, at one point.

        Args:
            name: the sweep.
            **point: values of scenario fields, such as ``snr_db=0``. The first point that has them is drawn.

        Raises:
            InputError: if the sweep has no such point.
        """
        view = Showing(at=point).applied(self._tables.view(name))
        first = {field: view.summary[field].iloc[0] for field in varying(view, view.grid_columns)}
        return self.figure(name, kind="time", metric="p_md", at=point | first)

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
