"""The slots of one trial: first the warm-up, then those that are scored."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmpgd.scenarios.base import BuiltInScenario, as_inherited
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.point import Point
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
        _check_slots_is_not_older(kind)
    return counts


def slots_of(point: Point, trial: int, *, warm_up: bool) -> Iterator[tuple[int, Realization]]:
    """Draw a trial's slots one at a time, each with its number. The warm-up has the numbers below 0.

    Args:
        warm_up: whether to yield the warm-up. Without it, a scenario that can start at a later slot does so.
    """
    skipped, scored = slot_counts(point.scenario)
    if _is_drawn_by_draw(point.scenario):
        yield 0, point.draw(trial)
        return
    start = skipped if not warm_up and "start" in _arguments_of_slots(point.scenario) else 0
    drawn = _drawn(point, trial, start)
    for slot in range(start - skipped, scored):
        if (realization := next(drawn, None)) is None:
            raise InputError(
                f"slots must yield warmup_slots + n_slots = {skipped + scored} slots, but ended after {skipped + slot}"
            )
        if (trial, slot) == (0, 0):
            _check_slots_keeps_the_change(point, realization)
        if warm_up or slot >= 0:
            yield slot, realization


def describe_slots(point: Point, trial: int) -> str:
    """Return the call that draws a trial, for a message."""
    if _is_drawn_by_draw(point.scenario):
        return point.describe_draw(trial)
    return f"{point.scenario!r:.1000}.slots(seed={point.seed}, trial={trial})"


def _is_drawn_by_draw(scenario: Any) -> bool:
    """A trial of one slot comes from ``draw``, unless a subclass has made its change in ``slots`` alone."""
    return slot_counts(scenario) == (0, 1) and not (_extends_slots(scenario) and not _extends_draw(scenario))


def _extends_draw(scenario: Any) -> bool:
    return isinstance(scenario, BuiltInScenario) and type(scenario).draw is not BuiltInScenario.draw


def _extends_slots(scenario: Any) -> bool:
    is_own = isinstance(scenario, BuiltInScenario) and type(scenario).slots is not BuiltInScenario.slots
    return is_own and {"seed", "trial"} <= _arguments_of_slots(scenario)


def _check_slots_is_not_older(kind: Any) -> None:
    """Refuse a user's class that replaces ``draw``, but inherits a ``slots`` that is not built in."""
    latest = next(one for one in kind.__mro__ if "draw" in vars(one) or "slots" in vars(one))
    if "slots" not in vars(latest) and kind.slots is not BuiltInScenario.slots:
        raise InputError(
            f"{latest.__name__} replaces draw but not slots, so a trial of several slots would ignore its draw. "
            "It needs its own slots(self, *, seed, trial) too."
        )


def _check_slots_keeps_the_change(point: Point, first: Realization) -> None:
    """Refuse a subclass whose ``draw`` changes the built-in signal of trial 0, and whose own ``slots`` does not."""
    scenario: Any = point.scenario
    if not (_extends_draw(scenario) and _extends_slots(scenario)):
        return
    plain = BuiltInScenario.draw(scenario, seed=point.seed, trial=0).problem.received
    if np.array_equal(first.problem.received, plain) and not np.array_equal(point.draw(0).problem.received, plain):
        raise InputError(
            f"{type(scenario).__name__}.draw changes the received signal, but its slots does not. Make the same change "
            "there, or remove slots: the built-in one calls draw for each slot."
        )


def _arguments_of_slots(scenario: object) -> set[str]:
    method = getattr(scenario, "slots", None)
    return _arguments_of(method.__func__) if inspect.ismethod(method) else set()


@functools.lru_cache(maxsize=64)
def _arguments_of(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {*parameters, *["seed", "trial"] * takes_any}


def _drawn(point: Point, trial: int, start: int) -> Iterator[Realization]:
    """Yield what ``slots`` does, from one copy of the scenario."""
    arguments = {"seed": point.seed, "trial": trial} | ({"start": start} if start else {})
    instance, begun, end = point.instance(trial), list[Iterator[object]](), object()

    def next_slot(scenario: Any) -> object:
        begun[:] = begun or [iter(scenario.slots(**arguments))]
        return next(begun[0], end)

    for index in itertools.count(start):
        drawn = instance.call((point.seed, trial, f"scenario slot {index}" if index else "scenario"), next_slot)
        if drawn is end:
            return
        if not isinstance(drawn, Realization):
            raise InputError(f"slots must yield mmpgd.Realization(problem=..., active=...), not {type(drawn).__name__}")
        yield point.component.with_checksum(drawn)
