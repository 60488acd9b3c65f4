"""Starting a laptop's own Ray, or joining a cluster."""

import contextlib
import json
import logging
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmpgd.runner import quiet
from mmpgd.validation import InputError

JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_TOKEN = secrets.token_hex(32)
"""Authenticates a private Ray. Ray caches a process's token, so every run in this process has the same."""


@contextlib.contextmanager
def connected(address: str | None, workers: int) -> Iterator[None]:
    """Use, in this order: a Ray that the caller started, the address, a Ray job's own cluster, or a private Ray.

    A cluster that merely runs on this machine is never joined unasked.
    """
    if address is None and JOB_CONFIG in os.environ:
        address = os.environ.get("RAY_ADDRESS", "auto")
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
    elif address in (None, "local"):
        with _private(workers):
            yield
    else:
        with _joined(address):
            yield


def short_temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a folder for Ray's sockets, whose paths may have only about 100 characters."""
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= 20 or os.name == "nt" else "/tmp"
    return tempfile.TemporaryDirectory(prefix="mmpgd-", dir=parent, ignore_cleanup_errors=True)


@contextlib.contextmanager
def _private(workers: int) -> Iterator[None]:
    token = {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN)}
    with short_temporary_folder() as folder, quiet.environment(quiet.SWITCHES | quiet.LOOPBACK | token):
        import ray

        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        try:
            with quiet.environment(quiet.private_home(Path(folder) / "home") | threads | {"PYTHONPATH": path}):
                ray.init(
                    address="local",
                    num_cpus=workers,
                    num_gpus=0,
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    _node_ip_address="127.0.0.1",
                    _temp_dir=folder,
                )
            yield
        finally:
            ray.shutdown()


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    _check_reachable(address)
    with quiet.environment(quiet.SWITCHES):
        import ray

        job: dict[str, Any] = json.loads(os.environ.get(JOB_CONFIG, "{}")).get("runtime_env") or {}
        # Ray refuses a field that both the job and the driver give.
        shipped = {} if job.get("py_modules") else {"py_modules": [str(Path(__file__).parents[1])]}
        try:
            try:
                ray.init(address=address, runtime_env=shipped, logging_level=logging.ERROR)
            except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
                raise InputError(f"cannot join Ray at {address}: {error}") from error
            yield
        finally:
            ray.shutdown()


def _check_reachable(address: str) -> None:
    """Fail in seconds, where Ray would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdigit():
        raise InputError(f"address must be 'auto' or the head's host:port, such as 127.0.0.1:6379, not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"no Ray head answers at {address}: {error}") from error
