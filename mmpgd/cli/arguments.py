"""Every command's options."""

import argparse
import contextlib
import math
from collections.abc import Callable
from decimal import Decimal

from mmpgd.files.containers import SIZE_LIMIT_GB
from mmpgd.metrics import NAMES
from mmpgd.scenarios import SCENARIOS
from mmpgd.system.version import VERSION
from mmpgd.validation import InputError, match_name


def main_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mmpgd``."""
    parser = argparse.ArgumentParser(
        prog="mmpgd",
        description="Activity detection for massive-MIMO random access with near- and far-field devices.",
        epilog="Exit status: 0 done, 1 some trials failed, 2 bad input. Try: mmpgd run exp8 --trials 20",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mmpgd {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
        )
        added.set_defaults(handler=handler)
        return added

    command("list", "listing.everything", "describe the experiments, detectors, scenarios and metrics")

    run = command("run", "run.run", "compute what is missing, print the table, save the figure and log to MLflow")
    run.add_argument(
        "experiment",
        help="a name from 'mmpgd list', 'all', or a new name together with --axis, --smallest or --scenario",
    )
    _run_options(run)

    report = command("report", "stored.report", "make the table, figure and MLflow runs from stored rows alone")
    report.add_argument("experiment", help="a stored sweep or study, or 'all'")
    _showing_options(report)
    _figure_options(report, is_stored=True)

    export = command("export", "stored.export", "write a summary as CSV, .mat, a LaTeX table and a pgfplots figure")
    export.add_argument("experiment", help="a stored sweep")
    export.add_argument("--formats", action="append", metavar="A,B", help="default: csv,mat,latex,pgfplots")
    export.add_argument("--output", metavar="DIR", help="default: exports/ in the results folder")
    _metric_option(export)
    _p_fa_option(export)
    _figure_options(export, is_stored=True)
    _results_option(export)

    paired = command("paired", "stored.paired", "print one detector's metric minus another's, on the same trials")
    paired.add_argument("experiment", help="a stored sweep")
    paired.add_argument("first", help="a detector; it may name a value of a swept option, as in cwo:sweeps=5")
    paired.add_argument("second", help="the detector whose metric is subtracted")
    paired.add_argument("--metric", default="p_md", metavar="NAME", help="such as p_md_at_0.001; default: %(default)s")
    _results_option(paired)

    drop = command("drop", "stored.drop", "take detectors off a sweep's tables and figures; their rows stay")
    drop.add_argument("experiment", help="a stored sweep, or 'standard'")
    drop.add_argument("detectors", nargs="+", metavar="detector", help="its label, as the table shows it")
    _results_option(drop)

    compare = command("compare", "stored.compare", "compare results with the paper's values and trends, in Markdown")
    compare.add_argument(
        "--summaries", metavar="DIR", help="compare saved summaries instead, such as analysis/reference"
    )
    compare.add_argument("--seed", type=_whole(0), default=0, metavar="N", help="default: 0")
    _results_option(compare)

    ui = command("ui", "servers.ui", "open the MLflow UI on these results")
    ui.add_argument("--port", type=_whole(1), help="default: 5000, or any free one")
    _results_option(ui)

    head = command("head", "servers.head", "start a Ray head in this folder, for 'ray job submit'")
    head.add_argument(
        "--workers", type=_whole(0), metavar="N", help="cores that the head itself computes on; default: all"
    )
    head.add_argument(
        "--node-ip-address", metavar="IP", help="let other nodes join at this address; default: loopback only"
    )
    head.add_argument("--port", type=_whole(1), default=6379, help="default: %(default)s")
    head.add_argument("--dashboard-port", type=_whole(1), default=8265, metavar="PORT", help="default: %(default)s")
    head.add_argument(
        "--client-port", type=_whole(1), metavar="PORT", help="for ray://; default: 10001, or any free one"
    )

    detect = command(
        "detect", "observation.detect", "detect the active devices in a NumPy, MATLAB, Octave or HDF5 file"
    )
    detect.add_argument("file")
    detect.add_argument(
        "--detector", default="mm-pgd", metavar="NAME", help="default: %(default)s; amp-robust suits more files"
    )
    detect.add_argument(
        "--threshold", type=_number(), metavar="X", help="declare the scores above this, even if K is given"
    )
    detect.add_argument(
        "--layout", action="append", default=[], metavar="ARRAY=AXES", help="settle ambiguous axes: mean=MN"
    )
    detect.add_argument(
        "--size-limit", type=_number(), default=SIZE_LIMIT_GB, metavar="GB", help="per array; default: 2"
    )
    detect.add_argument(
        "--json", action="store_true", help='print {"active": [...], "scores": [...]}, a line per observation'
    )
    _time_limit_option(detect)

    sample = command("sample", "sample.sample", "write a sample .npz or .mat file to start from")
    sample.add_argument("file")
    sample.add_argument("--observations", type=_whole(1), metavar="T", help="the slots of one cell; default: 1")
    sample.add_argument("--scenario", type=_scenario, metavar="NAME", help="as for 'mmpgd run'")
    sample.add_argument("--set", action="append", default=[], metavar="FIELD=V", help="such as max_delay=2")
    sample.add_argument("--seed", type=_whole(0), default=0, metavar="N", help="default: 0")
    sample.add_argument("--trial", type=_whole(0), default=0, metavar="N", help="default: 0")

    benchmark = command("benchmark", "listing.benchmark", "time the evaluators and detectors on one thread")
    benchmark.add_argument("--trials", type=_whole(1), default=10, metavar="N", help="default: %(default)s")
    benchmark.add_argument(
        "--parts",
        action="append",
        metavar="A,B",
        help="default: evaluators,detectors,scaling,growth; also: corners, sizes",
    )
    return parser


def job_parser(name: str) -> argparse.ArgumentParser:
    """Return the parser of a job script."""
    parser = argparse.ArgumentParser(description=f"Run {name}, with the options of 'mmpgd run'.", allow_abbrev=False)
    parser.set_defaults(handler="run.run")
    _run_options(parser)
    return parser


def _run_options(parser: argparse.ArgumentParser) -> None:
    what = parser.add_argument_group("what to compute")
    what.add_argument("--trials", type=_whole(1), metavar="N", help="per point; default: the experiment's, mostly 1000")
    what.add_argument(
        "--detectors", action="append", metavar="A,B", help="such as mm-pgd,mm-pgd:iterations=50,cwo,mine.m"
    )
    what.add_argument("--scenario", type=_scenario, metavar="NAME", help=f"{', '.join(SCENARIOS)}, or a .m file")
    what.add_argument("--seed", type=_whole(0), metavar="N", help="default: 0")
    what.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="FIELD=V[,V...]",
        help="replace a field's value or axis; several values of another field make panels",
    )
    what.add_argument(
        "--axis",
        action="append",
        default=[],
        metavar="FIELD=V,V...",
        help="sweep this field, or an option such as mm-pgd.iterations; a grid is a list, or start:step:stop; "
        "further fields make panels; fields move together as in 'n_devices,pilot_length=(100,25),(200,50)'",
    )
    what.add_argument(
        "--smallest",
        metavar="FIELD=LOW:HIGH",
        help="search for the smallest value at which --metric is at most --target; LOW:STEP:HIGH tries only those",
    )
    what.add_argument(
        "--until-misses", type=_whole(1), metavar="N", help="stop a point once every detector has missed N"
    )
    what.add_argument(
        "--until-width", type=_number(), metavar="X", help="stop a point once every 95%% interval is this narrow"
    )
    what.add_argument(
        "--recompute",
        action="append",
        default=[],
        metavar="A,B",
        help="compute these detectors or metrics again, though stored",
    )
    what.add_argument(
        "--no-check",
        action="store_true",
        help="trust the stored rows of your own code, and the workers' rows, without computing a few of them again",
    )
    what.add_argument(
        "--replay", metavar="POINT:TRIAL:DETECTOR", help="run one trial in this process, and store nothing"
    )
    where = parser.add_argument_group("where to compute")
    where.add_argument(
        "--workers", type=_whole(1), metavar="N", help="the most trials at a time; default: one per core"
    )
    where.add_argument("--serial", action="store_true", help="in this process, without Ray; for a debugger")
    where.add_argument(
        "--address",
        metavar="ADDRESS",
        help="a running Ray cluster: HOST:6379 or 'auto' on one of its nodes, ray://HOST:10001 from elsewhere",
    )
    where.add_argument(
        "--batch",
        type=_batch,
        default=1,
        metavar="N|auto",
        help="trials in one Ray task; auto: about a second's worth; default: 1",
    )
    where.add_argument("--memory-limit", type=_number(), metavar="GB", help="per worker; default: memory over workers")
    _time_limit_option(where)
    _showing_options(parser)
    _figure_options(parser, is_stored=False)


def _showing_options(parser: argparse.ArgumentParser) -> None:
    _results_option(parser)
    parser.add_argument("--no-mlflow", action="store_true", help="do not log to MLflow")
    _metric_option(parser)
    parser.add_argument(
        "--long-table", action="store_true", help="print a line per point and detector, with the 95%% interval"
    )
    _p_fa_option(parser)


def _figure_options(parser: argparse.ArgumentParser, *, is_stored: bool) -> None:
    """Where nothing is computed, ``--detectors`` and ``--seed`` choose among the stored ones."""
    add = parser.add_argument_group("the figure").add_argument
    add("--kind", help="curves, roc, heat-map, time or devices; default: curves, or without an axis the ROC and times")
    names = ["--detectors"] * is_stored + ["--show"]
    add(*names, dest="show", action="append", metavar="A,B", help="show only these detectors, in this order")
    add("--label", action="append", default=[], metavar="DETECTOR=TEXT", help="its name in the legend; repeat the flag")
    add("--at", action="append", default=[], metavar="FIELD=V", help="show only the points that have this value")
    add("--log-x", action=argparse.BooleanOptionalAction, help="a logarithmic horizontal axis; default: as the grid is")
    add("--target", type=_number(), metavar="X", help="that of --smallest, or a heat map's contour (by default 0.01)")
    add("--one-column", action="store_true", help="stack the panels in one 3.5-inch column")
    add("--no-caption", action="store_true", help="leave the caption out of the PNG and the PDF")
    if is_stored:
        add("--seed", dest="shown_seed", type=_whole(0), metavar="N", help="show only this seed; default: each")


def _p_fa_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--p-fa",
        type=_rates,
        action="extend",
        default=[],
        metavar="X[,X...]",
        help="add P_MD at these false-alarm rates; the first is shown along an axis, and marked on a ROC (else 0.01)",
    )


def _metric_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metric",
        metavar="NAME",
        help=f"what the table and the figure show: {', '.join(NAMES)} or at another P_FA, or a script's own; "
        "default: mostly p_md",
    )


def _results_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--results", metavar="DIR", help="default: $MMPGD_RESULTS, else ./results")


def _time_limit_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--time-limit",
        type=_number(0),
        metavar="SECONDS",
        help="fail a call of your own detector after so many seconds",
    )


def _batch(text: str) -> int | str:
    try:
        return "auto" if text.lower() == "auto" else _whole(1)(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"must be 'auto' or a whole number of at least 1, not {text!r}") from None


def _rates(text: str) -> list[float]:
    try:
        return [_number(0, 1)(word) for word in text.strip("[] ").replace(",", " ").split() or [text]]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be rates such as 1e-2,1e-3, not {text!r}") from None


def _scenario(text: str) -> str:
    try:
        return text.strip() if text.strip().lower().endswith(".m") else match_name("scenario", text, SCENARIOS)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        with contextlib.suppress(ArithmeticError):
            value = Decimal(text)  # exact, where a float would change a long seed
            if least <= value < 2**63 and value == int(value):
                return int(value)
        raise argparse.ArgumentTypeError(f"must be a whole number from {least} to 2**63 - 1, not {text!r}")

    return parse


def _number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not (math.isfinite(value := float(text.replace("−", "-"))) and low <= value <= high):
            raise argparse.ArgumentTypeError(f"must be finite and between {low:g} and {high:g}, not {text!r}")
        return value

    return number
