"""A later Ray may lack the private functions that are wrapped for its start, or give them other arguments."""

import os
import sys
from types import SimpleNamespace

import pytest

from mmpgd.runner import startup

PORTS = dict.fromkeys(startup.AGENT_PORTS, 0)


def start_raylet(
    session_dir, node_id, dashboard_agent_listen_port, metrics_agent_port, metrics_export_port, runtime_env_agent_port
):
    return metrics_agent_port


@pytest.mark.parametrize(
    ("services", "raylet", "is_wrapped"),
    [
        ({"start_raylet": start_raylet}, {"persist_port": lambda *_: None}, True),
        ({"start_raylet": start_raylet}, {"persist_port": lambda one: None}, False),
        ({"start_raylet": start_raylet}, {}, False),
        ({"start_raylet": start_raylet}, None, False),
        ({"start_raylet": lambda *_, **given: given["metrics_agent_port"]}, {"persist_port": print}, False),
        ({}, {"persist_port": print}, False),
        (None, None, False),
    ],
)
def test_ray_starts_with_or_without_the_wrapping(services, raylet, is_wrapped, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    for name, members in {"_private.services": services, "_raylet": raylet, "_private.node": raylet}.items():
        monkeypatch.setitem(sys.modules, f"ray.{name}", None if members is None else SimpleNamespace(**members))
    with startup.patient_ray(), startup.without_dashboard():
        port = sys.modules["ray._private.services"].start_raylet("folder", "node", **PORTS) if services else 0
    assert bool(port) == is_wrapped
    assert not services or sys.modules["ray._private.services"].start_raylet is services["start_raylet"]
