"""How much memory one trial needs."""

from collections.abc import Sequence
from typing import Any

from mmpgd.sweep.entry import BUILT_IN, Entry
from mmpgd.sweep.point import Point
from mmpgd.validation import InputError

INTERPRETER_BYTES = 250e6
"""Python, NumPy, SciPy and Numba."""


def trial_bytes(point: Point, entries: Sequence[Entry]) -> float:
    """Estimate a worker's peak from the largest arrays. Users' own detectors are not counted."""
    sizes = point.scenario.sizes()
    N, M, L = sizes.n_devices, sizes.n_antennas, sizes.pilot_length
    built_in: list[Any] = [entry.detector for entry in entries if type(entry.detector) in BUILT_IN.values()]
    shared = sizes.samples + N * M * (3 * sizes.rank + 10) + 8 * N * L + 8 * L * (L + M) + 3 * M * M
    return INTERPRETER_BYTES + 16.0 * (shared + max((int(one.working_entries(sizes)) for one in built_in), default=0))


def check_memory(point: Point, entries: Sequence[Entry], limit_gb: float, reason: str) -> None:
    """Refuse a point that would not fit."""
    needed = trial_bytes(point, entries) / 1e9
    if needed > limit_gb:
        sizes = ", ".join(f"{name}={point.fields[name]}" for name in ("n_devices", "n_antennas", "pilot_length"))
        raise InputError(
            f"a trial at {sizes} needs about {needed:,.1f} GB of memory, above the limit of {limit_gb:.3g} GB "
            f"a worker ({reason}). Shrink the scenario, use fewer --workers, or raise --memory-limit."
        )
