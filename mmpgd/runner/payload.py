"""A plan's points and detectors on their way to the workers, and the function that a worker runs."""

import os
import pickle
import socket
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from mmpgd.results.location import restore_home
from mmpgd.runner.plan import Plan, Task
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Trial, run_trial
from mmpgd.system.version import code_version
from mmpgd.validation import InputError

_unpacked: dict[str, tuple[list[Point], list[Entry]]] = {}


@dataclass(frozen=True, eq=False)
class Payload:
    """Sent once, and unpacked once by each worker. As an array, Ray shares it among tasks without a copy."""

    key: str
    data: NDArray[np.uint8]

    @classmethod
    def of(cls, plan: Plan) -> "Payload":
        """Pickle a plan."""
        for entry in plan.entries:
            try:
                pickled(entry, [entry])
            except Exception as error:
                label = entry.identity.label
                raise InputError(
                    f"{label} cannot be sent to the workers ({error}). It can run with --serial."
                ) from error
        return cls(uuid.uuid4().hex, np.frombuffer(pickled((plan.points, plan.entries), plan.entries), dtype=np.uint8))


def pickled(value: object, entries: Sequence[Entry]) -> bytes:
    """Pickle a value, together with the code of the user's modules that the entries need."""
    names = {name for entry in entries for name in entry.modules} - cloudpickle.list_registry_pickle_by_value()
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def work(expected_code: str, key: str, data: NDArray[np.uint8], *task: int) -> Trial | str:
    """Run the task (point, trial, *detectors), or say why this worker cannot."""
    if code_version() != expected_code:
        here = os.path.dirname(os.path.dirname(__file__))
        return f"{socket.gethostname()} runs mmpgd {code_version()} from {here}, but the driver runs {expected_code}"
    if key not in _unpacked:
        restore_home()
        try:
            _unpacked[key] = pickle.loads(data.data)
        except Exception as error:
            return f"{socket.gethostname()} cannot load the detectors ({type(error).__name__}: {error})"
    points, entries = _unpacked[key]
    return run_trial(points[task[0]], task[1], [entries[detector] for detector in task[2:]])


def arguments(task: Task) -> tuple[int, ...]:
    """Flatten a task to plain numbers, which a worker with any code can unpickle."""
    return (task.point, task.trial, *task.detectors)
