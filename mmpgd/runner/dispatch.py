"""Trials on a cluster: how many batches are under way, and what happens when one is lost."""

import itertools
import pickle
import time
from collections import deque
from dataclasses import dataclass, replace

from mmpgd.runner.batching import Batcher, BatchSize, Load
from mmpgd.runner.cluster import Cluster
from mmpgd.runner.faults import LONE_KILLS, Crowding, out_of_memory, task_name
from mmpgd.runner.messages import Batch, Broken, Cause, ClusterSize, Done, Event, Lost
from mmpgd.runner.packed_plan import arguments
from mmpgd.runner.plan import Plan, Task
from mmpgd.runner.progress import say
from mmpgd.runner.worker import BatchResult
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.system.errors import ClusterError
from mmpgd.system.plural import counted
from mmpgd.system.processes import limits_on_ray
from mmpgd.validation import InputError

BATCHES_PER_CORE = 3
ATTEMPTS = 4
"""A task that kills its worker runs again, then detector by detector, and last under the eyes of a worker."""
MOST_DEATHS = ATTEMPTS + 4
MOST_LOST_NODES = 50
MOST_SIGNALS = 4
WAITING_SECONDS = 15.0
SAVED = "Finished trials are saved, and the same command resumes."


@dataclass(frozen=True)
class _PendingBatch:
    """A batch that has not come back yet, and how often its tasks have been lost."""

    tasks: list[Task]
    attempt: int = 1
    lone_kills: int = 0
    lost_nodes: int = 0
    signals: int = 0


class Dispatcher:
    """An ``Executor`` whose window follows the cluster's size, as nodes join and leave."""

    def __init__(self, plan: Plan, cluster: Cluster, *, most_workers: int | None, batch_size: BatchSize) -> None:
        self._cluster, self._most_workers, self._batch_size = cluster, most_workers, batch_size
        self._crowding = Crowding()
        self._filling: list[Task] = []
        self._filled = 0.0
        self._waiting: deque[_PendingBatch] = deque()
        self._running: dict[int, tuple[_PendingBatch, int]] = {}
        self._finished: list[tuple[Task, Trial]] = []
        self._early: list[Event] = []
        self._numbers = itertools.count()
        self._size: ClusterSize | None = None
        self._window, self._has_warned = 0, False
        self.take(plan)

    def take(self, plan: Plan) -> None:
        """Go on with another plan, which the cluster has been given."""
        self._plan, self._batcher, self._load = plan, Batcher(self._batch_size, plan.missing()), Load()
        self._load.relay_seconds, self._heard_at = self._size.cpu_seconds if self._size else 0.0, time.monotonic()

    @property
    def pending(self) -> int:
        return len(self._running) + len(self._waiting) + len(self._filling)

    def is_starting(self) -> bool:
        self._early += self._cluster.events(0)
        return self._size is None and not self._early

    def has_room(self) -> bool:
        return len(self._running) + len(self._waiting) < self._window

    def submit(self, task: Task) -> None:
        self._filling.append(task)
        self._filled += self._batcher.share(task, self._window)
        if self._filled > 1 - 1e-9:
            self._hand_out()

    def collect(self, *, wait: bool) -> list[tuple[Task, Trial]]:
        """Return finished trials. After an error, a call that does not wait returns the last of them."""
        if wait:
            self._hand_out()
        events, self._early, errors = self._early or self._cluster.events(0.2 if wait else 0), [], []
        for event in events:
            try:
                if isinstance(event, Done):
                    self._read(*self._running.pop(event.number), pickle.loads(event.result))
                elif isinstance(event, Lost):
                    self._retry(*self._running.pop(event.number), event.cause, event.text)
                elif isinstance(event, Broken):
                    raise ClusterError(event.text)
                else:
                    self._resize(event)
            except InputError as error:
                errors.append(error)
        if errors and wait:
            text = str(errors[0]).rstrip()
            limits = limits_on_ray() if isinstance(errors[0], ClusterError) else ""
            advice = f"Finished trials are saved. {limits}" if limits else SAVED
            raise type(errors[0])(text + ("\n" if "\n" in text else "." * (text[-1:] != ".") + " ") + advice)
        finished, self._finished = self._finished, []
        return finished

    def _hand_out(self) -> None:
        if self._filling:
            self._waiting.append(_PendingBatch(self._filling))
            self._filling, self._filled = [], 0.0
        while self._waiting and len(self._running) < self._window:
            number, batch, cores = next(self._numbers), self._waiting.popleft(), self._crowding.cores
            self._running[number] = batch, cores
            tasks = [arguments(task) for task in batch.tasks]
            self._cluster.submit(Batch(number, cores, tasks, self._batcher.most_seconds, batch.attempt >= ATTEMPTS))

    def _read(self, batch: _PendingBatch, cores: int, result: BatchResult) -> None:
        self._heard_at = time.monotonic()
        self._batcher.observe(batch.tasks, result.seconds)
        self._mind_the_driver(self._load.cores_fed(result.seconds))
        self._finished += zip(batch.tasks, result.trials, strict=False)
        rest = batch.tasks[len(result.trials) :]
        if result.refusal is not None:
            raise InputError(result.refusal)
        if result.fault is not None and rest:
            self._retry(replace(batch, tasks=rest), cores, *result.fault)
        elif result.death is not None:
            error = f"The worker died in each of {ATTEMPTS} attempts. In the last, {result.death}."
            self._finished.append((batch.tasks[0], Trial([Outcome(error=error)], host="")))
        elif rest:
            size = (len(rest) + 1) // 2  # not smaller, since one compilation may have been the whole delay
            self._waiting.extend(replace(batch, tasks=rest[i : i + size]) for i in range(0, len(rest), size))

    def _retry(self, batch: _PendingBatch, cores: int, cause: Cause, text: str) -> None:
        """Run lost trials again, or stop. No detector is blamed here: that takes a worker that saw it die."""
        first, name, attempt = batch.tasks[0], task_name(self._plan, batch.tasks[0]), batch.attempt + 1
        if cause is Cause.NODE:
            if batch.lost_nodes >= MOST_LOST_NODES:
                raise ClusterError(f"{name} was lost with its node {MOST_LOST_NODES} times: {text}")
            again = [replace(batch, lost_nodes=batch.lost_nodes + 1)]
        elif cause is Cause.SIGNAL:
            if batch.signals + 1 >= MOST_SIGNALS:
                raise ClusterError(f"signals from outside keep ending {name}. Is a node short of memory? Last, {text}")
            again = [replace(batch, tasks=[task], signals=batch.signals + 1) for task in batch.tasks]
        elif cause is Cause.MEMORY:
            alone = cores >= self._crowding.largest_node or self._most_workers == 1
            if alone and batch.lone_kills + 1 >= LONE_KILLS:
                raise out_of_memory(name, text)
            if not alone and self._crowding.thin_out(cores):
                at_once = self._crowding.largest_node // self._crowding.cores
                say(f"A node ran out of memory, so trials are run again, at most {at_once} at a time on each node.")
            again = [replace(batch, tasks=[task], lone_kills=batch.lone_kills + alone) for task in batch.tasks]
        elif batch.attempt >= MOST_DEATHS:
            raise ClusterError(f"workers keep dying on {name}, and no detector is the cause: {text}")
        elif batch.attempt == 1:
            again = [replace(batch, tasks=[task], attempt=attempt) for task in batch.tasks]
        else:
            parts = [replace(first, detectors=(detector,)) for detector in first.detectors]
            again = [replace(batch, tasks=[part], attempt=attempt) for part in parts]
        self._waiting.extendleft(reversed(again))

    def _resize(self, size: ClusterSize) -> None:
        now, nodes, cores = time.monotonic(), size.nodes, size.cores
        if self._size is None or (nodes, cores) != (self._size.nodes, self._size.cores):
            self._heard_at = now
            text = f"{counted(nodes, 'node')}, {counted(cores, 'core')}"
            say(f"Ray has {text}." + (" Waiting for a node with cores to join." if cores == 0 else ""))
        elif now - self._heard_at > WAITING_SECONDS:
            self._heard_at = now
            if cores == 0:
                say("Waiting for a node with cores to join.")
            elif size.free_cores < 1:
                say(f"Waiting: all {cores} cores are busy, with compilation, long trials or another job.")
            elif (held := max((held for _, held in self._running.values()), default=0)) > size.largest_node:
                say(f"Waiting for a node with {held} cores: trials were short of memory on smaller shares.")
        self._size, self._crowding.largest_node = size, max(1, size.largest_node)
        self._load.relay_seconds = size.cpu_seconds
        limited = self._most_workers is not None and self._most_workers < cores
        self._window = self._most_workers or 1 if limited else max(1, BATCHES_PER_CORE * cores)

    def _mind_the_driver(self, cores_fed: float) -> None:
        cores = min(self._size.cores, self._window) if self._size else 0
        if cores_fed < 0.9 * cores and not self._has_warned:
            self._has_warned = True
            cure = "--batch auto (batch='auto' in Python) packs several trials into a batch"
            if self._batch_size == "auto":
                cure = "--batch auto is on already, so more cores will not help"
            say(f"The driver is the bottleneck: it can feed about {cores_fed:.1f} of the {cores} cores. {cure}.")
