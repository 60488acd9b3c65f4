"""What a run does for its users' code: say why it is computed again, limit its time, and end its processes."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from mmpgd.plugins import forms
from mmpgd.plugins.identity import changes, meddlers, running
from mmpgd.results.records import Records
from mmpgd.runner.payload import end_processes, users_objects
from mmpgd.runner.plan import Plan
from mmpgd.runner.progress import say
from mmpgd.sweep.entry import Entry, Identity, code_of
from mmpgd.validation import InputError

MOST_NAMED = 5


@contextlib.contextmanager
def supervised(plan: Plan, results: Path, time_limit: float | None) -> Iterator[None]:
    """Enclose a run. Enter it before the run's records are saved."""
    own = [entry.identity for entry in plan.entries if not entry.identity.built_in]
    if own:
        records = Records(results)
        stored = sorted((record for name in records.names() for record in records.load(name)), key=lambda r: r.updated)
        for notice in dict.fromkeys(why_again(one, [d for r in stored for d in r.detectors]) for one in own):
            if notice:
                say(notice)
    objects = users_objects(plan)
    try:
        with running([*objects, *map(forms.template, objects)], code_of):
            meddling = meddlers(objects) if len(objects) > 1 else []
            plan.entries[:] = [_placed(entry.limited(time_limit), meddling) for entry in plan.entries]
            yield
    finally:
        end_processes(plan.entries)


def _placed(entry: Entry, meddling: Sequence[object]) -> Entry:
    """A detector that sets a variable which another reads gets a process, and so variables, of its own."""
    if entry.remote is not None or not any(entry.detector is one for one in meddling):
        return entry
    try:
        return entry.apart()
    except InputError as error:
        label = entry.identity.label
        say(f"{label} may change others' results: it sets a global variable that they read, and {error}.")
        return entry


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
    return f"{now.label} has a new id, since {cause}. Rows of its earlier form are no longer used."
