"""What ``mmpgd head`` refuses and says, and how a client joins it."""

import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import free_port

from mmpgd import InputError
from mmpgd.cli import main
from mmpgd.runner import connection, head


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The commands that a head would start. Each stand-in says that it runs, and then ends."""
    commands = []

    def start(command, stdout, **_):
        commands.append(command)
        stdout.write("--block")
        return SimpleNamespace(poll=lambda: None, wait=lambda: 0, terminate=lambda: None)

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    return commands


def run_head(*flags):
    return main(["head", f"--port={free_port()}", f"--dashboard-port={free_port()}", *flags])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--port=10002"], "10002 to 19999 for its workers, and port 10002 is one of them: choose another --port"),
        (["--dashboard-port=19999"], "choose another --dashboard-port"),
        (["--client-port=15000"], "choose another --client-port"),
        (["--port=7000", "--dashboard-port=7000"], "--port and --dashboard-port name the same port"),
        (["--port=70000"], "port 70000 is not free"),
        (["--node-ip-address=192.0.2.77"], "not an address of this machine"),
    ],
)
def test_what_ray_would_refuse_is_refused_before_it_starts(started, capsys, flags, message):
    assert run_head(*flags) == 2
    assert message in capsys.readouterr().err
    assert not started


def test_a_port_in_use_is_refused_and_the_client_s_default_gives_way(started, capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run_head(f"--port={taken.getsockname()[1]}")
    assert "is not free" in capsys.readouterr().err
    monkeypatch.setattr(head, "CLIENT_PORT", port := free_port())
    run_head(f"--dashboard-port={port}")
    assert f"--dashboard-port={port}" in started[0]
    assert f"--ray-client-server-port={port}" not in started[0]


def test_the_head_names_the_token_that_ray_uses(started, capsys, monkeypatch, tmp_path):
    Path("token").touch()
    run_head()
    assert f"Its token is in {tmp_path / 'token'}" in capsys.readouterr().out
    assert len(own := Path("token").read_text()) == 64
    monkeypatch.setenv("RAY_AUTH_TOKEN", "secret")
    run_head()
    said = capsys.readouterr().out
    assert "Its token is the value of RAY_AUTH_TOKEN" in said
    assert str(tmp_path) not in said
    assert "secret" not in said
    assert Path("token").read_text() == own


@pytest.mark.parametrize(
    ("error", "failures", "attempts", "advice"),
    [
        ("Starting Ray client server failed. See ray_client_server_23000.err", 2, 3, None),
        ("Starting Ray client server failed. See ray_client_server_23000.err", 9, 3, "GRPC_ENABLE_FORK_SUPPORT=0"),
        ("Authentication failed", 9, 1, "unset RAY_AUTH_TOKEN"),
    ],
)
def test_only_a_client_server_that_failed_to_start_is_tried_again(monkeypatch, error, failures, attempts, advice):
    calls = []

    def init(**options):
        calls.append(options)
        if len(calls) <= failures:
            raise ConnectionAbortedError(error)

    monkeypatch.setitem(sys.modules, "ray", SimpleNamespace(init=init, shutdown=lambda: None))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "another")
    if advice is None:
        with connection.connected("ray://127.0.0.1:10001", 1):
            pass
    else:
        with pytest.raises(InputError, match=advice), connection.connected("ray://127.0.0.1:10001", 1):
            pass
    assert len(calls) == attempts
