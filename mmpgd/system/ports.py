"""Ports on loopback."""

import socket


def answers(port: int) -> bool:
    """Say whether something listens on this port."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
