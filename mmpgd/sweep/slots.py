"""The slots of one trial: first the warm-up, then those that are scored."""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.shipping import refuse_if_missing_here
from mmpgd.scenarios.base import as_inherited, check_draw_is_used_in_slots
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.point import Point, checksum_of
from mmpgd.validation import InputError, as_count


def slot_counts(scenario: Any) -> tuple[int, int]:
    """Return a trial's numbers of warm-up slots and of scored slots. Without a method ``slots`` they are 0 and 1."""
    if not {"seed", "trial"} <= _arguments_of_slots(scenario):
        return 0, 1
    kind, fields = type(scenario), as_inherited(scenario)
    if not hasattr(fields, "n_slots"):
        raise InputError(f"{kind.__name__} has a method slots, so it needs a field n_slots: the number that are scored")
    counts = as_count("warmup_slots", getattr(fields, "warmup_slots", 0), 0), as_count("n_slots", fields.n_slots)
    if counts != (0, 1):
        check_draw_is_used_in_slots(kind)
    return counts


def slots_of(point: Point, trial: int, *, warm_up: bool) -> Iterator[tuple[int, Realization]]:
    """Draw a trial's slots one at a time, each with its number. The warm-up has the numbers below 0.

    Args:
        warm_up: whether to yield the warm-up. Without it, a scenario that can start at a later slot does so.
    """
    skipped, scored = slot_counts(point.scenario)
    if (skipped, scored) == (0, 1):
        yield 0, point.draw(trial)
        return
    start = skipped if not warm_up and "start" in _arguments_of_slots(point.scenario) else 0
    drawn = _drawn(point, trial, start)
    for slot in range(start - skipped, scored):
        if (realization := next(drawn, None)) is None:
            raise InputError(
                f"slots must yield warmup_slots + n_slots = {skipped + scored} slots, but ended after {skipped + slot}"
            )
        if warm_up or slot >= 0:
            yield slot, realization


def describe_slots(point: Point, trial: int) -> str:
    """Return the call that draws a trial, for a message."""
    if slot_counts(point.scenario) == (0, 1):
        return point.describe_draw(trial)
    return f"{point.scenario!r:.1000}.slots(seed={point.seed}, trial={trial})"


def _arguments_of_slots(scenario: object) -> set[str]:
    method = getattr(scenario, "slots", None)
    return _arguments_of(method.__func__) if inspect.ismethod(method) else set()


@functools.lru_cache(maxsize=64)
def _arguments_of(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {*parameters, *["seed", "trial"] * takes_any}


def _drawn(point: Point, trial: int, start: int) -> Iterator[Realization]:
    """Yield what ``slots`` does. A user's scenario draws as a fresh copy, with the global random generators seeded."""
    scenario: Any = point.scenario
    arguments = {"seed": point.seed, "trial": trial} | ({"start": start} if start else {})
    if point.code is None:
        yield from scenario.slots(**arguments)
        return
    slots = None
    for index in itertools.count(start):
        try:
            with seeded(point.seed, trial, f"scenario slot {index}" if index else "scenario", point.code.generators):
                slots = iter(private_copy(scenario).slots(**arguments)) if slots is None else slots
                drawn = next(slots)
        except StopIteration:
            return
        except ImportError as error:
            refuse_if_missing_here(error)
            raise
        if not isinstance(drawn, Realization):
            raise InputError(f"slots must yield mmpgd.Realization(problem=..., active=...), not {type(drawn).__name__}")
        yield dataclasses.replace(drawn, checksum=checksum_of(drawn))
