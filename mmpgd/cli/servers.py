"""The commands that run until they are stopped: ``ui`` and ``head``."""

from argparse import Namespace

from mmpgd.results.location import results_folder


def ui(options: Namespace) -> int:
    """Serve the MLflow UI."""
    from mmpgd.tracking.ui import serve

    folder = results_folder(options.results)
    print(f"Results: {folder}", flush=True)
    return serve(folder, options.port)


def head(options: Namespace) -> int:
    """Run a Ray head."""
    from mmpgd.runner.driver import Placement
    from mmpgd.runner.head import serve_head

    return serve_head(
        workers=Placement().local_workers if options.workers is None else options.workers,
        node_ip_address=options.node_ip_address,
        port=options.port,
        dashboard_port=options.dashboard_port,
        client_port=getattr(options, "client_port", None),
    )
