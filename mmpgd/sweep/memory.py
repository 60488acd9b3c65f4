"""How much memory one trial needs."""

from collections.abc import Sequence
from typing import Any

from mmpgd.likelihood.footprint import INTERPRETER_BYTES, base_bytes
from mmpgd.sweep import estimation
from mmpgd.sweep.entry import BUILT_IN, Entry
from mmpgd.sweep.point import Point
from mmpgd.validation import InputError


def trial_bytes(point: Point, entries: Sequence[Entry]) -> float:
    """Estimate a worker's peak from the largest arrays. Users' own detectors and scenarios are not counted."""
    if point.built_in is None:
        return INTERPRETER_BYTES
    sizes = point.built_in.sizes()
    built_in: list[Any] = [entry.detector for entry in entries if type(entry.detector) in BUILT_IN.values()]
    peak = max(int(one.working_entries(sizes)) for one in (estimation, *built_in))
    return base_bytes(sizes) + 16.0 * peak


def check_memory(point: Point, entries: Sequence[Entry], limit_gb: float, reason: str) -> None:
    """Refuse a point that would not fit."""
    needed = trial_bytes(point, entries) / 1e9
    if needed > limit_gb:
        named = [name for name in ("n_devices", "n_antennas", "pilot_length") if name in point.fields]
        sizes = ", ".join(f"{name}={point.fields[name]}" for name in named) or f"point {point.id}"
        raise InputError(
            f"a trial at {sizes} needs about {needed:,.1f} GB of memory, above the limit of {limit_gb:.3g} GB "
            f"a worker ({reason}). Shrink the scenario, use fewer --workers, or raise --memory-limit."
        )
