"""The slots of a user's subclass that replaces ``draw``, for example to change the received signal.

Its ``draw(seed, trial)`` is called once for each slot, each time with another number as ``trial``. So whatever it draws
from these arguments is new in each slot. When it passes that number on to the built-in ``draw``, it gets the slot of
the true trial's cell. The first scored slot has the trial's own number, since that is the slot that ``draw`` returns.
"""

import contextvars
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError, as_count

_NUMBERS = 1 << 30
"""The other slots have numbers from this to twice this. ``np.random.seed`` takes only those below 2^32."""
_STRIDE = 0x9E3779B1
"""It is odd, so the slots of one trial have different numbers."""


@dataclass(frozen=True, kw_only=True)  # so that its fields are read-only, as a scenario's are
class Slotted(Protocol):
    """What is needed here of a ``BuiltInScenario``."""

    warmup_slots: int
    n_slots: int

    def draw(self, *, seed: int, trial: int) -> Realization: ...
    def _slots_from(self, seed: int, trial: int, start: int) -> Iterator[Realization]: ...


@dataclass
class _Slot:
    """The slot that a subclass is drawing. ``plain`` is what its built-in class draws there."""

    scenario: Slotted
    counts: tuple[int, int]
    seed: int
    trial: int
    index: int
    number: int
    plain: Realization
    is_used: bool = False


_drawing: contextvars.ContextVar[_Slot | None] = contextvars.ContextVar("drawing", default=None)


def slots_by_draw(scenario: Slotted, inherited: Slotted, seed: int, trial: int, start: int) -> Iterator[Realization]:
    """Yield what a subclass's ``draw`` makes of each slot. ``inherited`` is the scenario as built-in code sees it."""
    name, counts = type(scenario).__name__, (inherited.warmup_slots, inherited.n_slots)
    if (outer := _drawing.get()) and outer.scenario is scenario:
        raise InputError(f"{name}.draw calls slots, which calls draw. Call super().draw(seed=seed, trial=trial) there")
    for index, plain in enumerate(inherited._slots_from(seed, trial, start), start):
        number = trial if index == inherited.warmup_slots else _number_of(trial, index)
        token = _drawing.set(slot := _Slot(scenario, counts, seed, trial, index, number, plain))
        try:
            drawn = scenario.draw(seed=seed, trial=number)
        except Exception as error:
            error.add_note(f"{name}.draw was given trial={number}, which stands for slot {index} of trial {trial}.")
            raise
        finally:
            _drawing.reset(token)
        if not slot.is_used:
            raise InputError(
                f"{name}.draw does not call super().draw with the trial that it is given, so its slots would not be "
                "those of one cell. Call super().draw(seed=seed, trial=trial), or write slots(self, *, seed, trial)."
            )
        yield drawn


def built_in_draw(scenario: Slotted, inherited: Slotted, seed: int, trial: int) -> Realization:
    """Draw the slot that ``trial`` stands for. Outside ``slots_by_draw``, that is the trial's first scored slot.

    A subclass may also draw from a changed copy of itself, or with another seed for a neighbouring cell.
    """
    slot = _drawing.get()
    if slot is None or (trial, (inherited.warmup_slots, inherited.n_slots)) != (slot.number, slot.counts):
        return next(inherited._slots_from(seed, trial, inherited.warmup_slots))
    slot.is_used = True
    if scenario is slot.scenario and seed == slot.seed:
        return slot.plain
    return next(inherited._slots_from(seed, slot.trial, slot.index))


def generator_of_cell(deployment: int | None, seed: int, trial: int, purpose: str) -> np.random.Generator:
    """Return a generator that is the same in all slots of a trial, and in all trials of a deployment."""
    if (slot := _drawing.get()) and trial == slot.number:
        trial = slot.trial
    cell = [as_count("seed", seed, 0), as_count("trial", trial, 0)] if deployment is None else [deployment]
    key = (zlib.crc32(f"cell {len(cell)} {purpose}".encode()),)
    return np.random.default_rng(np.random.SeedSequence(cell, spawn_key=key))


def _number_of(trial: int, index: int) -> int:
    first = int(np.random.SeedSequence(as_count("trial", trial, 0)).generate_state(1)[0])
    return _NUMBERS + (first + _STRIDE * index) % _NUMBERS
