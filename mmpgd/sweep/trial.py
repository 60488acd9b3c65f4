"""One Monte Carlo trial: every detector on the same slots."""

import hashlib
import random
import socket
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mmpgd.numerics.arrays import Indices
from mmpgd.numerics.native import one_thread
from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.plugins.isolation import trial_seed
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.calling import Caller
from mmpgd.sweep.channel_errors import ChannelErrors
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.scoring import Outcome as Outcome
from mmpgd.sweep.scoring import added, best_k, joined, score, storable
from mmpgd.sweep.slots import describe_slots, slots_of
from mmpgd.sweep.user_metric import UserMetric, with_tie_order
from mmpgd.system.version import code_version
from mmpgd.validation import InputError


@dataclass(frozen=True, eq=False)
class Trial:
    """What one task returns. A checksum of 0 means that nothing is known of the realization, since its worker died.

    ``active`` holds indices of an outcome's scores. It, the checksum and the energy cover the scored slots.
    """

    outcomes: list[Outcome]
    active: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    checksum: int = 0
    channel_energy: float | None = None
    host: str = field(default_factory=socket.gethostname)
    code_version: str = field(default_factory=code_version)


def run_trial(
    point: Point, trial: int, entries: Sequence[Entry], metrics: Sequence[UserMetric] = (), *, replay: bool = False
) -> Trial:
    """Draw the slots one at a time, and give each to every detector, on one BLAS thread.

    A detector that fails stops no other. A scenario or a metric that fails stops the run: no detector is the cause.

    Args:
        replay: let every exception through as it is, for a debugger.
    """
    callers = [Caller(entry, point.seed, trial) for entry in entries]
    slots = slots_of(point, trial, warm_up=any(caller.keeps_state for caller in callers))
    outcomes: dict[Caller, list[Outcome]] = {caller: [] for caller in callers}
    failures: dict[Caller, Outcome] = {}
    active, sizes, checksums, energies = [], [], [], []
    in_turn = _in_turn(callers, trial)
    with one_thread():
        for slot, realization in slots if replay else _or_stop_the_run(slots, point, trial):
            if scored := slot >= 0:
                errors, tie_order = ChannelErrors(realization), _tie_order(point, trial, slot, len(realization.active))
                active.append(np.flatnonzero(realization.active))
                sizes.append(len(realization.active))
                checksums.append(realization.checksum)
                energies.append(errors.channel_energy)
            for caller in [one for one in in_turn if one not in failures and (scored or one.keeps_state)]:
                try:
                    detection = caller.detect(realization, slot)
                    if scored:
                        outcomes[caller].append(score(detection, realization, errors, tie_order))
                except (Exception, SystemExit) as error:
                    if replay:
                        raise
                    raise_if_machine_fault(error, caller.entry.identity.label)
                    failures[caller] = Outcome(error=storable(traceback.format_exc()))
                    continue
                if scored and metrics:
                    detection = errors.with_estimate(detection, best_k(detection, realization, tie_order))
                    answer, seeds = with_tie_order(detection, tie_order), (point.seed, trial, f"metric slot {slot}")
                    where = None if replay else (caller.entry.identity.label, point, trial)
                    values = tuple(_measured(metric, realization, answer, seeds, where) for metric in metrics)
                    outcomes[caller][-1] = replace(outcomes[caller][-1], metrics=values)
    return Trial(
        [failures.get(caller) or _whole(caller, added(outcomes[caller], sizes)) for caller in callers],
        active[0] if len(active) == 1 else joined(active, sizes),
        _checksum(checksums),
        None if None in energies else sum(filter(None, energies), 0.0),
    )


def _in_turn(callers: list[Caller], trial: int) -> list[Caller]:
    """Return the order of a trial's calls. Trial 0 has the listed one.

    A call is some 50 µs quicker after a similar one, which has filled the processor's caches. In a fixed order, the
    first value of a swept option would always pay that.
    """
    return random.Random(trial).sample(callers, len(callers)) if trial else callers


def _measured(
    metric: UserMetric,
    realization: Realization,
    detection: Detection,
    seeds: tuple[int, int, str],
    where: tuple[str, Point, int] | None,
) -> tuple[float, float]:
    """``where`` names the detector and the trial for an error message. Without it, an exception passes as it is."""
    try:
        return metric.measure(realization, detection, seeds)
    except (Exception, SystemExit) as error:
        if where is None:
            raise
        raise metric.failure(error, f"the answer of {where[0]} to {describe_slots(*where[1:])}") from error


def _or_stop_the_run(
    slots: Iterator[tuple[int, Realization]], point: Point, trial: int
) -> Iterator[tuple[int, Realization]]:
    try:
        yield from slots
    except (Exception, SystemExit) as error:
        raise_if_machine_fault(error, describe_slots(point, trial))
        raise InputError(storable(f"{describe_slots(point, trial)} failed:\n{traceback.format_exc()}")) from error


def _tie_order(point: Point, trial: int, slot: int, n_devices: int) -> Indices | None:
    """Return an order of the devices that says nothing of which are active, the same for every detector.

    A built-in scenario picks its active devices at random, so their indices are such an order. A user's may not.
    """
    if point.component.picks_at_random:
        return None
    keys = np.random.PCG64(trial_seed(point.seed, trial, f"ties {slot}")).random_raw(n_devices)
    return np.argsort(keys, kind="stable")


def _whole(caller: Caller, outcome: Outcome) -> Outcome:
    seconds, cpu_seconds = caller.mean_times()
    notices = (*caller.notices, *(f"{caller.entry.identity.label} {text}" for text in outcome.notices))
    return replace(outcome, seconds=seconds, cpu_seconds=cpu_seconds, notices=notices)


def _checksum(checksums: list[int]) -> int:
    if len(checksums) == 1:
        return checksums[0]
    return int.from_bytes(hashlib.sha256(repr(checksums).encode()).digest()[:8]) >> 1 or 1
