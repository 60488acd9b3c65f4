"""What a Ray node needs in order to start quickly, and also on a busy or slow machine.

A node waits 15 s for its agents to report their ports, and then aborts. No setting changes that time (Ray's issue
65983), and the agents' imports can take longer, above all in a new environment. So the ports are chosen beforehand.

Run as a script, this is the command ``ray`` with that change. It imports nothing of the package.
"""

import contextlib
import importlib
import inspect
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any

WORKER_PORTS = range(10002, 20000)
"""Ray keeps these for its workers."""
JOBS_PORT = "dashboard_agent_listen_port"
"""The name of the port on which a node takes jobs, and the start of the name of the file that holds it."""
AGENT_PORTS = (JOBS_PORT, "metrics_agent_port", "metrics_export_port", "runtime_env_agent_port")
PATIENCE = {
    "RAY_agent_register_timeout_ms": "600000",
    "RAY_worker_register_timeout_seconds": "600",
    "RAY_gcs_server_port_wait_time_s": "600",
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "600",
    "RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": "600",
    "RAY_CLIENT_SERVER_CHECK_CHANNEL_TIMEOUT_S": "120",
}
"""Ray's other limits on a start, which are a minute or less by default."""
_OTHER_RAY = (ImportError, AttributeError, LookupError, TypeError, ValueError)
"""What follows if a later Ray has moved or changed its private functions. It then starts in its own way."""


@contextlib.contextmanager
def patient_ray() -> Iterator[None]:
    """Import Ray, and let the nodes that this process starts take their time. Enclose their whole lives."""
    os.environ.update(PATIENCE | dict(os.environ))
    with contextlib.ExitStack() as held:
        with contextlib.suppress(*_OTHER_RAY):
            services: Any = importlib.import_module("ray._private.services")
            original, persist_port = services.start_raylet, importlib.import_module("ray._raylet").persist_port
            signature = inspect.signature(original)

            def start_raylet(*arguments: Any, **keywords: Any) -> Any:
                with contextlib.suppress(*_OTHER_RAY):
                    call = signature.bind(*arguments, **keywords)
                    if {*AGENT_PORTS} <= (given := call.arguments).keys():
                        given.update({name: _reserve_port(held) for name in AGENT_PORTS})
                        # Ray does not pass this port on.
                        persist_port(given["session_dir"], given["node_id"], JOBS_PORT, given[JOBS_PORT])
                        arguments, keywords = call.args, call.kwargs
                return original(*arguments, **keywords)

            _replace(services, "start_raylet", start_raylet, held)
        yield


@contextlib.contextmanager
def without_dashboard() -> Iterator[None]:
    """Start a Ray of one node without the processes of the dashboard and of the autoscaler, which it does not need.

    Ray starts both even with ``include_dashboard=False``, and waits for the first. That costs about two seconds.
    """
    with contextlib.ExitStack() as undo:
        for name in ("start_api_server", "start_monitor"):
            with contextlib.suppress(*_OTHER_RAY):
                _replace(importlib.import_module("ray._private.node").Node, name, lambda *_, **__: None, undo)
        yield


def _replace(owner: object, name: str, function: object, undo: contextlib.ExitStack) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, function)


def _reserve_port(held: contextlib.ExitStack) -> int:
    """Linux gives the port of a socket that is bound but does not listen only to a server that asks for it."""
    while True:
        holder = held.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        if (port := int(holder.getsockname()[1])) not in WORKER_PORTS:
            if sys.platform != "linux":
                holder.close()
            return port


if __name__ == "__main__":
    with patient_ray():
        from ray.scripts.scripts import main

        main()
