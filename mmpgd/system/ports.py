"""Ports that answer, and ports that are free."""

import contextlib
import os
import socket


def answers(port: int) -> bool:
    """Say whether something listens on this port."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def why_silent(address: str) -> str | None:
    """Return why nothing answers at ``host:port`` within five seconds, or None if something does."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError, UnicodeError) as error:
        return str(error)
    return None


def why_not_ours(host: str) -> str | None:
    """Return why no server on this machine can listen at this address, or None if one can."""
    try:
        socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, UnicodeError, TypeError) as error:
        return str(error)
    return None


def free_port(*wanted: int) -> int | None:
    """Return the first of these ports that is free on loopback, where 0 stands for any."""
    for port in wanted:
        with socket.socket() as probe, contextlib.suppress(OSError, OverflowError):
            if os.name == "posix":  # on Windows this would take a port that is in use
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", port))
            return int(probe.getsockname()[1])
    return None
