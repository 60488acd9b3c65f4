"""One Ray task per trial."""

import time
from dataclasses import replace
from typing import Any

import ray
from ray import exceptions

from mmpgd.runner.payload import Payload, arguments
from mmpgd.runner.plan import Task
from mmpgd.runner.progress import say
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.system.version import code_version
from mmpgd.validation import InputError

TASKS_PER_CORE = 3
ATTEMPTS = 4
SURVEY_SECONDS = 2.0
WAITING_SECONDS = 15.0


def _trial(*given: Any) -> Any:
    """Run on a worker, which may have any code or none, and name the node if it is refused."""
    try:
        from mmpgd.runner.payload import work

        result = work(*given)
    except ImportError as error:
        result = f"it lacks a dependency ({error})"
    return f"the worker at {ray.util.get_node_ip_address()} is refused: {result}" if isinstance(result, str) else result


class OnRay:
    """An ``Executor`` whose window follows the cluster's size, as nodes join and leave."""

    def __init__(self, payload: Payload, most_workers: int | None) -> None:
        self._most_workers, self._key, self._data = most_workers, payload.key, ray.put(payload.data)
        self._remote = ray.remote(num_cpus=1, max_retries=0)(_trial)
        self._running: dict[Any, tuple[Task, int]] = {}
        self._size: tuple[int, int] | None = None
        self._surveyed_at = self._heard_at = time.monotonic()
        self._window = 1
        self._survey()

    @property
    def pending(self) -> int:
        return len(self._running)

    def has_room(self) -> bool:
        return len(self._running) < self._window

    def submit(self, task: Task, attempt: int = 1) -> None:
        self._running[self._remote.remote(code_version(), self._key, self._data, *arguments(task))] = task, attempt

    def collect(self, *, wait: bool) -> list[tuple[Task, Trial]]:
        if time.monotonic() - self._surveyed_at > SURVEY_SECONDS and wait:
            self._survey()
        references = list(self._running)
        ready = ray.wait(references, timeout=0.2)[0] if wait else []
        if references and (not wait or (ready and self._window > 8)):  # one pass over a wide window serves many tasks
            ready = ray.wait(references, num_returns=len(references), timeout=0)[0]
        finished = []
        for reference in ready:
            (task, attempt), self._heard_at = self._running.pop(reference), time.monotonic()
            try:
                result = ray.get(reference)
            except (exceptions.RuntimeEnvSetupError, exceptions.RaySystemError, exceptions.RayTaskError) as error:
                raise InputError(
                    f"the workers cannot run mmpgd. Finished trials are saved. Ray says: {error}"
                ) from error
            except exceptions.RayError as error:
                result = self._retry(task, attempt, error) if wait else None
            if isinstance(result, str):
                raise InputError(f"{result}. Finished trials are saved.")
            if result is not None:
                finished.append((task, result))
        return finished

    def _retry(self, task: Task, attempt: int, error: Exception) -> Trial | None:
        """Run a lost task again. If it keeps killing its worker, find the detector to blame, and fail only that."""
        if isinstance(error, exceptions.NodeDiedError):
            self.submit(task, attempt)
        elif attempt >= ATTEMPTS:
            return Trial([Outcome(error=f"{error}\nThe worker died in each of {ATTEMPTS} attempts.")], host="")
        elif attempt == 1:
            self.submit(task, 2)
        else:
            for detector in task.detectors:
                self.submit(replace(task, detectors=(detector,)), attempt + 1)
        return None

    def _survey(self) -> None:
        now = self._surveyed_at = time.monotonic()
        nodes = [node for node in ray.nodes() if node["Alive"]]
        cores = int(sum(node["Resources"].get("CPU", 0) for node in nodes))
        if (len(nodes), cores) != self._size:
            self._size, self._heard_at = (len(nodes), cores), now
            size = f"{len(nodes)} node{'s' * (len(nodes) != 1)}, {cores} core{'s' * (cores != 1)}"
            say(f"Ray has {size}." + (" Waiting for a node with cores to join." if cores == 0 else ""))
        elif now - self._heard_at > WAITING_SECONDS:
            self._heard_at = now
            if cores == 0:
                say("Waiting for a node with cores to join.")
            elif ray.available_resources().get("CPU", 0) < 1:
                say(f"Waiting: all {cores} cores are busy, with compilation, long trials or another job.")
        limited = self._most_workers is not None and self._most_workers < cores
        self._window = self._most_workers or 1 if limited else max(1, TASKS_PER_CORE * cores)
