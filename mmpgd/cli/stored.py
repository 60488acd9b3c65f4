"""The commands that read stored results: ``report``, ``export``, ``paired``, ``drop`` and ``compare``."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from mmpgd import catalogue
from mmpgd.catalogue.results import Results
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.cli.figure_flags import showing_of
from mmpgd.cli.lists import detector_names, names
from mmpgd.publishing.presentation import FORMATS, Presentation, Showing
from mmpgd.publishing.publisher import Publisher
from mmpgd.report.comparison import comparison_page
from mmpgd.report.tables import paired_table
from mmpgd.validation import InputError, find_name


def publisher(folder: Path, options: Namespace) -> Publisher:
    """Return a publisher with the command line's choices."""
    return Publisher(folder, showing_of(options), mlflow=not options.no_mlflow)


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
    variants = (
        one for name in (stored if chosen == "all" else [chosen]) for one in source.variants(name, shown.showing)
    )
    for variant in _shown(variants, shown.publish, shown.showing):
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
    showing = showing_of(options)
    stored = ResultsSummaries(results).variants(options.experiment, showing)
    variants = [one for one in stored if not one.view.summary.empty]
    if not variants:
        raise InputError(f"no trial of {options.experiment} is stored yet")

    def write(variant: Presentation) -> None:
        variant.warn_of_ignored(showing)
        for name in formats:
            print(variant.export(name, showing, folder))

    _shown(reversed(variants), write, showing)
    return 0


def _shown(
    variants: Iterable[Presentation], show: Callable[[Presentation], None], showing: Showing
) -> list[Presentation]:
    """Show each variant that the user's choices fit, and return those. It is an error only if they fit none."""
    shown, refusals = [], []
    for variant in variants:
        try:
            show(variant)
            shown.append(variant)
        except InputError as error:
            if showing.are_default:
                raise
            refusals.append((variant.file_name, error))
    if refusals and not shown:
        raise refusals[-1][1]
    for name, refusal in refusals:
        print(f"{name} is left out: {refusal}", file=sys.stderr)
    return shown


def paired(options: Namespace) -> int:
    """Print the difference of two detectors at each point of every stored variant."""
    results = Results(options.results)
    print(paired_table(results.paired(options.experiment, options.first, options.second, metric=options.metric)))
    return 0


def drop(options: Namespace) -> int:
    """Take detectors off a sweep."""
    labels = detector_names(options.detectors, ())
    Results(options.results).drop(options.experiment, *labels)
    print(f"Taken off {options.experiment}: {', '.join(labels)}. The rows stay, and a run with them shows them again.")
    print(f"'mmpgd report {options.experiment}' makes the table and the figure anew.")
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
