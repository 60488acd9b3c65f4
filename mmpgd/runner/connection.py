"""Starting a laptop's own Ray, or joining a cluster."""

import contextlib
import logging
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mmpgd.runner import quiet, startup
from mmpgd.system.errors import ClusterError
from mmpgd.system.ports import why_silent
from mmpgd.system.processes import ONE_THREAD
from mmpgd.validation import InputError

JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"
CLIENT = "ray://"
CLIENT_PORT = 10001
CLIENT_ATTEMPTS = 3
_CLIENT_SERVER_FAILED = "Starting Ray client server failed"
WAYS_IN = f"On one of its nodes, give 'auto' or HOST:6379. From any other machine, give {CLIENT}HOST:{CLIENT_PORT}"


def is_private(address: str | None) -> bool:
    """Say whether a run starts a Ray of its own. A cluster that merely runs on this machine is never joined unasked."""
    return address == "local" or (address is None and JOB_CONFIG not in os.environ)


def head_of(address: str | None) -> str | None:
    """Return the ``host:port`` that an address names, if it names one."""
    if address is None or address in ("auto", "local"):
        return None
    place = address.removeprefix(CLIENT).rstrip("/")
    host, _, port = place.rpartition(":")
    if "/" in place or not host or not port.isdecimal():
        raise InputError(f"{address!r} is not the address of a Ray cluster. {WAYS_IN}.")
    return place


def check_reachable(address: str | None) -> None:
    """Fail in seconds, where Ray would retry for minutes."""
    if (head := head_of(address)) and (cause := why_silent(head)):
        raise ClusterError(f"no Ray head answers at {address}: {cause}")


@contextlib.contextmanager
def connected(address: str | None, workers: int) -> Iterator[None]:
    """Connect a process that has not imported Ray yet to the address, a Ray job's own cluster, or a private Ray."""
    os.environ.update(quiet.SWITCHES)
    with _private(workers) if is_private(address) else _joined(address or os.environ.get("RAY_ADDRESS", "auto")):
        yield


def short_temporary_folder(*, on_every_node: bool = False) -> tempfile.TemporaryDirectory[str]:
    """Return a folder for Ray's sockets, whose paths may have only about 100 characters.

    Nodes that join a head make a folder of the same name, so a head's does not follow ``TMPDIR``.
    """
    usual = os.name == "nt" or (len(tempfile.gettempdir()) <= 20 and not on_every_node)
    return tempfile.TemporaryDirectory(prefix="mmpgd-", dir=None if usual else "/tmp", ignore_cleanup_errors=True)


@contextlib.contextmanager
def _private(workers: int) -> Iterator[None]:
    with short_temporary_folder() as folder, contextlib.ExitStack() as later:
        os.environ.update(quiet.LOOPBACK | quiet.private_home(Path(folder) / "home"))
        os.environ.update(ONE_THREAD)
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
        later.enter_context(startup.patient_ray())
        later.enter_context(startup.without_dashboard())
        import ray

        try:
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
    import ray

    try:
        try:
            _join(address)
        except Exception as error:
            token = "uthenticat" in f"{type(error)} {error}" or "AuthToken" in str(error)
            advice = "Copy the head's ~/.ray/auth_token to this machine" if token else WAYS_IN
            if token and os.environ.get("RAY_AUTH_TOKEN"):
                advice += ", and unset RAY_AUTH_TOKEN, which is used in its place"
            elif _CLIENT_SERVER_FAILED in str(error):
                advice = "Start the head with GRPC_ENABLE_FORK_SUPPORT=0, as 'mmpgd head' does"
            raise ClusterError(f"cannot join Ray at {address}: {str(error).strip().rstrip('.')}. {advice}") from error
        yield
    finally:
        ray.shutdown()


def _join(address: str) -> None:
    """A head that was started without ``quiet.SWITCHES`` fails about one ray:// client in six, so try again."""
    import ray

    for attempt in range(1, CLIENT_ATTEMPTS + 1):
        try:
            ray.init(address=address, logging_level=logging.ERROR)
            return
        except Exception as error:
            if attempt == CLIENT_ATTEMPTS or _CLIENT_SERVER_FAILED not in str(error):
                raise
        print(f"The head at {address} failed to take this connection. Trying again.", file=sys.stderr, flush=True)
        ray.shutdown()
