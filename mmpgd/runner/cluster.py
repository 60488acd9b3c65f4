"""The driver's connection to a cluster: to the Ray that the caller has started, or through a child process."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from mmpgd.runner.connection import check_reachable, is_private
from mmpgd.runner.messages import Batch, Broken, Event, NewPlan, WorkerSetup
from mmpgd.system.mailbox import Mailbox, Sender, in_background, receive
from mmpgd.system.processes import OWN_GROUP, limits_on_ray

PRIVATE_SHUTDOWN_SECONDS = 60
LEAVING_SECONDS = 2
"""``ray job stop`` kills after three seconds, and leaving a lost cluster never ends."""
_START_RELAY = (
    "import gc, importlib.util as u, sys; gc.disable(); sys.modules['mmpgd'] = u.module_from_spec(u.find_spec('mmpgd'))"
    "; import mmpgd.runner.relay; mmpgd.runner.relay.main()"
)
"""The relay skips ``mmpgd/__init__.py``, which imports SciPy and every detector. It collects garbage once Ray is up."""


class Cluster(Protocol):
    """Workers here or elsewhere. No batch may come before the first event, a ``ClusterSize`` or ``Broken``."""

    def submit(self, batch: Batch | NewPlan) -> None:
        """Hand out a batch, which leads to one ``Done`` or ``Lost``, or give the workers another plan."""

    def events(self, seconds: float) -> list[Event]:
        """Return what has happened, after waiting at most so long for something to."""


def caller_has_ray() -> bool:
    """Say whether this process is connected to Ray already."""
    ray = sys.modules.get("ray")
    return ray is not None and bool(ray.is_initialized())


@contextlib.contextmanager
def open_cluster(setup: WorkerSetup, address: str | None, workers: int) -> Iterator[Cluster]:
    """Use a Ray that the caller started, else the cluster at the address, else a private Ray of so many workers."""
    cluster = _InProcess(setup) if caller_has_ray() else _Relayed(setup, address, workers)
    with contextlib.closing(cluster):
        yield cluster


class _InProcess:
    def __init__(self, setup: WorkerSetup) -> None:
        from mmpgd.runner.on_ray import OnRay

        self._events = Mailbox[Event]()
        self._ray = OnRay(setup, self._events.put)

    def submit(self, batch: Batch | NewPlan) -> None:
        self._ray.submit(batch)

    def events(self, seconds: float) -> list[Event]:
        return self._events.take(seconds)

    def close(self) -> None:
        self._ray.close()
        self._ray.cancel()


class _Relayed:
    def __init__(self, setup: WorkerSetup, address: str | None, workers: int) -> None:
        check_reachable(address)
        if limits := limits_on_ray():  # Ray may also wait for minutes, for workers that cannot start
            print(f"Ray may not start. {limits}", file=sys.stderr, flush=True)
        self._address, self._events = address, Mailbox[Event | str]()
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START_RELAY],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            **OWN_GROUP,
        )
        assert self._process.stdin is not None
        self._batches = Sender(self._process.stdin)
        self._batches.send((sys.argv, sys.path, address, workers, setup))
        in_background(self._listen)

    def submit(self, batch: Batch | NewPlan) -> None:
        self._batches.send(batch)

    def events(self, seconds: float) -> list[Event]:
        events = []
        for event in self._events.take(seconds):
            if isinstance(event, str):
                print(event, end="", flush=True)
            else:
                events.append(event)
        return events

    def close(self) -> None:
        self._batches.close(0)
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
