"""A Ray head for ``ray job submit``, with authentication on and its dashboard on loopback."""

import os
import secrets
import socket
import subprocess
import sys
import time
from pathlib import Path

from mmpgd.runner import quiet
from mmpgd.runner.connection import short_temporary_folder
from mmpgd.system.ports import answers
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.validation import InputError


def serve_head(*, workers: int, node_ip_address: str | None, port: int, dashboard_port: int) -> int:
    """Run a head in the current folder until interrupted. Without an address of its own, it stays on loopback."""
    for number, option in ((port, "--port"), (dashboard_port, "--dashboard-port")):
        if not 0 < number < 2**16 or answers(number):
            raise InputError(f"port {number} is not free: is a head running already? Otherwise choose another {option}")
    token = _token()
    command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", "--disable-usage-stats"]
    command += [f"--node-ip-address={node_ip_address or '127.0.0.1'}", f"--port={port}", f"--num-cpus={workers}"]
    command += ["--dashboard-host=127.0.0.1", f"--dashboard-port={dashboard_port}"]
    with socket.create_server(("127.0.0.1", 0)) as probe:  # the job agent's usual port may be a laptop run's
        command.append(f"--dashboard-agent-listen-port={probe.getsockname()[1]}")
    with StopRequest() as stop, short_temporary_folder() as folder:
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
                    where = "" if dashboard_port == 8265 else f" --address http://127.0.0.1:{dashboard_port}"
                    print(
                        f"The head is at {node_ip_address or '127.0.0.1'}:{port}, with {workers} cores."
                        f" Its token is in {token}."
                    )
                    print(
                        f"In another terminal:  ray job submit{where} jobs/exp8_device_count.py\nCtrl-C stops it.",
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
