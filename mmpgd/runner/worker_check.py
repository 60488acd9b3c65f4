"""Whether a worker computes what the driver would."""

import collections
import contextlib
from collections.abc import Sequence
from dataclasses import replace

from mmpgd.runner.judging import DRAWS, OUTCOMES, Comparison, Finding, Sample, Verdict
from mmpgd.runner.plan import Plan, Task
from mmpgd.runner.recomputing import Recomputer
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.trial import Trial
from mmpgd.validation import InputError

FIRST_TRIALS, MOST_TRIALS = 2, 4
"""The first trials are compared, and then the first from each further machine."""


class WorkerCheck:
    """Computes the first rows of users' code again in the driver, before they are stored.

    The worker goes first, so a detector that crashes or hangs on a trial never does so in the driver.

    Args:
        draws_apart: whether another process than the driver draws the trials.
    """

    def __init__(self, recomputer: Recomputer, *, draws_apart: bool) -> None:
        self._recomputer, self._draws_apart = recomputer, draws_apart
        self._plan, self._own = Plan([]), dict[int, Entry]()
        self._hosts = collections.defaultdict[str, list[str]](list)

    def take(self, plan: Plan, in_driver: Sequence[Entry | None]) -> None:
        """Go on with a plan, given its detectors as the driver would run them. None needs no comparison."""
        self._plan, self._own = plan, {index: entry for index, entry in enumerate(in_driver) if entry}

    def without_due(self, finished: list[tuple[Task, Trial]]) -> list[tuple[Task, Trial]]:
        """Leave out the trials that would have to be compared first, in a run that is stopping."""
        return [(task, trial) for task, trial in finished if not self._due(task, trial)]

    def compare(self, task: Task, trial: Trial) -> None:
        """Raise ``InputError`` if the driver gets other results than the worker."""
        point = self._plan.points[task.point]
        for key, place in self._due(task, trial):
            if place is None:
                name, sample = type(point.scenario).__name__, Sample(point, task.trial, (), trial)
                verdict = self._verdict(DRAWS, sample)
            else:
                entry, expected = self._own[task.detectors[place]], replace(trial, outcomes=[trial.outcomes[place]])
                name, sample = entry.identity.label, Sample(point, task.trial, (entry,), expected)
                verdict = self._verdict(OUTCOMES, sample)
            if verdict.finding is Finding.DIFFERENT:
                self._hosts.clear()  # every trial that is still in flight is now due, and so is not stored
                raise InputError(
                    f"{name} gives other results in another process (on {trial.host}) than in this one, on "
                    f"{verdict.detail}. A setting inside a library, such as torch.set_default_dtype or "
                    "jax_enable_x64, does not travel: make it inside your function. A file or a library may also "
                    "differ there. --no-check (check=False in Python) accepts the other process's results."
                )
            self._hosts[key] += [trial.host] * (1 if verdict.finding is Finding.SAME else MOST_TRIALS)

    def _due(self, task: Task, trial: Trial) -> list[tuple[str, int | None]]:
        """List the code that is to be compared, each with its place among the outcomes. The scenario has none."""
        point, found = self._plan.points[task.point], list[tuple[str, int | None]]()
        if self._draws_apart and point.component.can_drift and trial.checksum:
            found.append((type(point.scenario).__name__, None))
        for place, index in enumerate(task.detectors if self._own else ()):
            if index in self._own and trial.outcomes[place].error is None:
                found.append((code_part(self._own[index].identity.id), place))
        return [(key, place) for key, place in found if self._lacks(self._hosts[key], trial.host)]

    @staticmethod
    def _lacks(hosts: list[str], host: str) -> bool:
        return len(hosts) < FIRST_TRIALS or (len(hosts) < MOST_TRIALS and host not in hosts)

    def _verdict(self, comparison: Comparison, sample: Sample) -> Verdict:
        with contextlib.suppress(InputError):  # the driver may lack the memory, or a file that the workers have
            return self._recomputer.verdict_here(comparison.judge, [sample])
        return Verdict(Finding.UNKNOWN)
