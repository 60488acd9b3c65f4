"""Printing a view's table, saving its figure, and logging both to MLflow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from mmpgd.figures import style
from mmpgd.report.exports import write_csv
from mmpgd.report.view import View
from mmpgd.results.reader import Results
from mmpgd.results.records import Record
from mmpgd.runner.progress import say
from mmpgd.system.signals import StopRequest
from mmpgd.tracking.mirror import log_runs
from mmpgd.tracking.runs import Run, study_runs, sweep_runs
from mmpgd.tracking.store import Store
from mmpgd.workflow.showing import Showing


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
        view = View.of(Results(self.folder), record, self.showing.false_alarm_target)
        self._publish(view, record.stem, record.variant, lambda: sweep_runs(view, record))
        return view

    def study(self, view: View, stem: str) -> None:
        """Show a study."""
        self._publish(view, stem, stem, lambda: study_runs(view.summary))

    def _publish(self, view: View, stem: str, variant: str, runs: Callable[[], list[Run]]) -> None:
        print(self.showing.table(view), end="\n\n", flush=True)
        if view.summary.empty:
            return
        with StopRequest() as stop:
            with stop.at_once():
                files = [*style.save(self.showing.figure(view), self.folder / "figures" / stem)]
                for suffix, frame in (("", view.summary), ("-curves", view.roc)):
                    if frame is not None:
                        files.append(self.folder / "tables" / f"{stem}{suffix}.csv")
                        write_csv(frame, files[-1])
            print(f"Figure: {files[0]} (and .pdf)\nTable: {files[2]}", flush=True)
            if not self.mlflow:
                return
            try:
                with stop.at_once():
                    store = Store(self.folder)
                log_runs(store, view.name, variant, runs(), files, restore=self.restore, between_runs=stop.check)
                print(f"MLflow: experiment {store.experiment_name(view.name)}; 'mmpgd ui' opens it\n", flush=True)
            except Exception as error:
                self.unlogged.append(view.name)
                cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
                say(
                    f"Not logged to MLflow: {cause}\n"
                    f"The results are stored. 'mmpgd report {view.name}' logs them later."
                )
            stop.check()
