"""The commands that run until they are stopped: ``ui`` and ``head``."""

import contextlib
import io
import sys
from argparse import Namespace

from mmpgd.cli.arguments import main_parser
from mmpgd.results.location import results_folder
from mmpgd.validation import InputError


def ui(options: Namespace) -> int:
    """Serve the MLflow UI."""
    from mmpgd.tracking.store import Store
    from mmpgd.tracking.ui import serve

    folder = results_folder(options.results)
    print(f"Results: {folder}", flush=True)
    if not folder.is_dir():
        raise InputError(f"{folder} does not exist: run a sweep first, or give --results")
    try:
        store = Store(folder)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"MLflow cannot open its store: {error}") from error
    if store.is_embedded and store.incomplete.exists():
        from mmpgd.cli.stored import report

        print("Logging the stored results to the new store.", flush=True)
        with contextlib.redirect_stdout(io.StringIO()):
            try:
                report(main_parser().parse_args(["report", "all", f"--results={folder}"]))
                store.incomplete.unlink()
            except InputError as error:
                print(error, file=sys.stderr)
    return serve(store, options.port)


def head(options: Namespace) -> int:
    """Run a Ray head."""
    from mmpgd.runner.head import serve_head
    from mmpgd.runner.placement import Placement

    return serve_head(
        workers=Placement().local_workers if options.workers is None else options.workers,
        node_ip_address=options.node_ip_address,
        port=options.port,
        dashboard_port=options.dashboard_port,
        client_port=options.client_port,
    )
