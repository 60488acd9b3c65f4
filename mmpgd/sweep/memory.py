"""How much memory one trial needs."""

from collections.abc import Sequence
from typing import Any

from mmpgd.sweep import estimation
from mmpgd.sweep.entry import BUILT_IN, Entry
from mmpgd.sweep.point import Point
from mmpgd.validation import InputError

INTERPRETER_BYTES = 250e6
"""Python, NumPy, SciPy and Numba."""


def trial_bytes(point: Point, entries: Sequence[Entry]) -> float:
    """Estimate a worker's peak from the largest arrays. Users' own detectors and scenarios are not counted."""
    if point.built_in is None:
        return INTERPRETER_BYTES
    sizes = point.built_in.sizes()
    N, M, L = sizes.n_devices, sizes.n_antennas, sizes.pilot_length
    built_in: list[Any] = [entry.detector for entry in entries if type(entry.detector) in BUILT_IN.values()]
    shared = sizes.samples + N * M * (3 * sizes.rank + 10) + 8 * N * L + 8 * L * (L + M) + 3 * M * M
    peak = max(int(one.working_entries(sizes)) for one in (estimation, *built_in))
    return INTERPRETER_BYTES + 16.0 * (shared + peak)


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
