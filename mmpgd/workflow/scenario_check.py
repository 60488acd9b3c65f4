"""The check that users run on their own scenario."""

import itertools
import logging
import math
import os
import traceback
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mmpgd.numerics.arrays import Complex, Mask, energy
from mmpgd.numerics.native import one_thread
from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.remote import Remote
from mmpgd.scenarios.base import BuiltInScenario, Drawable, as_inherited
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.point import Point, checked
from mmpgd.sweep.scenario_choice import scenario_with
from mmpgd.sweep.slots import slot_counts, slots_of
from mmpgd.validation import InputError

DRAWS = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (0, 10), (0, 100), (0, 1000), (0, 10_000)]
"""Seeds and trials. The far trials meet seed 1 where a generator is seeded with ``1000 * seed + trial`` or the like."""
MOST_SLOTS = 4
"""So many scored slots of a trial are checked, and as many of its warm-up."""
_WRONG_ON_PURPOSE = ("noise_error_db", "gain_error_db", "impulse_rate")
log = logging.getLogger("mmpgd")


def check_scenario(scenario: Drawable | str | os.PathLike[str], *, fields: Mapping[str, Any] | None = None) -> None:
    """Raise ``InputError``, with every fault found, unless a scenario is fit for a sweep.

    It must return realizations of the right shapes. Each must depend on its seed and its trial, and on nothing else:
    not on earlier draws, a global random generator, or the process. A stated K must be the true one. Where it gives
    the channels, a noise variance or channel powers that they contradict get a warning.

    If a trial has several slots, the same holds for them. They must differ from one another, ``draw`` must return the
    first scored one, and ``start`` must only skip slots.

    Args:
        scenario: a dataclass with a method ``draw``, or the path of a ``.m`` file.
        fields: values of its fields, as ``Sweep`` takes them in ``fixed``.

    Raises:
        InputError: if the scenario has a fault. The message lists all that were found.

    Examples:
        >>> import mmpgd
        >>> check_scenario(mmpgd.RayleighScenario(), fields={"n_devices": 20, "n_active": 3})
    """
    checked_one = scenario_with(scenario, fields)
    with one_thread(), seeded(0, 0, "check"):  # once only, to restore the caller's generators
        faults = list(_faults(checked_one))
    if faults:
        raise InputError("\n- ".join([f"{type(checked_one).__name__} does not conform:", *faults]))


def _faults(scenario: Drawable) -> Iterator[str]:
    used, draws = private_copy(scenario), []
    for seed, trial in [*DRAWS, *DRAWS[2::-1]]:
        try:
            draws.append(((seed, trial), checked(used.draw(seed=seed, trial=trial))))
        except Exception as error:
            raise_if_machine_fault(error, "the scenario")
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
    _warn_of_wrong_powers(scenario, list(drawn.values()))
    _warn_of_a_fixed_answer(type(scenario).__name__, [one.active for one in drawn.values()])
    try:
        yield from _faults_of_slots(scenario, drawn[1, 1])
    except Exception as error:
        raise_if_machine_fault(error, "the scenario")
        yield f"its slots cannot be drawn: {error if isinstance(error, InputError) else traceback.format_exc()}"
    try:
        with Remote(scenario) as other:
            sent = other.call("draw", seed=1, trial=1)
    except Exception as error:
        yield f"it cannot draw on a worker: {error}"
    else:
        if part := _difference(drawn[1, 1], sent):
            yield f"its draws do not repeat: {part} differs in a new process, where hash() of text, for one, changes"


def _warn_of_a_fixed_answer(name: str, answers: list[Mask]) -> None:
    if 0 < answers[0].sum() < len(answers[0]) and all(np.array_equal(answers[0], other) for other in answers):
        log.warning(
            "%s makes the same devices active in every trial. Equal scores gain nothing from that, but a detector that "
            "is trained, keeps state or visits the devices in order can. Draw the active devices at random.",
            name,
        )


def _faults_of_slots(scenario: Drawable, by_draw: Realization) -> Iterator[str]:
    skipped, scored = slot_counts(scenario)
    if (skipped, scored) == (0, 1):
        return

    def some(seed: int, trial: int, warm_up: bool = True) -> dict[int, Realization]:
        slots = slots_of(Point(scenario, seed), trial, warm_up=warm_up)
        kept = ((slot, one) for slot, one in slots if slot >= 0 or slot < MOST_SLOTS - skipped)
        return dict(itertools.takewhile(lambda pair: pair[0] < MOST_SLOTS, kept))

    def difference(others: dict[int, Realization]) -> str | None:
        return next(filter(None, (_difference(slots[slot], other) for slot, other in others.items())), None)

    slots = some(1, 1)
    if part := difference(some(1, 1)):
        yield f"its slots do not repeat: {part} differs between two calls with the same seed and trial"
        return
    if part := difference(some(1, 1, warm_up=False)):
        yield f"slots(start={skipped}) gives other slots than slots() does from there on: {part} differs"
    elif part := _difference(slots[0], by_draw):
        yield f"draw must return the first scored slot, but {part} differs"
    if wrong := [slot for slot, one in slots.items() if one.problem.n_active not in (None, one.active.sum())]:
        yield f"in slot {skipped + wrong[0]}, n_active is not the number of active devices"
    signals = [one.problem.received.tobytes() for one in slots.values()]
    if len(set(signals)) < len(signals):
        yield "two slots of one trial have the same received signal: draw new activity, fading and noise in each"
    for seed, trial in (1, 0), (1, 2), (0, 1):
        if not set(signals).isdisjoint(one.problem.received.tobytes() for one in some(seed, trial).values()):
            yield f"(seed, trial) = (1, 1) and {seed, trial} share a slot: seed from [seed, trial, slot]"
            break


def _wrong_contents(drawn: dict[tuple[int, int], Realization]) -> Iterator[str]:
    for (seed, trial), one in drawn.items():
        if one.problem.n_active not in (None, count := int(one.active.sum())):
            yield f"with seed {seed}, trial {trial} has {count} active devices, but n_active is {one.problem.n_active}"
            break
    known = [(one.problem, rest) for one in drawn.values() if (rest := _noise_of(one)) is not None]
    left = sum(energy(rest).sum() for _, rest in known)
    whole = sum(energy(problem.received).sum() for problem, _ in known)
    noise = sum(problem.noise_variance * problem.received.size for problem, _ in known)
    if left > 1.2 * whole and left > 2 * noise and sum(problem.received.size for problem, _ in known) >= 500:
        yield "its channels are not those in received: taking pilots @ channels away adds energy to it"


def _noise_of(drawn: Realization) -> Complex | None:
    """Return Y − S X, if a draw says what every device has sent."""
    problem, pool = drawn.problem, drawn.problem.pool
    labels = () if drawn.signature_labels is None else drawn.signature_labels  # a grid of offsets repeats them
    is_named = pool.sends != "all" and drawn.signature is not None and len(set(labels)) == len(labels)
    if drawn.channels is None or not (pool.signatures is None or is_named):
        return None
    P, N, M = pool.subcarriers, pool.n_devices, problem.received.shape[1]
    sent = pool.sequences(drawn.signature).reshape(P, -1, N) @ drawn.channels.reshape(N, P, M).swapaxes(0, 1)
    rest: Complex = problem.received - sent.reshape(-1, M)
    return rest


def _warn_of_wrong_powers(scenario: Drawable, draws: list[Realization]) -> None:
    """Compare the powers that detectors are told with those that the channels show. A study may want them to differ."""
    name, inherited = type(scenario).__name__, as_inherited(scenario)
    if isinstance(inherited, BuiltInScenario) and any(getattr(inherited, one, 0) for one in _WRONG_ON_PURPOSE):
        return
    rests = [(one.problem, rest) for one in draws if (rest := _noise_of(one)) is not None]
    if excess := _excess_db([np.mean(abs(rest) ** 2) / problem.noise_variance for problem, rest in rests], 1):
        log.warning(
            "%s: received − pilots @ channels has %.1f dB %s power than noise_variance states. That is the variance of "
            "one complex entry, and the channels include the transmit power. Ignore this if the mismatch is intended.",
            *(name, abs(excess), "more" if excess > 0 else "less"),
        )
    ratios = [
        np.mean(abs(one.channels[device]) ** 2) / power
        for one in draws
        for device, power in enumerate(one.problem.pool.channel_power)
        if one.channels is not None and one.active[device] and power > 0
    ]
    if excess := _excess_db(ratios, 2.5):
        log.warning(
            "%s: the active devices' channels have %.1f dB %s power than the pool's statistics state. Those give the "
            "power at one antenna. Ignore this if the mismatch is intended.",
            *(name, abs(excess), "more" if excess > 0 else "less"),
        )


def _excess_db(ratios: list[Any], least_db: float) -> float | None:
    """Return the mean of some ratios in dB, if it is farther from 0 than this, and than chance allows."""
    if len(ratios) < 5:
        return None
    mean, error = max(float(np.mean(ratios)), 1e-30), float(np.std(ratios, ddof=1)) / math.sqrt(len(ratios))
    excess = 10 * math.log10(mean)
    return excess if abs(excess) > least_db and abs(math.log(mean)) > 4 * error / mean else None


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
    first, second = _parts(one), _parts(other)
    for name in first | second:
        a, b = first.get(name), second.get(name)
        if a is None or b is None or np.shape(a) != np.shape(b):
            if a is not b:
                return name
            continue
        a, b = np.asarray(a, complex), np.asarray(b, complex)
        if not np.allclose(a, b, rtol=0, atol=1e-6 * np.abs(a[np.isfinite(a)]).max(initial=0), equal_nan=True):
            return name
    return None


def _parts(drawn: Realization) -> dict[str, Any]:
    problem = {name: value for name, value in vars(drawn.problem).items() if name not in ("pool", "extras")}
    pool = {name: value for name, value in vars(drawn.problem.pool).items() if name != "sends"}
    answer = {"channels": drawn.channels, "signature": drawn.signature}
    extras = {f"extras[{name!r}]": value for name, value in drawn.extras.items()}
    extras |= {f"problem.extras[{name!r}]": value for name, value in drawn.problem.extras.items()}
    return {"active": drawn.active.astype(float), **pool, **answer, **problem, **extras}
