"""A session in a results folder: it resolves runs, and computes their missing trials as often as it is asked to."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mmpgd.results.records import Records
from mmpgd.results.writer import FLUSH_SECONDS, Writer
from mmpgd.runner.driving import Tally, drive
from mmpgd.runner.fits import Fits
from mmpgd.runner.idle_options import notices_of_idle_options
from mmpgd.runner.placement import Placement
from mmpgd.runner.plan import Plan
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.refusals import check_can_run
from mmpgd.runner.resolving import Resolver
from mmpgd.runner.searching import searched
from mmpgd.runner.trust import Trust
from mmpgd.runner.users_code import Supervisor, supervised
from mmpgd.runner.worker_check import WorkerCheck
from mmpgd.runner.workers import Workers
from mmpgd.sweep.calling import forget_notices
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run
from mmpgd.system.locks import locked
from mmpgd.system.plural import counted
from mmpgd.system.signals import StopRequest
from mmpgd.system.version import code_version


class Session:
    """Holds the folder's lock and the workers. It publishes nothing. ``session_for`` makes one.

    Attributes:
        resolver: gives runs their final ids, which they need before they are evaluated.
        tally: what has been computed so far.
    """

    def __init__(
        self,
        results: Path,
        placement: Placement,
        trust: Trust,
        stop: StopRequest,
        supervisor: Supervisor,
        workers: Workers,
    ) -> None:
        self.results, self.placement, self.tally = results, placement, Tally()
        self._trust, self._stop, self._supervisor, self._workers = trust, stop, supervisor, workers
        self._recomputer = Recomputer(stop, supervisor.prepare, None if placement.serial else workers.executor)
        self.resolver = Resolver(results, self._recomputer, trust)
        self._check = WorkerCheck(self._recomputer, draws_apart=trust.check and not placement.serial)
        self._unchanged: set[tuple[Fits, str]] = set()
        """The fits, by point, that have given their first answer since the latest training."""
        self._has_trained = False

    def evaluate(self, runs: Sequence[Run], parts: Sequence[Run] | None = None) -> list[Run]:
        """Record resolved runs, and compute and store their missing trials as one queue of tasks.

        Args:
            parts: what to compute of them, if not all.

        Returns:
            The runs, with the editions of the detectors that have been trained.

        Raises:
            Stopped: on a signal.
        """
        writer = Writer(self.results)
        plan = self._trained_plan(runs, runs if parts is None else parts, writer)
        if names := plan.unmeasured():
            say(
                f"Stored trials have no value of {', '.join(names)} as that metric is now, so their detectors run "
                "again. Their rows stay as they are."
            )
        self.resolver.tell_of_lost_fits()
        forget_notices()  # those of the check's trials were not shown
        plan.entries[:] = map(self._supervisor.prepare, plan.entries)
        self.tally.records = self.resolver.save(runs)
        if missing := plan.missing():
            say(f"Computing {counted(missing, 'trial')} at {counted(len(plan.points), 'point')}.")
            serial, entries = self.placement.serial, plan.entries if self._trust.check else ()
            self._check.take(plan, [self._supervisor.in_driver(entry, serial=serial) for entry in entries])
            with self._workers.executor(plan) as executor:
                drive(plan, executor, writer, self._stop, self.tally, self._check, self.resolver.chooser.unrepeatable)
        for _ in writer.tidy():
            self._stop.check()
        return list(map(self.resolver.with_detectors, runs))

    def search(self, run: Run) -> Run:
        """Compute the probes of a resolved run that has ``smallest``, and return it with them."""

        def evaluate(run: Run, probes: dict[str, dict[str, int]]) -> Run:
            [run] = self.resolver.extend([run])
            return self.evaluate([run], [replace(run, probes=probes)])[0]

        return searched(run, self.results, evaluate)

    def _trained_plan(self, runs: Sequence[Run], parts: Sequence[Run], writer: Writer) -> Plan:
        while True:  # the rows of a new fit can move a stopping rule's end
            plan = Plan(list(map(self.resolver.with_detectors, parts)))
            for index in range(len(plan.points)):
                plan.restore(index, writer)
                self._stop.check()
            needed = self.resolver.fits_in(plan)
            if not (untrained := [(fits, point) for fits, point in needed if fits.at_hand(point) is None]):
                break
            for fits, point in needed:
                fits.note_answer(point)
            self._train(untrained, runs)
        in_doubt = self._has_trained or not self._trust.check  # else the check of stored rows has just seen them
        doubtful = [pair for pair in needed if in_doubt and (pair[0], pair[1].id) not in self._unchanged]
        for own in dict.fromkeys(fits for fits, _ in doubtful):
            own.check_answers([point for fits, point in doubtful if fits is own])
        self._unchanged |= {(fits, point.id) for fits, point in doubtful}
        return plan

    def _train(self, untrained: Sequence[tuple[Fits, Point]], runs: Sequence[Run]) -> None:
        """The records name the fits, so they are saved as often as rows are."""
        saved_at = time.monotonic()
        try:
            for number, (fits, point) in enumerate(untrained, 1):
                with self._stop.at_once():
                    fits.train(point, f"{number} of {len(untrained)}")
                self._has_trained, self._unchanged = True, {(fits, point.id)}
                if time.monotonic() - saved_at > FLUSH_SECONDS:
                    self.resolver.save(runs)
                    saved_at = time.monotonic()
        finally:
            self.resolver.save(runs)


@contextlib.contextmanager
def session_for(
    runs: Sequence[Run],
    results: Path,
    placement: Placement,
    trust: Trust | None = None,
    imports: Sequence[Callable[[], object]] = (),
) -> Iterator[Session]:
    """Refuse runs that cannot work, and open a session for them. ``Workers`` explains ``imports``."""
    code_version()  # now, before anyone edits the files that this process has loaded
    Records(results).load(runs[0].name)  # refuses a newer format before anything is written
    with StopRequest() as stop, supervised(runs, placement.time_limit) as supervisor:
        for run in runs:
            with stop.at_once():
                check_can_run(run, placement)
        with locked(results), Workers(placement, stop, imports) as workers:
            yield Session(results, placement, trust or Trust(), stop, supervisor, workers)


def compute(
    runs: Sequence[Run],
    results: Path,
    placement: Placement,
    trust: Trust | None = None,
    imports: Sequence[Callable[[], object]] = (),
) -> Tally:
    """Resolve runs, and compute and store their missing trials."""
    with session_for(runs, results, placement, trust, imports) as session:
        runs = [session.search(run) if run.sweep.smallest else run for run in session.resolver.resolve(runs)]
        runs = session.evaluate(runs, [run for run in runs if not run.sweep.smallest])
    if not session.tally.computed:
        say("Nothing to compute: every trial is stored.")
    for notice in (notice for run in runs for notice in notices_of_idle_options(run, results)):
        say(notice)
    return session.tally
