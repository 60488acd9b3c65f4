"""A Ray head for ``ray job submit``, with authentication on and its dashboard on loopback."""

import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

from mmpgd.runner import quiet, startup
from mmpgd.runner.connection import CLIENT, CLIENT_PORT, short_temporary_folder
from mmpgd.runner.startup import JOBS_PORT, WORKER_PORTS
from mmpgd.system.errors import ClusterError
from mmpgd.system.limits import raise_open_files_limit
from mmpgd.system.ports import free_port, why_not_ours, why_silent
from mmpgd.system.processes import ONE_THREAD, OWN_GROUP, limits_on_ray
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.validation import InputError


def serve_head(
    *, workers: int, node_ip_address: str | None, port: int, dashboard_port: int, client_port: int | None
) -> int:
    """Run a head in the current folder until interrupted. Without an address of its own, it stays on loopback."""
    client_port = client_port or _unused_port(CLIENT_PORT, port, dashboard_port)
    _check_ports({"--port": port, "--dashboard-port": dashboard_port, "--client-port": client_port})
    if node_ip_address and (cause := why_not_ours(node_ip_address)):
        raise InputError(f"--node-ip-address {node_ip_address} is not an address of this machine ({cause})")
    token = _token()
    token_is = "the value of RAY_AUTH_TOKEN" if os.environ.get("RAY_AUTH_TOKEN", "").strip() else f"in {token}"
    raise_open_files_limit()
    command = [sys.executable, "-P", startup.__file__, "start", "--head", "--block", "--disable-usage-stats"]
    command += [f"--node-ip-address={node_ip_address or '127.0.0.1'}", f"--port={port}", f"--num-cpus={workers}"]
    command += ["--dashboard-host=127.0.0.1", f"--dashboard-port={dashboard_port}"]
    command += [f"--ray-client-server-port={client_port}"]
    with StopRequest() as stop, short_temporary_folder(on_every_node=bool(node_ip_address)) as folder:
        variables = os.environ | ONE_THREAD | quiet.SWITCHES | quiet.private_home(Path(folder) / "home")
        variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(token)} | (
            {} if node_ip_address else quiet.LOOPBACK
        )
        variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        log = Path(folder) / "head.log"
        with log.open("w") as output:
            head = subprocess.Popen(
                [*command, f"--temp-dir={folder}"], env=variables, stdout=output, stderr=output, **OWN_GROUP
            )
        try:
            with stop.at_once():
                host, jobs = node_ip_address or "127.0.0.1", f"http://127.0.0.1:{dashboard_port}"
                while head.poll() is None and not _is_ready(log, host):
                    time.sleep(0.2)
                if head.poll() is None:
                    print(
                        f"The head is at {host}:{port}, with {workers} cores. Its token is {token_is}.\n"
                        f"In another terminal:  ray job submit --address {jobs} jobs/exp8_device_count.py\n"
                        f"From a laptop that has the token:  mmpgd run exp8 --address {CLIENT}{host}:{client_port}\n"
                        "Ctrl-C stops it.",
                        flush=True,
                    )
                    head.wait()
            said = log.read_text(errors="replace")[-3000:]
            raise ClusterError(f"the Ray head has stopped. It said:\n{said}\n{limits_on_ray()}".strip())
        except Stopped:
            return 0
        finally:
            head.terminate()  # "ray start --block" ends its own processes, and no others
            head.wait()


def _is_ready(log: Path, host: str) -> bool:
    """``ray start`` does not wait for the agent that takes jobs, and ``ray job submit`` waits only 10 s.

    An agent that has failed writes −1 as its port. The head then still serves other drivers.
    """
    ports = (path.read_text().strip() for path in log.parent.glob(f"session_latest/{JOBS_PORT}_*") if not path.suffix)
    started = "--block" in log.read_text(errors="replace")
    return started and not any(why_silent(f"{host}:{port}") for port in ports if port.isdecimal())


def _check_ports(ports: dict[str, int]) -> None:
    for option, number in ports.items():
        if number in WORKER_PORTS:
            raise InputError(
                f"Ray keeps the ports {WORKER_PORTS[0]} to {WORKER_PORTS[-1]} for its workers, and port {number} is "
                f"one of them: choose another {option}"
            )
        if len(twins := [other for other in ports if ports[other] == number]) > 1:
            raise InputError(f"{' and '.join(twins)} name the same port {number}: choose another for one of them")
        if not 0 < number < 2**16 or free_port(number) is None:
            raise InputError(f"port {number} is not free: is a head running already? Otherwise choose another {option}")


def _unused_port(wanted: int, *taken: int) -> int:
    """Return the wanted port if the head can use it, and otherwise one that the system chooses."""
    for found in map(free_port, [wanted] + [0] * 100):
        if found and found not in taken and found not in WORKER_PORTS:
            return found
    raise InputError("this machine has no free port")


def _token() -> Path:
    """Return the token's file, in the place where ``ray job submit`` looks. Make one if there is none."""
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token").resolve()
    if not path.exists() or not path.read_bytes().strip():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(os.environ.get("RAY_AUTH_TOKEN", "").strip() or secrets.token_hex(32))
    return path
