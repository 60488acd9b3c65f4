"""The command line: parse arguments, call the library, print.

Each command's module is imported only when it runs, so that ``--help`` is quick.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from mmpgd.cli.arguments import job_parser, main_parser
from mmpgd.cli.normalizing import normalized
from mmpgd.sweep.definition import Sweep
from mmpgd.system.output import any_text_printable
from mmpgd.validation import InputError


@any_text_printable()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``mmpgd``, and return its exit status: 0 done, 1 some trials failed, 2 bad input, 128 + a signal."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    options = main_parser().parse_args(normalized(given, has_command=True))
    options.command_line = ["mmpgd", *given]
    return _dispatch(options)


@any_text_printable()
def job(sweep: Sweep | str, arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a script's sweep, or one of the paper's experiments, with the options of ``mmpgd run``. Then exit."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    parser = job_parser(sweep if isinstance(sweep, str) else sweep.name)
    options = parser.parse_args(normalized(given, has_command=False))
    options.experiment, options.command_line = sweep, ["python", sys.argv[0], *given]
    sys.exit(_dispatch(options))


def _dispatch(options: argparse.Namespace) -> int:
    module, function = options.handler.split(".")
    try:
        status: int = getattr(importlib.import_module(f"mmpgd.cli.{module}"), function)(options)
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
