"""What is refused before any work starts: a point that is too large, and a built-in detector that cannot run."""

from collections.abc import Sequence

from mmpgd.plugins.isolation import variables_kept
from mmpgd.runner.judging import TRIALS
from mmpgd.runner.placement import Placement, check_fits
from mmpgd.sweep.components.base import users_values
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import trial_bytes
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run
from mmpgd.validation import InputError


def check_can_run(run: Run, placement: Placement) -> None:
    """Raise ``InputError`` for either. Of the points that differ only in numbers, just the smallest is drawn."""
    kinds: dict[str, list[tuple[Point, list[Entry]]]] = {}
    for point, _, entries in run.wanted():
        check_fits(point, entries, placement)
        if own := [entry for entry in entries if entry.component.states_needs]:
            kinds.setdefault(repr([*map(_kind, point.fields.values()), *map(id, own)]), []).append((point, own))
    if run.sweep.failures_to_give_up:  # a benchmark, in which that is a result
        return
    for alike in kinds.values():
        point, entries = min(alike, key=lambda pair: trial_bytes(*pair))
        if reasons := _reasons(point, entries):
            grid = run.sweep.columns({**run.sweep.panels, **run.sweep.axis})
            where = ", ".join(f"{name}={point.fields[name]}" for name in grid if name in point.fields)
            labels, why = ", ".join(entry.identity.label for entry in reasons), next(iter(reasons.values()))
            raise InputError(
                f"{labels} cannot run {f'at {where}' if where else 'in this scenario'} ({why})."
                " Nothing was computed. Choose other detectors, or run that point in a sweep of its own."
            )


def _kind(value: object) -> object:
    return "a number" if isinstance(value, int | float) and value not in (0, 1) else value


def _reasons(point: Point, entries: Sequence[Entry]) -> dict[Entry, str]:
    """A user's scenario may state K in some trials only, so a detector is refused only if a few trials refuse it."""
    reasons = dict.fromkeys(entries, "")
    with variables_kept(users_values([point.component])):
        for trial in range(TRIALS):
            try:
                drawn = point.draw(trial)
                reasons = {entry: why for entry in reasons if (why := entry.component.refusal(drawn))}
            except (Exception, SystemExit):  # the workers may have what the driver lacks, or else they report it
                return {}
            if not reasons:
                break
    return reasons
