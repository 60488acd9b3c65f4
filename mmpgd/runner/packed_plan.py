"""A plan's points and detectors on their way to the workers, and the function that a worker runs.

A worker imports this module, so it imports nothing that only the driver needs.
"""

import os
import socket
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mmpgd.plugins import shipping
from mmpgd.plugins.faults import KilledError, MachineFaultError, MemoryFaultError, raise_if_machine_fault
from mmpgd.plugins.octave import session
from mmpgd.results.location import restore_home
from mmpgd.sweep.calling import forget_notices
from mmpgd.sweep.components.base import users_values
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Trial, run_trial
from mmpgd.sweep.user_metric import UserMetric
from mmpgd.system.version import code_version
from mmpgd.validation import InputError

if TYPE_CHECKING:
    from mmpgd.runner.plan import Plan, Task

_unpacked: dict[str, tuple[list[Point], list[Entry], list[tuple[UserMetric, ...]]]] = {}
"""The latest plan alone, since two may hold different forms of one module."""


@dataclass(frozen=True, eq=False)
class PackedPlan:
    """Sent once, and unpacked once by each worker. As an array, Ray shares it among tasks without a copy."""

    key: str
    data: NDArray[np.uint8]

    @classmethod
    def of(cls, plan: "Plan") -> "PackedPlan":
        """Pickle a plan, with the code and settings of the user's detectors and scenarios."""
        try:
            data = shipping.pack((plan.points, plan.entries, plan.metrics), users_objects(plan))
        except Exception as error:
            raise InputError(
                f"{_culprit(plan)} cannot be sent to the workers ({error}). It can run with --serial."
            ) from error
        return cls(uuid.uuid4().hex, np.frombuffer(data, dtype=np.uint8))


def users_objects(plan: "Plan") -> list[object]:
    """Return the detectors, scenarios and metrics that are not mmpgd's own."""
    every = [*(entry.component for entry in plan.entries), *(point.component for point in plan.points)]
    return users_values([*every, *(metric.component for own in plan.metrics for metric in own)])


def _culprit(plan: "Plan") -> str:
    parts: list[tuple[str, object, object]] = [(one.identity.label, one, one.detector) for one in plan.entries]
    parts += [(f"the metric {one.identity.name}", one, one.function) for own in plan.metrics for one in own]
    for name, packed, users in parts:
        try:
            shipping.pack(packed, [users])
        except Exception:
            return name
    return "the scenario"


def work(expected_code: str, key: str, data: NDArray[np.uint8], *task: int) -> Trial | str:
    """Run the task (point, trial, *detectors), or say why this worker cannot."""
    if code_version() != expected_code:
        here = os.path.dirname(os.path.dirname(__file__))
        return f"{socket.gethostname()} runs mmpgd {code_version()} from {here}, but the driver runs {expected_code}"
    if key not in _unpacked:
        restore_home()
        while _unpacked:
            end_processes(_unpacked.popitem()[1][1])
        try:
            _unpacked[key] = shipping.unpack(data.data)
        except Exception as error:
            raise_if_machine_fault(error, "your code")
            return f"{socket.gethostname()} cannot load your code ({type(error).__name__}: {error})"
    points, entries, metrics = _unpacked[key]
    try:
        for component in {type(entry.component): entry.component for entry in entries}.values():
            component.check_this_machine()
        return run_trial(points[task[0]], task[1], [entries[detector] for detector in task[2:]], metrics[task[0]])
    except (MemoryFaultError, KilledError):  # the driver hands the trial out again
        raise
    except MachineFaultError as error:
        return f"on {socket.gethostname()}, {error}"


def end_processes(entries: Sequence[Entry]) -> None:
    """End the processes in which this one has run detectors."""
    forget_notices()
    session.close_all()
    for entry in entries:
        if entry.remote is not None:
            entry.remote.close()


def arguments(task: "Task") -> tuple[int, ...]:
    """Flatten a task to plain numbers, which a worker with any code can unpickle."""
    return (task.point, task.trial, *task.detectors)
