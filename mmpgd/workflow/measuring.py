"""Running the convergence and runtime studies, and showing them."""

from collections.abc import Mapping
from typing import Any

from mmpgd.experiments.wang.studies import Study, race_seconds
from mmpgd.numerics.native import one_thread
from mmpgd.report.tables import evaluators_agree
from mmpgd.report.view import View
from mmpgd.results.measurements import Measurements
from mmpgd.runner.driver import Placement, check_fits
from mmpgd.runner.progress import Progress, say
from mmpgd.sweep.entry import Entry
from mmpgd.system.locks import locked
from mmpgd.system.signals import StopRequest
from mmpgd.workflow.publishing import Publisher


def run_study(
    study: Study,
    publisher: Publisher,
    *,
    values: Mapping[str, Any],
    seed: int,
    trials: int | None,
    limit_gb: float | None,
) -> bool:
    """Measure what is missing, in this process, and show the study. Return whether its own check has passed."""
    points, file_name = study.points(values, seed), study.file_name(values, seed)
    for point in points:
        check_fits(
            point, [Entry.of(name) for name in study.detectors], Placement(serial=True, memory_limit_gb=limit_gb)
        )
    print(f"Results: {publisher.folder}", flush=True)
    store = Measurements(publisher.folder, file_name)
    with locked(publisher.folder), StopRequest() as stop, one_thread():
        wanted = [(trial, point) for point, (_, default) in points.items() for trial in range(trials or default)]
        missing = sorted((pair for pair in wanted if not store.has(pair[1], pair[0])), key=lambda pair: pair[0])
        say(f"{study.name}: measuring {len(missing)} trials in this process." if missing else "Nothing to compute.")
        if missing and study.name == "runtime":
            minutes = race_seconds([point for _, point in missing]) / 60
            say(f"That will take about {minutes:.1f} minutes; keep the machine idle. It can be stopped, and resumes.")
        progress = Progress(len(missing))
        try:
            for trial, point in missing:
                with stop.at_once():
                    rows = study.measure(point, trial)
                store.save(point, trial, [row | {"parts": points[point][0]} for row in rows])
                progress.advance()
        finally:
            progress.close()
    return report_study(study, file_name, publisher)


def report_study(study: Study, file_name: str, publisher: Publisher) -> bool:
    """Show a stored study. Return whether its own check has passed."""
    view = View(study.name, study.title, None, [], study.summarise(Measurements(publisher.folder, file_name).frame()))
    publisher.study(view, file_name)
    return study.name != "runtime" or evaluators_agree(view.summary)
