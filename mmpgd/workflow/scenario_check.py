"""The check that users run on their own scenario."""

import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmpgd.numerics.arrays import energy
from mmpgd.numerics.native import one_thread
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.remote import Remote
from mmpgd.scenarios.base import Drawable
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.point import check_is_scenario, checked
from mmpgd.validation import InputError

DRAWS = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (0, 10), (0, 100), (0, 1000), (0, 10_000)]
"""Seeds and trials. The far trials meet seed 1 where a generator is seeded with ``1000 * seed + trial`` or the like."""


def check_scenario(scenario: Drawable) -> None:
    """Raise ``InputError``, with every fault found, unless a scenario is fit for a sweep.

    It must return realizations of the right shapes. Each must depend on its seed and its trial, and on nothing else:
    not on earlier draws, a global random generator, or the process. A stated K must be the true one.
    """
    check_is_scenario(scenario)
    with one_thread(), seeded(0, 0, "check"):  # once only, to restore the caller's generators
        faults = list(_faults(scenario))
    if faults:
        raise InputError("\n- ".join([f"{type(scenario).__name__} does not conform:", *faults]))


def _faults(scenario: Drawable) -> Iterator[str]:
    used, draws = private_copy(scenario), []
    for seed, trial in [*DRAWS, *DRAWS[2::-1]]:
        try:
            draws.append(((seed, trial), checked(used.draw(seed=seed, trial=trial))))
        except Exception:
            if trial < 10:  # a scenario over a file may have only so many trials
                yield f"draw(seed={seed}, trial={trial}) failed:\n{traceback.format_exc()}"
                return
    drawn, again = dict(draws[:-3]), dict(draws[-3:])
    yield from _wrong_contents(drawn)
    if part := next(filter(None, (_difference(drawn[key], other) for key, other in again.items())), None):
        yield (
            f"its draws do not repeat: {part} differs between two calls with the same seed and trial. "
            "Keep no state, and draw everything from np.random.default_rng([seed, trial])"
        )
        return
    yield from _ignored_arguments(drawn)
    try:
        with Remote(scenario) as other:
            sent = other.call("draw", seed=1, trial=1)
    except Exception as error:
        yield f"it cannot draw on a worker: {error}"
    else:
        if part := _difference(drawn[1, 1], sent):
            yield f"its draws do not repeat: {part} differs in a new process, where hash() of text, for one, changes"


def _wrong_contents(drawn: dict[tuple[int, int], Realization]) -> Iterator[str]:
    for (seed, trial), one in drawn.items():
        if one.problem.n_active not in (None, count := int(one.active.sum())):
            yield f"with seed {seed}, trial {trial} has {count} active devices, but n_active is {one.problem.n_active}"
            break
    known = [(one.problem, one.channels) for one in drawn.values() if one.channels is not None]
    left = sum(energy(problem.received - problem.pool.pilots @ channels).sum() for problem, channels in known)
    whole = sum(energy(problem.received).sum() for problem, _ in known)
    noise = sum(problem.noise_variance * problem.received.size for problem, _ in known)
    if left > 1.2 * whole and left > 2 * noise and sum(problem.received.size for problem, _ in known) >= 500:
        yield "its channels are not those in received: taking pilots @ channels away adds energy to it"


def _ignored_arguments(drawn: dict[tuple[int, int], Realization]) -> Iterator[str]:
    def alike(one: tuple[int, int], other: tuple[int, int]) -> bool:
        return np.array_equal(drawn[one].problem.received, drawn[other].problem.received)

    ignored = {"trial": alike((0, 0), (0, 1)), "seed": alike((0, 0), (1, 0))}
    for argument in filter(ignored.__getitem__, ignored):
        yield f"it ignores the {argument}: {argument}s 0 and 1 give the same received signal"
    twins = [(one, other) for one in drawn for other in drawn if one < other and alike(one, other)]
    if twins and not any(ignored.values()):
        yield (
            f"(seed, trial) = {twins[0][0]} and {twins[0][1]} give the same received signal, so seeds share trials. "
            "Seed the generator with the list [seed, trial]"
        )


def _difference(one: Realization, other: Realization) -> str | None:
    """Name the first part that differs by more than rounding."""
    for name, a, b in zip(_parts(one), _parts(one).values(), _parts(other).values(), strict=True):
        if a is None or b is None or np.shape(a) != np.shape(b):
            if a is not b:
                return name
        elif np.abs(np.subtract(a, b, dtype=complex)).max(initial=0) > 1e-6 * np.abs(a).max(initial=0):
            return name
    return None


def _parts(drawn: Realization) -> dict[str, Any]:
    problem = {name: value for name, value in vars(drawn.problem).items() if name != "pool"}
    pool = {name: getattr(drawn.problem.pool, name) for name in ("pilots", "mean", "isotropic", "factors")}
    return {"active": drawn.active.astype(float), **pool, "channels": drawn.channels, **problem}
