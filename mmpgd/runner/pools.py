"""Opening a pool: on the Ray that the caller has started, or through a child process."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from mmpgd.runner.connection import check_reachable, is_private
from mmpgd.runner.pool import Broken, Cargo, Event, Order, Pool
from mmpgd.system.mailbox import Mailbox, Sender, in_background, receive

PRIVATE_SHUTDOWN_SECONDS = 60
LEAVING_SECONDS = 2
"""``ray job stop`` kills after three seconds, and leaving a lost cluster never ends."""


def caller_has_ray() -> bool:
    """Say whether this process is connected to Ray already."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def open_pool(cargo: Cargo, address: str | None, workers: int) -> Iterator[Pool]:
    """Use a Ray that the caller started, else the cluster at the address, else a private Ray of so many workers."""
    pool = _InProcess(cargo) if caller_has_ray() else _Relayed(cargo, address, workers)
    with contextlib.closing(pool):
        yield pool


class _InProcess:
    def __init__(self, cargo: Cargo) -> None:
        from mmpgd.runner.on_ray import OnRay

        self._events = Mailbox[Event]()
        self._ray = OnRay(cargo, self._events.put)

    def submit(self, order: Order) -> None:
        self._ray.submit(order)

    def events(self, seconds: float) -> list[Event]:
        return self._events.take(seconds)

    def close(self) -> None:
        self._ray.close()
        self._ray.cancel()


class _Relayed:
    def __init__(self, cargo: Cargo, address: str | None, workers: int) -> None:
        check_reachable(address)
        self._address, self._events = address, Mailbox[Event | str]()
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mmpgd.runner.relay"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            start_new_session=True,  # out of Ctrl-C's reach
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin is not None
        self._orders = Sender(self._process.stdin)
        self._orders.send((sys.argv, sys.path, address, workers, cargo))
        in_background(self._listen)

    def submit(self, order: Order) -> None:
        self._orders.send(order)

    def events(self, seconds: float) -> list[Event]:
        events = []
        for event in self._events.take(seconds):
            if isinstance(event, str):
                print(event, end="", flush=True)
            else:
                events.append(event)
        return events

    def close(self) -> None:
        self._orders.close(0)
        try:
            self._process.wait(PRIVATE_SHUTDOWN_SECONDS if is_private(self._address) else LEAVING_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            while (event := receive(pipe)) is not None:
                self._events.put(event)
        lost = "this run's own Ray" if is_private(self._address) else "the Ray head, or this machine's node,"
        self._events.put(Broken(f"{lost} is lost: the connection to it ended with status {self._process.wait()}"))
