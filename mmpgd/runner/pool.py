"""What the driver tells a pool of workers, and what it hears back. Nothing here needs Ray."""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol


@dataclass(frozen=True, eq=False)
class Cargo:
    """What every worker needs once: the package, the points and detectors, and some variables."""

    version: str
    package: Any
    key: str
    data: Any
    variables: dict[str, str]


class Order(NamedTuple):
    """One Ray task, which holds so many cores. ``worker.run`` explains the rest."""

    number: int
    cores: int
    tasks: list[tuple[int, ...]]
    most_seconds: float
    watched: bool


class Done(NamedTuple):
    """An order's pickled ``Report``."""

    number: int
    report: bytes


class Cause(enum.Enum):
    """Why an order was lost. Only the death of a worker can be a detector's doing."""

    WORKER = enum.auto()
    MEMORY = enum.auto()
    NODE = enum.auto()
    SIGNAL = enum.auto()


class Lost(NamedTuple):
    """An order that will not come back, with Ray's words."""

    number: int
    cause: Cause
    text: str


class Size(NamedTuple):
    """The cluster as it is now, and the CPU time of a process that relays for the driver."""

    nodes: int
    cores: int
    largest_node: int
    free_cores: float
    cpu_seconds: float = 0.0


class Broken(NamedTuple):
    """Why the run cannot go on."""

    text: str


Event = Done | Lost | Size | Broken


class Pool(Protocol):
    """Workers somewhere. Its first event is a ``Size`` or ``Broken``, and no order may come before that."""

    def submit(self, order: Order) -> None:
        """Hand out an order, which leads to one ``Done`` or ``Lost``."""

    def events(self, seconds: float) -> list[Event]:
        """Return what has happened, after waiting at most so long for something to."""
