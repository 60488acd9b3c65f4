"""The messages between the driver and a cluster. Nothing here needs Ray.

A task is one trial of one point, with the detectors that it lacks. A batch is a list of tasks that one worker computes
in one call. The driver sends a ``WorkerSetup`` once, and then batches and further plans. It gets an ``Event`` back
for each batch.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True, eq=False)
class WorkerSetup:
    """What every worker needs once: the package's files, the packed plan, and some environment variables."""

    version: str
    package: Any
    key: str
    data: Any
    variables: dict[str, str]


class NewPlan(NamedTuple):
    """The packed plan of all later batches."""

    key: str
    data: Any


class Batch(NamedTuple):
    """The tasks that one worker computes in one call, on so many cores. ``worker.run`` explains the rest."""

    number: int
    cores: int
    tasks: list[tuple[int, ...]]
    most_seconds: float
    watched: bool


class Done(NamedTuple):
    """A batch that has come back, with its pickled ``BatchResult``."""

    number: int
    result: bytes


class Cause(enum.Enum):
    """Why a batch was lost. Only the death of a worker can be a detector's doing."""

    WORKER = enum.auto()
    MEMORY = enum.auto()
    NODE = enum.auto()
    SIGNAL = enum.auto()


class Lost(NamedTuple):
    """A batch that will not come back, with Ray's words."""

    number: int
    cause: Cause
    text: str


class ClusterSize(NamedTuple):
    """The cluster as it is now, and the CPU time of a process that relays for the driver."""

    nodes: int
    cores: int
    largest_node: int
    free_cores: float
    cpu_seconds: float = 0.0


class Broken(NamedTuple):
    """Why the run cannot go on."""

    text: str


Event = Done | Lost | ClusterSize | Broken
