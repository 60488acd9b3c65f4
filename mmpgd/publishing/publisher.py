"""Printing a view's table, saving its figure, and logging both to MLflow.

Drawing and logging take seconds, most of which go into importing matplotlib and MLflow. So each has a ``Stamp`` in the
results folder's ``stamps/``, and is skipped while its output is up to date. The summary is always computed anew.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from mmpgd.figures.settings import drawing_settings
from mmpgd.publishing.presentation import Presentation, Showing, SweepPresentation
from mmpgd.report.exports import write_csv
from mmpgd.report.view import View
from mmpgd.results.reader import Results
from mmpgd.results.records import Record
from mmpgd.runner.progress import say
from mmpgd.system.atomic import atomic_file
from mmpgd.system.garbage import collector_paused
from mmpgd.system.signals import StopRequest
from mmpgd.system.stamps import Stamp
from mmpgd.system.version import code_version
from mmpgd.tracking.mirror import log_runs
from mmpgd.tracking.runs import Run
from mmpgd.tracking.store import Store, embedded_state, experiment_name, import_mlflow, import_sql_store


@dataclass
class Publisher:
    """Shows one results folder. MLflow is only a view, so its failure is noted and stops nothing.

    Args:
        restore: bring a deleted MLflow experiment back.
        unlogged: the experiments that MLflow did not take.
    """

    folder: Path
    showing: Showing = field(default_factory=Showing)
    mlflow: bool = True
    restore: bool = False
    unlogged: list[str] = field(default_factory=list)

    def sweep(self, record: Record) -> View:
        """Show a stored variant of a sweep."""
        shown = SweepPresentation.of(Results(self.folder), record, self.showing)
        self.publish(shown)
        return shown.view

    def publish(self, shown: Presentation) -> None:
        """Print the table, and bring the figure, the CSV files and MLflow up to date."""
        view, file_name = shown.view, shown.data_name
        print(shown.table(self.showing), end="\n\n", flush=True)
        if view.summary.empty:
            return
        with StopRequest() as stop, collector_paused():
            with stop.at_once():
                shown.warn_of_ignored(self.showing)
                shown.keep_name(self.folder)
                files = self._save_figure(shown)
                for suffix, frame in (("", view.summary), ("-curves", view.roc)):
                    if frame is not None:
                        files.append(self.folder / "tables" / f"{file_name}{suffix}.csv")
                        write_csv(frame, files[-1])
            print(f"Figure: {files[0]} (and .pdf)\nTable: {files[2]}", flush=True)
            if not self.mlflow:
                return
            try:
                self._log(view, shown.variant, shown.runs(), files, stop)
                print(f"MLflow: experiment {experiment_name(view.name)}; 'mmpgd ui' opens it\n", flush=True)
            except Exception as error:
                self.unlogged.append(view.name)
                cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
                say(
                    f"Not logged to MLflow: {cause}\n"
                    f"The results are stored. 'mmpgd report {view.name}' logs them later."
                )
            stop.check()

    def imports(self) -> list[Callable[[], object]]:
        """Return functions that import what ``publish`` will need. A run calls them while it waits for Ray to start."""
        return [*([import_mlflow, import_sql_store] if self.mlflow else []), _import_matplotlib]

    def _save_figure(self, shown: Presentation) -> list[Path]:
        view, file_name = shown.view, shown.figure_name(self.showing)
        paths = [self.folder / "figures" / f"{file_name}{suffix}" for suffix in (".png", ".pdf")]
        inputs = code_version(), self.showing, drawing_settings(), _content(view)
        stamp = Stamp(self.folder / "stamps" / f"{file_name}.figure", inputs)
        with contextlib.suppress(OSError):
            if stamp.matches([path.read_bytes() for path in paths]):
                return paths
        from mmpgd.figures.style import rendered

        contents = rendered(shown.figure(self.showing))
        for path in paths:
            with atomic_file(path) as file:
                file.write(contents[path.suffix])
        stamp.write([contents[path.suffix] for path in paths])
        return paths

    def _log(self, view: View, variant: str, runs: list[Run], files: list[Path], stop: StopRequest) -> None:
        charts = [view.showing(self.showing.metric).metric]
        inputs = code_version(), runs, charts, [(path.name, path.read_bytes()) for path in files]
        stamp = Stamp(self.folder / "stamps" / f"{view.name}-{variant}.mlflow", inputs)
        with stop.at_once():
            if stamp.matches(embedded_state(self.folder, view.name, variant)):
                return
            store = Store(self.folder)
        with store.writing():
            is_whole = log_runs(store, view.name, variant, runs, files, charts=charts, between_runs=stop.check)
            if is_whole and (state := embedded_state(self.folder, view.name, variant)):
                stamp.write(state)


def _import_matplotlib() -> None:
    from mmpgd.figures.style import import_backends

    import_backends()


def _content(value: object) -> object:
    """Return a value in a form whose ``repr`` leaves nothing out, as that of a long data frame does."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("split")
    if dataclasses.is_dataclass(value):
        return type(value).__name__, [_content(getattr(value, one.name)) for one in dataclasses.fields(value)]
    return value
