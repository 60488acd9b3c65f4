"""Where a run computes, and how much memory a trial may take there."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmpgd.runner.batching import BatchSize, check_batch_size
from mmpgd.runner.cluster import caller_has_ray
from mmpgd.runner.connection import head_of, is_private
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import check_memory
from mmpgd.sweep.point import Point
from mmpgd.system import limits
from mmpgd.validation import InputError, as_count, as_positive


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where to compute; see ``mmpgd.run``."""

    serial: bool = False
    workers: int | None = None
    address: str | None = None
    memory_limit_gb: float | None = None
    batch: BatchSize = 1
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_batch_size(self.batch)
        head_of(self.address)
        if self.time_limit is not None:
            as_positive("time_limit", self.time_limit)
        if self.workers is not None:
            as_count("workers", self.workers)
        if self.memory_limit_gb is not None:
            as_positive("memory_limit_gb", self.memory_limit_gb)
        if self.serial and (self.address or (self.workers or 1) > 1):
            raise InputError("serial runs in this process, so it takes neither address nor workers")

    @property
    def local_workers(self) -> int:
        """The number of workers on a laptop: by default the cores that this process may use."""
        return 1 if self.serial else int(self.workers or limits.cores())

    @property
    def is_on_this_machine(self) -> bool:
        """Whether the run starts all its workers itself."""
        return self.serial or (is_private(self.address) and not caller_has_ray())

    @property
    def worker_bytes(self) -> float:
        """The memory that one worker may use. A cluster's nodes are taken to be like this machine."""
        if self.memory_limit_gb is not None:
            return self.memory_limit_gb * 1e9
        workers = self.local_workers
        return limits.worker_memory_bytes(workers if self.is_on_this_machine else min(workers, limits.cores()))


def check_fits(point: Point, entries: Sequence[Entry], placement: Placement) -> None:
    """Refuse a point that needs more than a worker's share of the memory."""
    total, share = limits.memory_bytes(), placement.worker_bytes
    reason = f"the {total / 1e9:.3g} GB that this run may use, shared by {total / share:.0f}"
    check_memory(point, entries, share / 1e9, reason if placement.memory_limit_gb is None else "--memory-limit")
