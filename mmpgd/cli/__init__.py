"""The command line: parse arguments, call the library, print.

Each command's module is imported only when it runs, so that ``--help`` is quick.
"""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from mmpgd.cli.arguments import job_parser, main_parser
from mmpgd.cli.normalizing import normalized
from mmpgd.sweep.definition import Sweep
from mmpgd.system import invocation
from mmpgd.system.garbage import collector_paused
from mmpgd.system.output import any_text_printable
from mmpgd.validation import InputError

if TYPE_CHECKING:
    from mmpgd.publishing.experiment import Experiment


@any_text_printable()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``mmpgd``, and return its exit status: 0 done, 1 some trials failed, 2 bad input, 128 + a signal."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    options = main_parser().parse_args(normalized(given, has_command=True))
    options.command_line = ["mmpgd", *given]
    return _dispatch(options)


@any_text_printable()
def job(sweep: "Sweep | Experiment | str", arguments: Sequence[str] | None = None) -> NoReturn:
    """Make a script into a command that runs one sweep, with all the options of ``mmpgd run``. Then exit.

    The script can be run with Python, or be given to ``ray job submit``, where it uses the job's own cluster. It
    computes the missing trials, prints the table, saves the figure and logs to MLflow. To get the summary back in a
    program that goes on, call ``mmpgd.run`` instead.

    Args:
        sweep: a ``Sweep``, what ``mmpgd.experiment`` returns, or the name of an experiment, such as ``"exp8"``.
        arguments: the options, such as ``["--trials", "20"]``. By default they are those of the script's command line.

    Raises:
        SystemExit: always. The status is 0 if all is done, 1 if some trials failed, 2 after bad input or a failure of
            the cluster, and 128 plus the signal's number if a signal stopped the run.

    Examples:
        After these lines in ``snr.py``, ``python snr.py --trials 20 --serial`` runs the sweep::

            import mmpgd

            if __name__ == "__main__":
                mmpgd.job(mmpgd.Sweep(name="snr", axis={"snr_db": [-10, 0, 10]}, detectors=["mm-pgd", "cwo"]))
    """
    given = list(sys.argv[1:] if arguments is None else arguments)
    parser = job_parser(sweep if isinstance(sweep, str) else sweep.name)
    options = parser.parse_args(normalized(given, has_command=False))
    options.experiment, options.command_line = sweep, ["python", sys.argv[0], *given]
    sys.exit(_dispatch(options))


def _dispatch(options: argparse.Namespace) -> int:
    atexit.register(gc.freeze)  # or Python ends by searching all the libraries' objects for cycles, for half a second
    module, function = options.handler.split(".")
    try:
        with collector_paused():
            handler = getattr(importlib.import_module(f"mmpgd.cli.{module}"), function)
        with invocation.running(options.command_line):
            status: int = handler(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"mmpgd: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        saved = " Finished trials are saved, and the same command resumes." * (module == "run")
        print(f"Stopped.{saved}", file=sys.stderr, flush=True)
        return 128 + int(getattr(stop, "number", 2))
    except BrokenPipeError:  # as in "mmpgd list | head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"mmpgd: error: {error}. Stored results are whole.", file=sys.stderr)
        return 2
    return status
