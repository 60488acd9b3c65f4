"""The loop that hands out missing trials, and stores what comes back."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mmpgd.results.records import Record, Records
from mmpgd.results.writer import Writer
from mmpgd.runner.batching import BatchSize, check_batch_size
from mmpgd.runner.cluster import caller_has_ray, open_cluster
from mmpgd.runner.connection import head_of, is_private
from mmpgd.runner.executor import Executor, Serial
from mmpgd.runner.messages import WorkerSetup
from mmpgd.runner.plan import Plan, Task
from mmpgd.runner.preparation import Preparation, Trust
from mmpgd.runner.progress import Progress, say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.users_code import supervised
from mmpgd.runner.worker_check import WorkerCheck
from mmpgd.sweep.calling import forget_notices
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import check_memory
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import Trial
from mmpgd.system import limits
from mmpgd.system.garbage import collector_paused
from mmpgd.system.locks import locked
from mmpgd.system.plural import counted
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.system.version import code_version, package_files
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


@dataclass(frozen=True)
class Failure:
    """A detector's first failure in a run."""

    point: Point
    trial: int
    detector: str
    traceback: str


@dataclass
class Tally:
    """How many trials a run computed, how many rows failed, and each detector's first failure.

    Args:
        records: the sweeps as they were run, each with the editions that it used.
    """

    computed: int = 0
    failed: int = 0
    failures: dict[str, Failure] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)


def compute(
    sweeps: Sequence[Sweep],
    records: Sequence[Record],
    results: Path,
    placement: Placement,
    trust: Trust | None = None,
    imports: Sequence[Callable[[], object]] = (),
) -> Tally:
    """Compute and store the sweeps' missing trials, as one queue of tasks.

    Args:
        imports: functions that import what the caller needs afterwards. They are called while Ray starts, and never
            beside a trial, whose time they would lengthen.

    Raises:
        Stopped: on a signal.
    """
    code_version()  # now, before anyone edits the files that this process has loaded
    sweeps = [sweep.settled() for sweep in sweeps]
    trust, tally = trust or Trust(), Tally()
    for sweep in sweeps:
        for point in sweep.points:
            check_fits(point, sweep.entries(), placement)
    Records(results).load(sweeps[0].name)  # refuses a newer format before anything is written
    with locked(results), StopRequest() as stop, supervised(sweeps, placement.time_limit) as supervisor:
        workers = functools.partial(_executor, placement=placement, stop=stop)
        recomputer = Recomputer(stop, supervisor.prepare, None if placement.serial else workers)
        prepared, writer = Preparation(sweeps, results, recomputer, trust), Writer(results)
        plan = _restored(prepared.sweeps(), writer, stop)
        while untrained := prepared.untrained(plan):  # new rows can move a stopping rule's end
            for number, (fits, point) in enumerate(untrained, 1):
                with stop.at_once():
                    fits.train(point, f"{number} of {len(untrained)}")
                prepared.save(records)
            plan = _restored(prepared.sweeps(), writer, stop)
        prepared.tell_of_limits(plan)
        forget_notices()  # those of the check's trials were not shown
        plan.entries[:] = map(supervisor.prepare, plan.entries)
        tally.records = prepared.save(records)
        if missing := plan.missing():
            say(f"Computing {counted(missing, 'trial')} at {counted(len(plan.points), 'point')}.")
            own = {index: supervisor.in_driver(one, serial=placement.serial) for index, one in enumerate(plan.entries)}
            check = WorkerCheck(
                plan, recomputer, own if trust.check else {}, draws_apart=trust.check and not placement.serial
            )
            with workers(plan) as executor:
                _import_while_waiting(executor, imports, stop)
                _drive(plan, executor, writer, stop, tally, check, prepared.rows.unrepeatable)
        else:
            say("Nothing to compute: every trial is stored.")
        for _ in writer.tidy():
            stop.check()
    return tally


def _restored(sweeps: Sequence[Sweep], writer: Writer, stop: StopRequest) -> Plan:
    plan = Plan(sweeps)
    for index in range(len(plan.points)):
        plan.restore(index, writer)
        stop.check()
    return plan


def check_fits(point: Point, entries: Sequence[Entry], placement: Placement) -> None:
    """Refuse a point that needs more than a worker's share of the memory."""
    total, share = limits.memory_bytes(), placement.worker_bytes
    reason = f"the {total / 1e9:.3g} GB that this run may use, shared by {total / share:.0f}"
    check_memory(point, entries, share / 1e9, reason if placement.memory_limit_gb is None else "--memory-limit")


@contextlib.contextmanager
def _executor(plan: Plan, placement: Placement, stop: StopRequest) -> Iterator[Executor]:
    if placement.serial:
        with limits.as_worker_with(placement.worker_bytes):
            yield Serial(plan, stop)
        return
    from mmpgd.runner.dispatch import Dispatcher
    from mmpgd.runner.packed_plan import PackedPlan

    packed = PackedPlan.of(plan)
    known = placement.memory_limit_gb is not None or placement.is_on_this_machine  # other nodes know their own share
    variables = {limits.WORKER_MEMORY: str(int(placement.worker_bytes)) if known else ""}
    package = np.frombuffer(pickle.dumps(package_files()), dtype=np.uint8)
    setup = WorkerSetup(code_version(), package, packed.key, packed.data, variables)
    with open_cluster(setup, placement.address, placement.local_workers) as cluster:
        yield Dispatcher(plan, cluster, most_workers=placement.workers, batch_size=placement.batch)


def _import_while_waiting(executor: Executor, imports: Sequence[Callable[[], object]], stop: StopRequest) -> None:
    for load in imports:
        if not executor.is_starting():
            return
        with collector_paused(), contextlib.suppress(Exception):  # the caller meets the error again, and reports it
            load()
        stop.check()


def _drive(
    plan: Plan,
    executor: Executor,
    writer: Writer,
    stop: StopRequest,
    tally: Tally,
    check: WorkerCheck,
    unrepeatable: set[str],
) -> None:
    progress, tasks, said = Progress(plan.missing()), plan.tasks(), set[str]()

    def store(finished: list[tuple[Task, Trial]]) -> None:
        # A stopping rule waits for its next trial, so in reverse it sees a whole batch in one step.
        stopped_early = [plan.accept(task, trial) for task, trial in reversed(finished)]
        for task, trial in finished:
            point, detectors = plan.points[task.point], [plan.entries[index].identity for index in task.detectors]
            plan.write(task, trial, writer)
            for detector, outcome in zip(detectors, trial.outcomes, strict=True):
                for notice in (notice for notice in outcome.notices if notice not in said):
                    said.add(notice)
                    if not (detector.label in unrepeatable and "gave two answers" in notice):  # the check has said it
                        say(notice)
                if outcome.error is not None:
                    tally.failed += 1
                    if detector.label not in tally.failures:
                        tally.failures[detector.label] = Failure(point, task.trial, detector.label, outcome.error)
                        say(f"{detector.label} failed on trial {task.trial}: {outcome.error.strip().splitlines()[-1]}")
            tally.computed += 1
            progress.advance()
        stopped_early += [plan.look(point, writer) for point in {task.point for task, _ in finished}]
        if any(stopped_early):
            progress.expect(plan.missing())

    try:
        task = next(tasks, None)
        while task is not None or executor.pending:
            stop.check()
            while task is not None and executor.has_room():
                executor.submit(task)
                task = next(tasks, None)
            finished = executor.collect(wait=True)
            for done, trial in finished:
                check.compare(done, trial)
            store(finished)
            writer.keep_up()
    except Stopped:
        store(check.without_due(executor.collect(wait=False)))
        raise
    except InputError:
        with contextlib.suppress(InputError):
            store(check.without_due(executor.collect(wait=False)))
        stop.check()  # a signal to a whole job reaches its workers too
        raise
    finally:
        progress.close()
        writer.flush()
