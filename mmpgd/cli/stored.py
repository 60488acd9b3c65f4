"""The commands that read stored results: ``report``, ``export``, ``paired`` and ``compare``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mmpgd import catalogue
from mmpgd.catalogue.results import Results
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.cli.lists import names
from mmpgd.publishing.presentation import Showing
from mmpgd.publishing.publisher import Publisher
from mmpgd.report.comparison import comparison_page
from mmpgd.report.exports import FORMATS
from mmpgd.report.tables import paired_table
from mmpgd.validation import InputError, find_name


def publisher(folder: Path, options: Namespace) -> Publisher:
    """Return a publisher with the command line's choices."""
    showing = Showing(
        one_column=options.one_column,
        long_table=options.long_table,
        metric=options.metric,
        p_fa=tuple(options.p_fa),
    )
    return Publisher(folder, showing, mlflow=not options.no_mlflow)


def report(options: Namespace) -> int:
    """Show every stored variant of an experiment."""
    results = Results(options.results)
    print(f"Results: {results.folder}", flush=True)
    source, other = ResultsSummaries(results), catalogue.stored_as(results, options.experiment)
    stored, shown, passed = source.names(), publisher(results.folder, options), True
    chosen = other.stored_name(results) if other else find_name(options.experiment, [*stored, "all"])
    if not stored or chosen is None:
        raise InputError(
            f"{results.folder} has no results of {options.experiment!r} (it has: {', '.join(stored) or 'nothing'})"
        )
    for name in stored if chosen == "all" else [chosen]:
        for variant in source.variants(name, shown.showing):
            shown.publish(variant)
            passed &= variant.passes_check() and not variant.has_failed_trials()
    if shown.unlogged:
        raise InputError(
            f"MLflow did not take {', '.join(dict.fromkeys(shown.unlogged))}. Use --no-mlflow to do without it."
        )
    return int(not passed)


def export(options: Namespace) -> int:
    """Write every stored variant of a sweep in the chosen formats."""
    results, formats = Results(options.results), names("format", options.formats or FORMATS, FORMATS)
    folder = Path(options.output).expanduser().resolve() if options.output else results.folder / "exports"
    showing = Showing(metric=options.metric, p_fa=tuple(options.p_fa))
    stored = ResultsSummaries(results).variants(options.experiment, showing)
    variants = [one for one in stored if not one.view.summary.empty]
    if not variants:
        raise InputError(f"no trial of {options.experiment} is stored yet")
    taken = set()
    for variant in reversed(variants):
        if variant.file_name in taken:  # a script gives all its variants one file name
            variant = replace(variant, file_name=f"{variant.view.name}-{variant.variant}")
        taken.add(variant.file_name)
        for name in formats:
            print(variant.export(name, showing, folder))
    return 0


def paired(options: Namespace) -> int:
    """Print the difference of two detectors at each point of every stored variant."""
    results = Results(options.results)
    print(paired_table(results.paired(options.experiment, options.first, options.second, metric=options.metric)))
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
