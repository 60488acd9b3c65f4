"""What the driver does when its workers are short of memory."""

import time

from mmpgd.runner.plan import Plan, Task
from mmpgd.validation import InputError

LONE_KILLS = 3
CALM_SECONDS = 300.0


def task_name(plan: Plan, task: Task) -> str:
    """Name a task in a message."""
    detectors = ", ".join(plan.entries[detector].identity.label for detector in task.detectors)
    return f"trial {task.trial} of point {plan.points[task.point].id} ({detectors})"


def out_of_memory(what: str, detail: str) -> InputError:
    """Return the error for a trial that does not fit although it runs alone."""
    cause = detail.strip().splitlines()[0].partition(" No detector is scored")[0][:400]
    return InputError(
        f"{what} runs out of memory, with no other trial on its machine. No detector is scored for it. Free some "
        f"memory, shrink the scenario or leave the detector out. The cause: {cause}"
    )


class Crowding:
    """How many cores each batch holds. Doubling that halves the trials that share a node's memory."""

    def __init__(self) -> None:
        self.largest_node = 1
        self._cores, self._changed_at = 1, time.monotonic()

    @property
    def cores(self) -> int:
        """The number for the next batch. It falls again after a calm while, since others may have used the memory."""
        if self._cores > 1 and time.monotonic() - self._changed_at > CALM_SECONDS:
            self._cores, self._changed_at = self._cores // 2, time.monotonic()
        return min(self._cores, self.largest_node)

    def thin_out(self, cores: int) -> bool:
        """React to a batch of so many cores that found no memory. Say whether fewer trials run from now on."""
        before, self._changed_at = self.cores, time.monotonic()
        self._cores = max(before, min(2 * cores, self.largest_node))
        return self._cores > before
