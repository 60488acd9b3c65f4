"""The MLflow UI on a results folder."""

import contextlib
import importlib.metadata
import subprocess
import sys
import time
from dataclasses import replace
from typing import Any

import psutil

from mmpgd.system.ports import answers, free_port
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.tracking.mirror import all_pages, all_runs
from mmpgd.tracking.panels import Panel, by_panel, has_view, links, save_views
from mmpgd.tracking.store import Store
from mmpgd.validation import InputError

EXPERIMENTS_A_SEARCH = 100


def serve(store: Store, wanted: int | None) -> int:
    """Serve on loopback until interrupted, and print a link for each panel. A remote server needs only the links."""
    if store.uri.startswith("databricks"):
        print(f"The runs are in your Databricks workspace, in the experiments {store.experiment_name('*')}")
        return 0
    if store.uri.startswith(("http://", "https://")):
        try:
            _print_links(store, store.uri.rstrip("/"))
        except Exception as error:
            raise InputError(f"the server of MLFLOW_TRACKING_URI does not answer: {error}") from error
        return 0
    if (port := free_port(5000, 0) if wanted is None else free_port(wanted)) is None:
        raise InputError(f"port {wanted} is not free: choose another --port")
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri, "--no-serve-artifacts"]
    command += [
        "--default-artifact-root",
        store.artifacts.as_uri(),
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    if importlib.metadata.entry_points(group="mlflow.app", name="mmpgd"):  # not in a checkout that is not installed
        command += ["--app-name", "mmpgd"]
    log = store.results / "mlflow-ui.log"
    with StopRequest() as stop, log.open("w") as output:
        server = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, cwd=store.results)
        try:
            with stop.at_once():
                while server.poll() is None and not answers(port):
                    time.sleep(0.2)
                if server.poll() is None:
                    _print_links(store, f"http://127.0.0.1:{port}")
                    print("Ctrl-C stops the UI.", flush=True)
                    server.wait()
            raise InputError(f"the MLflow server has stopped; see {log}")
        except Stopped:
            return 0
        finally:
            _end_with_children(server)


def _end_with_children(server: psutil.Process) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        processes = [server, *server.children(recursive=True)]
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
        for process in psutil.wait_procs(processes, timeout=3)[1]:
            process.kill()


def _print_links(store: Store, base: str) -> None:
    """Link to the charts of each panel, since the UI's own first page is one for language models."""
    experiments = sorted(_own_experiments(store), key=lambda found: found.name)
    for found in experiments:
        groups = _own_panels(store, found)
        if store.is_embedded:  # nothing is written to a shared store
            lacking = [run for panel, runs in groups.items() if not has_view(found, panel, runs) for run in runs]
            if lacking:
                save_views(store.client, found, lacking)
                found, groups = store.client.get_experiment(found.experiment_id), _own_panels(store, found)
        for link, title in links(base, found, groups):
            print(f"{found.name}: {link}" + f"  {title}" * bool(title))
    if not experiments:
        print(f"Nothing is logged yet; try 'mmpgd report all'. {base}/#/experiments?workflowType=machine_learning")
    sys.stdout.flush()


def _own_panels(store: Store, experiment: Any) -> dict[Panel, list[Any]]:
    """Return this folder's panels. A copied folder also shows those of its original that it has not logged itself."""
    own = store.source()
    sources = [None] if store.is_embedded else store.sources()
    groups = by_panel([run for source in sources for run in all_runs(store, [experiment.experiment_id], source)])
    return {
        panel: runs for panel, runs in groups.items() if panel.source == own or replace(panel, source=own) not in groups
    }


def _own_experiments(store: Store) -> list[Any]:
    """Return the experiments of the folder's own store. Of a shared one, return those that hold this folder's runs."""
    experiments = all_pages(store.client.search_experiments)
    if store.is_embedded:
        return [found for found in experiments if found.name != "Default"]
    ids, own = [found.experiment_id for found in experiments], set()
    for source in store.sources():
        for start in range(0, len(ids), EXPERIMENTS_A_SEARCH):
            own |= {
                run.info.experiment_id for run in all_runs(store, ids[start : start + EXPERIMENTS_A_SEARCH], source)
            }
    return [found for found in experiments if found.experiment_id in own]
