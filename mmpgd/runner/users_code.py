"""What a run does for its users' code: say why it is computed again, limit its time, and end its processes."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mmpgd.plugins import detector_kinds
from mmpgd.plugins.identity import changes, running
from mmpgd.plugins.isolation import meddlers
from mmpgd.results.records import Record
from mmpgd.runner.packed_plan import end_processes
from mmpgd.runner.progress import say
from mmpgd.sweep.components.base import users_values
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.run import Run
from mmpgd.validation import InputError

MOST_NAMED = 5


class Supervisor:
    """Gives users' detectors their time limit, and a process of their own where they need one.

    Args:
        meddling: the ``code_part`` of the ids of those that set a global variable which another reads.
    """

    def __init__(self, time_limit: float | None, meddling: set[str]) -> None:
        self._time_limit, self._meddling = time_limit, meddling
        self.prepared: dict[tuple[int, str], Entry] = {}

    def prepare(self, entry: Entry) -> Entry:
        """Return a detector as it is to run."""
        key = id(entry.detector), entry.identity.id
        if key not in self.prepared:
            self.prepared[key] = self._apart_if_meddling(entry.limited(self._time_limit))
        return self.prepared[key]

    def in_driver(self, entry: Entry, *, serial: bool) -> Entry | None:
        """Return a user's detector as this process would run it, if the run has it run in another."""
        if not entry.component.can_drift or (serial and entry.remote is None) or self._meddles(entry):
            return None
        return entry if entry.remote is None else replace(entry, remote=None, time_limit=None)

    def _meddles(self, entry: Entry) -> bool:
        return code_part(entry.identity.id) in self._meddling

    def _apart_if_meddling(self, entry: Entry) -> Entry:
        if entry.remote is not None or not self._meddles(entry):
            return entry
        try:
            return entry.apart()
        except InputError as error:
            label = entry.identity.label
            say(f"{label} may change others' results: it sets a global variable that they read, and {error}.")
            self._meddling.remove(code_part(entry.identity.id))
            return entry


@contextlib.contextmanager
def supervised(runs: Sequence[Run], time_limit: float | None) -> Iterator[Supervisor]:
    """Enclose a run."""
    entries = {entry.identity.id: entry for run in runs for entry in run.entries}.values()
    points = {point.id: point for run in runs for point in run.points}.values()
    objects = users_values([*(entry.component for entry in entries), *(point.component for point in points)])
    metrics = [metric.function for run in runs for metric in run.metrics]
    templates = {id(template): template for template in map(detector_kinds.template, objects)}
    with running([*objects, *metrics, *templates.values()]):
        meddling = set(map(id, meddlers(objects))) if len(objects) > 1 else set()
        supervisor = Supervisor(time_limit, {code_part(e.identity.id) for e in entries if id(e.detector) in meddling})
        try:
            yield supervisor
        finally:
            end_processes(list(supervisor.prepared.values()))


def say_what_is_edited(runs: Sequence[Run], records: Sequence[Record]) -> None:
    """Say which detectors have a new id, and why. ``records`` are the folder's."""
    stored = sorted((one for record in records for one in record.detectors), key=lambda one: one.updated)
    own = [entry.identity for run in runs for entry in run.entries if entry.identity.files]
    for notice in filter(None, dict.fromkeys(why_again(one, stored) for one in own)):
        say(notice)


def why_again(now: Identity, stored: Sequence[Identity]) -> str | None:
    """Say what has changed, if rows of a detector's earlier form are stored. ``stored`` is oldest first."""
    earlier = [one for one in stored if one.label == now.label]
    earlier = earlier or [one for one in stored if one.name == now.name and one.is_older_form_of(now)]
    if not earlier or any(one.id == now.id for one in earlier):
        return None
    last, names = earlier[-1], changes(earlier[-1].files, now.files)
    if last.built_in:
        cause = "the stored rows of that name are the built-in detector's"
    elif not last.files:
        cause = "its stored rows do not record all the code that made them"
    elif names:
        cause = f"{', '.join(names[:MOST_NAMED])}{' and more' * (len(names) > MOST_NAMED)} changed"
    else:
        cause = "its own code or settings changed"
    return f"{now.label} has a new id, since {cause}. This run does not use the rows of its earlier form."
