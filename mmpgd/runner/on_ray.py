"""Batches on the Ray that this process is connected to. Each batch is one remote call."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import ray
from ray import exceptions

from mmpgd.runner import bootstrap
from mmpgd.runner.messages import Batch, Broken, Cause, ClusterSize, Done, Event, Lost, NewPlan, WorkerSetup
from mmpgd.system.mailbox import in_background
from mmpgd.system.ports import why_silent

SURVEY_SECONDS = 2.0
SILENT_PROBES = 4
"""Ray ends a driver whose head has been silent for a minute, so all of these together take less."""


class OnRay:
    """Hands out batches, and calls ``tell`` with each event, from other threads. No call waits for the head."""

    def __init__(self, setup: WorkerSetup, tell: Callable[[Event], None], head: str | None = None) -> None:
        self._tell, self._closed = tell, threading.Event()
        self._head = head or ray.get_runtime_context().gcs_address
        self._can_probe = why_silent(self._head) is None  # a caller's ray:// tunnel may not lead to this port
        self._given = setup.version, ray.put(setup.package), setup.key, ray.put(setup.data), setup.variables
        self._functions: dict[int, Any] = {}
        self._running: dict[int, Any] = {}
        ray.cloudpickle.register_pickle_by_value(bootstrap)
        self._threads = [in_background(self._survey), in_background(self._watch_head)]

    def submit(self, batch: Batch | NewPlan) -> None:
        """Start a batch, or take another plan. Ray never retries a batch: the driver decides what a loss means."""
        try:
            if isinstance(batch, NewPlan):
                self._given = *self._given[:2], batch.key, ray.put(batch.data), self._given[4]
                return
            if batch.cores not in self._functions:
                self._functions[batch.cores] = ray.remote(num_cpus=batch.cores, max_retries=0)(bootstrap.run)
            function = self._functions[batch.cores]
            reference = function.remote(*self._given, batch.tasks, batch.most_seconds, batch.watched)
            self._running[batch.number] = reference
            reference.future().add_done_callback(functools.partial(self._finish, batch.number))
        except Exception as error:
            self._tell(self._broken(error))

    def close(self) -> None:
        """Tell nothing more."""
        self._closed.set()
        self._threads[0].join(1)

    def cancel(self) -> None:
        """Withdraw the open batches, from a Ray that lives on."""
        for reference in list(self._running.values()):
            with contextlib.suppress(Exception):
                ray.cancel(reference)

    def _finish(self, number: int, future: Future[bytes | str]) -> None:
        self._running.pop(number, None)
        if self._closed.is_set():
            return
        error = future.exception()
        if error is None:
            result = future.result()
            self._tell(Broken(f"a worker is refused: {result}") if isinstance(result, str) else Done(number, result))
        elif isinstance(error, exceptions.OutOfMemoryError | MemoryError):
            self._tell(Lost(number, Cause.MEMORY, str(error)))
        elif isinstance(error, exceptions.WorkerCrashedError):
            self._tell(Lost(number, Cause.WORKER, str(error)))
        elif isinstance(error, exceptions.TaskCancelledError):  # someone has interrupted the batch
            self._tell(Lost(number, Cause.SIGNAL, str(error)))
        elif isinstance(error, exceptions.NodeDiedError | exceptions.ObjectLostError):
            self._tell(Lost(number, Cause.NODE, str(error)))
        else:
            in_background(lambda: self._tell(self._broken(error)))  # this is one of Ray's threads, which must not wait

    def _broken(self, error: BaseException) -> Broken:
        if isinstance(error, exceptions.LocalRayletDiedError | ConnectionError) or self._why_lost():
            return Broken(f"the Ray head at {self._head} is lost, or this machine's node is. Ray says: {error}")
        return Broken(f"the workers cannot run mmpgd. Ray says: {error}")

    def _why_lost(self) -> str | None:
        return why_silent(self._head) if self._can_probe else None

    def _survey(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(Exception):  # a lost head is the other thread's news
                cores = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
                self._tell(ClusterSize(len(cores), sum(cores), max(cores), ray.available_resources().get("CPU", 0)))
            self._closed.wait(SURVEY_SECONDS)

    def _watch_head(self) -> None:
        silent = 0
        while not self._closed.wait(SURVEY_SECONDS):
            silent = silent + 1 if (cause := self._why_lost()) else 0
            if silent == SILENT_PROBES:
                self._tell(Broken(f"the Ray head at {self._head} is lost ({cause})"))
