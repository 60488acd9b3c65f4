"""The workers of a run. They start when the first plan needs them, and then take one plan after another."""

import contextlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mmpgd.runner.cluster import Cluster, open_cluster
from mmpgd.runner.executor import Executor, Serial
from mmpgd.runner.messages import NewPlan, WorkerSetup
from mmpgd.runner.placement import Placement
from mmpgd.runner.plan import Plan
from mmpgd.system import limits
from mmpgd.system.garbage import collector_paused
from mmpgd.system.signals import StopRequest
from mmpgd.system.version import code_version, package_files

if TYPE_CHECKING:
    from mmpgd.runner.dispatch import Dispatcher


class Workers(contextlib.ExitStack):
    """This process, or a Ray that lives until the block ends.

    Args:
        imports: functions that import what the caller needs afterwards. They are called while Ray starts, and never
            beside a trial, whose time they would lengthen.
    """

    def __init__(self, placement: Placement, stop: StopRequest, imports: Sequence[Callable[[], object]] = ()) -> None:
        super().__init__()
        self._placement, self._stop, self._imports = placement, stop, imports
        self._started: tuple[Cluster, Dispatcher] | None = None

    @contextlib.contextmanager
    def executor(self, plan: Plan) -> Iterator[Executor]:
        """Give the workers a plan. Every task of the last one must have come back."""
        if self._placement.serial:
            with limits.as_worker_with(self._placement.worker_bytes):
                yield Serial(plan, self._stop)
            return
        from mmpgd.runner.packed_plan import PackedPlan

        packed = PackedPlan.of(plan)
        if self._started is None:
            self._started = self._start(plan, NewPlan(packed.key, packed.data))
        else:
            self._started[0].submit(NewPlan(packed.key, packed.data))
            self._started[1].take(plan)
        yield self._started[1]

    def _start(self, plan: Plan, packed: NewPlan) -> "tuple[Cluster, Dispatcher]":
        from mmpgd.runner.dispatch import Dispatcher

        place = self._placement
        known = place.memory_limit_gb is not None or place.is_on_this_machine  # other nodes know their own share
        variables = {limits.WORKER_MEMORY: str(int(place.worker_bytes)) if known else ""}
        package = np.frombuffer(pickle.dumps(package_files()), dtype=np.uint8)
        setup = WorkerSetup(code_version(), package, packed.key, packed.data, variables)
        cluster = self.enter_context(open_cluster(setup, place.address, place.local_workers))
        dispatcher = Dispatcher(plan, cluster, most_workers=place.workers, batch_size=place.batch)
        for load in self._imports:
            if not dispatcher.is_starting():
                break
            with collector_paused(), contextlib.suppress(Exception):  # the caller meets the error again, and reports it
                load()
            self._stop.check()
        return cluster, dispatcher
