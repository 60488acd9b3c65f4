"""How many trials go into one batch, and whether the driver keeps up with its workers."""

import math
import time
from collections.abc import Sequence
from typing import Literal

from mmpgd.runner.plan import Task
from mmpgd.validation import InputError, as_count

BatchSize = int | Literal["auto"]

BATCH_SECONDS = 1.0
MOST_TRIALS = 10_000
JUDGED_TRIALS, JUDGED_SECONDS = 500, 5.0
"""The driver's cost is judged over stretches of at least this, so that each holds a write."""


def check_batch_size(batch: object) -> None:
    """Refuse anything but a count or "auto"."""
    if not isinstance(batch, str):
        as_count("batch", batch)
    elif batch != "auto":
        raise InputError(f"batch must be a number of trials or 'auto', not {batch!r}")


class Batcher:
    """Says what share of a batch each trial takes. With "auto", that follows the latest times at its point.

    Args:
        missing: the number of trials to compute.
    """

    def __init__(self, batch: BatchSize, missing: int) -> None:
        self._batch, self._left = batch, missing
        self._seconds: dict[int, float] = {}
        self.most_seconds = 3 * BATCH_SECONDS if batch == "auto" else math.inf
        """After this, a worker returns what it has, and the rest of its batch is handed out again."""

    def share(self, task: Task, window: int) -> float:
        """Count a trial as handed out. Towards the end batches shrink, so that every core has work until then."""
        self._left -= 1
        if self._batch != "auto":
            return 1 / self._batch
        seconds = self._seconds.get(task.point, BATCH_SECONDS)
        return max(seconds / BATCH_SECONDS, 1 / MOST_TRIALS, window / max(self._left, 1))

    def observe(self, tasks: Sequence[Task], seconds: Sequence[float]) -> None:
        """Note how long trials took. A time that compilation has inflated is forgotten quickly."""
        if self._batch == "auto":
            for task, taken in zip(tasks, seconds, strict=False):
                earlier = self._seconds.get(task.point, taken)
                self._seconds[task.point] = 0.8 * min(earlier, 4 * taken) + 0.2 * taken


class Load:
    """The driver's CPU time against the time of the trials that it handles: how many cores it can feed."""

    def __init__(self) -> None:
        self.relay_seconds = 0.0
        self._trials, self._busy = 0, 0.0
        self._start: tuple[float, float] | None = None

    def cores_fed(self, seconds: Sequence[float]) -> float:
        """Count finished trials. Return infinity, but at the end of a stretch."""
        self._trials, self._busy = self._trials + len(seconds), self._busy + sum(seconds)
        start, now = self._start, time.monotonic()
        if start is not None and (self._trials < JUDGED_TRIALS or now - start[0] < JUDGED_SECONDS):
            return math.inf
        cpu, busy = time.process_time() + self.relay_seconds, self._busy
        self._trials, self._busy, self._start = 0, 0.0, (now, cpu)
        return math.inf if start is None else busy / max(cpu - start[1], 1e-9)
