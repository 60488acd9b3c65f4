"""The commands that read stored results: ``report``, ``export`` and ``compare``."""

from argparse import Namespace
from pathlib import Path

from mmpgd.cli.lists import names
from mmpgd.experiments.wang.studies import STUDIES
from mmpgd.report.comparison import comparison_page
from mmpgd.report.exports import FORMATS
from mmpgd.report.standard import StandardView
from mmpgd.report.standard_latex import STANDARD_FORMATS
from mmpgd.report.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.report.view import View
from mmpgd.results.measurements import Measurements
from mmpgd.results.reader import Results
from mmpgd.results.records import Records
from mmpgd.results.standard import StandardResults
from mmpgd.validation import InputError, find_name
from mmpgd.workflow.measuring import report_study
from mmpgd.workflow.publishing import Publisher
from mmpgd.workflow.showing import Showing
from mmpgd.workflow.standard import publish_standard


def publisher(folder: Path, options: Namespace) -> Publisher:
    """Return a publisher with the command line's choices."""
    showing = Showing(
        one_column=options.one_column,
        long_table=options.long_table,
        metric=options.metric,
        false_alarm_target=options.p_fa,
    )
    return Publisher(folder, showing, mlflow=not options.no_mlflow)


def report(options: Namespace) -> int:
    """Show every stored variant of an experiment."""
    results = Results(options.results)
    print(f"Results: {results.folder}", flush=True)
    stored = sorted({*ResultsSummaries(results).names(), *results.sweeps()})
    shown, passed = publisher(results.folder, options), True
    standard = StandardResults.named(results, options.experiment)
    chosen = standard.name if standard else find_name(options.experiment, [*stored, "all"])
    if not stored or chosen is None:
        raise InputError(
            f"{results.folder} has no results of {options.experiment!r} (it has: {', '.join(stored) or 'nothing'})"
        )
    for name in stored if chosen == "all" else [chosen]:
        if name in STUDIES:
            for file_name in Measurements.file_names(results.folder, name):
                passed &= report_study(STUDIES[name], file_name, shown)
        elif standard := StandardResults.named(results, name):
            passed &= not publish_standard(standard, shown).summary["failures"].any()
        else:
            for record in Records(results.folder).load(name):
                passed &= not shown.sweep(record).summary["failures"].any()
    if shown.unlogged:
        raise InputError(
            f"MLflow did not take {', '.join(dict.fromkeys(shown.unlogged))}. Use --no-mlflow to do without it."
        )
    return int(not passed)


def export(options: Namespace) -> int:
    """Write every stored variant of a sweep in the chosen formats."""
    results, formats = Results(options.results), names("format", options.formats or FORMATS, FORMATS)
    options.experiment = find_name(options.experiment, [*results.sweeps(), *STUDIES]) or options.experiment
    if options.experiment in STUDIES:
        raise InputError(
            f"export takes Monte Carlo sweeps. The table of {options.experiment} is in {results.folder / 'tables'}"
        )
    results.variants(options.experiment)
    folder = Path(options.output).expanduser().resolve() if options.output else results.folder / "exports"
    views: dict[str, View] = {}
    for record in reversed(Records(results.folder).load(options.experiment)):
        is_taken = record.file_name in views  # a script gives all its variants one file name
        views[f"{record.name}-{record.variant}" if is_taken else record.file_name] = View.of(results, record)
    writers = FORMATS
    if standard := StandardResults.named(results, options.experiment):
        views, writers = {standard.name: StandardView.of_benchmark(standard)}, STANDARD_FORMATS
    if all(view.summary.empty for view in views.values()):
        raise InputError(f"no trial of {options.experiment} is stored yet")
    for file_name, view in views.items():
        for ending, write in (writers[name] for name in formats if not view.summary.empty):
            write(view.showing(options.metric), folder / f"{file_name}{ending}")
            print(folder / f"{file_name}{ending}")
    return 0


def compare(options: Namespace) -> int:
    """Print the comparison with the paper."""
    source = CsvSummaries(Path(options.summaries)) if options.summaries else ResultsSummaries(Results(options.results))
    tables = {name: table for name, table in source.papers_tables(options.seed).items() if len(table)}
    if not tables:
        where = options.summaries or Results(options.results).folder
        raise InputError(f"{where} has no results at the paper's points with seed {options.seed}")
    print(comparison_page(tables, options.seed), end="")
    return 0
