"""The check that users run on their own detector."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmpgd import scenarios
from mmpgd.detectors.genie import Genie
from mmpgd.metrics.pooled import auc
from mmpgd.metrics.ranking import Ranking
from mmpgd.numerics.arrays import Real
from mmpgd.plugins import detector_kinds
from mmpgd.plugins.answers import mistaken_for_scores, same_scores
from mmpgd.plugins.faults import KilledError, MemoryFaultError, raise_if_machine_fault
from mmpgd.plugins.identity import running
from mmpgd.runner.packed_plan import end_processes
from mmpgd.scenarios.base import Drawable
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.calling import Caller
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.fields import settable
from mmpgd.sweep.point import Point
from mmpgd.sweep.scenario_choice import scenario_with
from mmpgd.sweep.slots import slot_counts, slots_of
from mmpgd.sweep.training import is_trainable, trained
from mmpgd.validation import InputError

SMALL = scenarios.build(n_devices=40, n_active=4, n_antennas=16, pilot_length=20, n_scatterers=3, snr_db=15)
WARM_UP, SCORED = 24, 8
"""The slots of a trial for a detector that keeps state, unless the scenario has several already."""

_REVERSED = "a larger score must mean more likely active"
_AT_CHANCE = (
    "it does no better than guessing. A network may be untrained, or trained for other pilots: give it a method "
    "fit(draws), or name the cell that it was trained for with scenario= and fields="
)

Slot = tuple[int, Realization]


def check_detector(
    detector: DetectorLike,
    *,
    scenario: Drawable | str | os.PathLike[str] | None = None,
    fields: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
) -> None:
    """Raise ``InputError``, with every fault found, unless a detector is fit for a sweep.

    It must return a score for every device on several kinds of pool, give the same scores twice but for rounding, keep
    no state, survive being sent to a worker, and find active devices better than chance on an easy problem.

    A detector with ``start()`` gets the slots of one cell in order. It may keep state within a trial, but none may
    reach the next ``start()``. It must beat chance after the scenario's warm-up, or after 24 slots.

    A detector with ``fit(draws)`` is trained once, in one deployment of the easy problem, and is checked only there.

    Args:
        detector: a function, an object with ``detect`` or ``start``, or a ``.m`` file with its options.
        scenario: where to check, for a detector that is built for certain sizes or for a scenario of one's own. It
            may be the path of a ``.m`` file.
        fields: values of the scenario's fields, as ``Sweep`` takes them in ``fixed``.
        time_limit: the most seconds for one call.

    Raises:
        InputError: if the detector has a fault. The message lists all that were found.

    Examples:
        >>> check_detector("somp")
    """
    entry = Entry.of(detector)
    if isinstance(entry.detector, Genie):
        raise InputError(f"{entry.identity.name} needs the true activity, so it is no detector")
    base = scenario_with(scenario or SMALL, fields)
    with running([entry.detector, detector_kinds.template(entry.detector)]):
        faults = list(_every_fault(entry, base, time_limit))
    if faults:
        raise InputError("\n- ".join([f"{entry.identity.label} does not conform:", *faults]))


def _every_fault(entry: Entry, base: Any, time_limit: float | None) -> Iterator[str]:
    if one_cell := is_trainable(entry.detector):
        base = _easy(replace(base, deployment=0) if getattr(base, "deployment", 0) is None else base)
        try:
            entry = trained(entry, Point(base, 0))
        except (Exception, SystemExit) as error:
            yield _failure(entry, "in fit(draws)", error)
            return
    entry = entry.limited(time_limit)
    try:
        yield from _faults(entry, base, one_cell=one_cell)
    finally:
        end_processes([entry])


def _easy(base: Any) -> Any:
    easy = {name: value for name, value in {"near_fraction": 0, "snr_db": 15}.items() if name in settable(base)}
    return replace(base, **easy)


def _cases(base: Any, title: str) -> dict[str, Point]:
    """Return the scenario, and those of its hard variants that it has fields for."""
    variants: dict[str, dict[str, object]] = {
        "an all far-field pool": {"near_fraction": 0},
        "an all near-field pool": {"near_fraction": 1},
        "Rayleigh fading": {"rician_db": -math.inf},
        "per-device scatterers": {"scatterers": "per-device"},
        "-20 dB": {"snr_db": -20},
        "40 dB": {"snr_db": 40},
    }
    cases = {title: Point(base, 0)}
    length, n_devices = Point(base, 0).draw(0).problem.pool.pilots.shape
    variants["more active devices than pilot symbols"] = {"n_active": min(length + 2, n_devices)}
    usable = {words: fields for words, fields in variants.items() if fields.keys() <= settable(base).keys()}
    return cases | {words: Point(replace(base, **fields), 0) for words, fields in usable.items()}


def _faults(entry: Entry, base: Any, *, one_cell: bool) -> Iterator[str]:
    lasting, title = (
        detector_kinds.keeps_state(entry.detector),
        "a mixed pool" if base is SMALL else "the given scenario",
    )
    if lasting and slot_counts(base) == (0, 1):
        counts = {"warmup_slots": WARM_UP, "n_slots": SCORED}
        with contextlib.suppress(InputError):  # the scenario may not allow more slots
            longer = replace(base, **{name: counts[name] for name in counts.keys() & settable(base)})
            base = base if slot_counts(longer) == (0, 1) else longer
    cases = {"an easy problem": Point(base, 0)} if one_cell else _cases(base, title)
    for number, (description, point) in enumerate(cases.items()):
        slots = list(itertools.islice(slots_of(point, 0, warm_up=lasting), 3 if lasting else 1))
        try:
            _scores(entry, slots)
        except (Exception, SystemExit) as error:
            yield _failure(entry, f"on {description}", error)
            if number == 0:
                return
    point = Point(_easy(base), 0)
    first, other = (list(itertools.islice(_slots(point, trial, lasting), SCORED)) for trial in (0, 1))
    try:
        scores = _scores(entry, first)
        repeated = [_scores(entry, first), _after_another(entry, other, first)]
        area, mistake = _quality(entry, point)
    except (Exception, SystemExit) as error:
        yield _failure(entry, "on an easy problem", error)
        return
    if not all(_same(scores, again) for again in repeated):
        yield (
            "its scores for the same slots differ between trials: seed its randomness, and let start() begin anew"
            if lasting
            else "its scores for one problem differ between calls: seed its randomness, and keep no state, "
            "or give it a method start()"
        )
    elif entry.component.can_drift:
        yield from _faults_on_a_worker(entry, first, scores)
    if area <= 0.6:
        cause = f"it {mistake}" if mistake else _REVERSED if area < 0.3 else _AT_CHANCE
        yield f"on an easy problem its AUC is only {area:.2f}: {cause}"


def _failure(entry: Entry, where: str, error: BaseException) -> str:
    raise_if_machine_fault(error, entry.identity.label)
    return f"{where}: {type(error).__name__}: {error}"


def _slots(point: Point, trial: int, lasting: bool) -> Iterator[Slot]:
    """Yield a trial up to its first few scored slots. A detector without state needs just one."""
    for slot, realization in slots_of(point, trial, warm_up=lasting):
        yield slot, realization
        if slot == (SCORED - 1 if lasting else 0):
            return


def _scores(entry: Entry, slots: Iterable[Slot]) -> list[Real]:
    caller = Caller(entry, 0, 0)
    return [caller.detect_untimed(drawn.problem, slot, drawn.active).scores for slot, drawn in slots]


def _same(one: list[Real], other: list[Real]) -> bool:
    return all(map(same_scores, one, other))


def _quality(entry: Entry, point: Point) -> tuple[float, str | None]:
    """Return the mean AUC of a few scored slots, and what its scores look like if they are none."""
    areas, mistake, seen = [], None, 0
    for trial in range(SCORED):
        caller = Caller(entry, 0, trial)
        for slot, drawn in _slots(point, trial, caller.keeps_state):
            scores, active = caller.detect_untimed(drawn.problem, slot, drawn.active).scores, drawn.active
            seen += slot >= 0
            if slot >= 0 and 0 < active.sum() < len(active):
                areas.append(auc(Ranking.of(scores, active, np.array([len(active)]))).estimate.value)
                mistake = mistake or mistaken_for_scores(scores, active)
        if seen >= SCORED:
            break
    return float(np.mean(areas or 1.0)), mistake


def _after_another(entry: Entry, other: list[Slot], slots: list[Slot]) -> list[Real]:
    """Score a trial's slots with a copy of the detector that has been used on another trial."""
    caller, scores = Caller(entry, 0, 0, one_copy=True), list[Real]()
    for trial in (other, slots):
        caller.start_again()
        scores = [caller.detect_untimed(drawn.problem, slot, drawn.active).scores for slot, drawn in trial]
    return scores


def _faults_on_a_worker(entry: Entry, slots: list[Slot], scores: list[Real]) -> Iterator[str]:
    sent = entry
    try:
        sent = entry if entry.remote else entry.apart()
        if not _same(scores, _scores(sent, slots)):
            yield "a copy, as a worker gets it, gives other scores"
    except (MemoryFaultError, KilledError):
        raise
    except Exception as error:
        yield f"it cannot be sent to a worker: {error}"
    finally:
        end_processes([sent])
