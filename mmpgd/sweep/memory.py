"""How much memory one trial needs."""

from collections.abc import Sequence

from mmpgd.likelihood import lmmse
from mmpgd.likelihood.footprint import INTERPRETER_BYTES, base_bytes
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.slots import slot_counts
from mmpgd.validation import InputError

SIZE_FIELDS = {"max_delay": 0, "max_frequency_offset": 0, "data_bits": 0, "n_taps": 1, "n_subcarriers": 1, "n_slots": 1}
"""The further fields that a trial's memory grows with, and the values at which they cost none."""


def trial_bytes(point: Point, entries: Sequence[Entry]) -> float:
    """Estimate a worker's peak from the largest arrays. Users' own detectors and scenarios are not counted."""
    if (sizes := point.component.sizes()) is None:
        return INTERPRETER_BYTES
    peak = max([int(lmmse.working_entries(sizes)), *(entry.component.working_entries(sizes) for entry in entries)])
    scores = 3 * 8.0 * slot_counts(point.scenario)[1] * sizes.n_devices * len(entries)  # kept, joined, and sent
    return base_bytes(sizes) + 16.0 * peak + scores


def check_memory(point: Point, entries: Sequence[Entry], limit_gb: float, reason: str) -> None:
    """Refuse a point that would not fit."""
    needed = trial_bytes(point, entries) / 1e9
    if needed > limit_gb:
        named: list[str] = [name for name in ("n_devices", "n_antennas", "pilot_length") if name in point.fields]
        if point.component.sizes():
            named += [name for name in SIZE_FIELDS if point.fields.get(name, 0) > SIZE_FIELDS[name]]
        sizes = ", ".join(f"{name}={point.fields[name]}" for name in named) or f"point {point.id}"
        raise InputError(
            f"a trial at {sizes} needs about {needed:,.1f} GB of memory, above the limit of {limit_gb:.3g} GB "
            f"a worker ({reason}). Shrink the scenario, use fewer --workers, or raise --memory-limit."
        )
