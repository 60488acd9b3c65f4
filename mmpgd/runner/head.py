"""A Ray head for ``ray job submit``, with authentication on and its dashboard on loopback."""

import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

from mmpgd.runner import quiet
from mmpgd.runner.connection import CLIENT, CLIENT_PORT, short_temporary_folder
from mmpgd.system.ports import answers, free_port
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.validation import InputError


def serve_head(
    *, workers: int, node_ip_address: str | None, port: int, dashboard_port: int, client_port: int | None
) -> int:
    """Run a head in the current folder until interrupted. Without an address of its own, it stays on loopback."""
    client_port = client_port or free_port(CLIENT_PORT, 0) or CLIENT_PORT
    for number, option in ((port, "--port"), (dashboard_port, "--dashboard-port"), (client_port, "--client-port")):
        if not 0 < number < 2**16 or answers(number):
            raise InputError(f"port {number} is not free: is a head running already? Otherwise choose another {option}")
    token = _token()
    command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", "--disable-usage-stats"]
    command += [f"--node-ip-address={node_ip_address or '127.0.0.1'}", f"--port={port}", f"--num-cpus={workers}"]
    command += ["--dashboard-host=127.0.0.1", f"--dashboard-port={dashboard_port}"]
    command += [f"--ray-client-server-port={client_port}"]
    command += [f"--dashboard-agent-listen-port={free_port(0)}"]  # the job agent's usual port may be a laptop run's
    with StopRequest() as stop, short_temporary_folder(on_every_node=bool(node_ip_address)) as folder:
        variables = os.environ | quiet.SWITCHES | quiet.private_home(Path(folder) / "home")
        variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(token)} | (
            {} if node_ip_address else quiet.LOOPBACK
        )
        variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        log = Path(folder) / "head.log"
        with log.open("w") as output:
            head = subprocess.Popen(
                [*command, f"--temp-dir={folder}"], env=variables, stdout=output, stderr=output, start_new_session=True
            )
        try:
            with stop.at_once():
                while head.poll() is None and "--block" not in log.read_text(errors="replace"):
                    time.sleep(0.2)
                if head.poll() is None:
                    host, jobs = node_ip_address or "127.0.0.1", f"http://127.0.0.1:{dashboard_port}"
                    print(
                        f"The head is at {host}:{port}, with {workers} cores. Its token is in {token}.\n"
                        f"In another terminal:  ray job submit --address {jobs} jobs/exp8_device_count.py\n"
                        f"From a laptop that has the token:  mmpgd run exp8 --address {CLIENT}{host}:{client_port}\n"
                        "Ctrl-C stops it.",
                        flush=True,
                    )
                    head.wait()
            raise InputError(f"the Ray head has stopped. It said:\n{log.read_text(errors='replace')[-3000:]}")
        except Stopped:
            return 0
        finally:
            head.terminate()  # "ray start --block" ends its own processes, and no others
            head.wait()


def _token() -> Path:
    """Return the token's file, in the place where ``ray job submit`` looks. Make one if there is none."""
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token").resolve()
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32))
    return path
