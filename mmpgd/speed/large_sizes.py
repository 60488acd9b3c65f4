"""Time and peak memory at sizes up to ten times the paper's. Each measurement has its own process."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mmpgd import scenarios
from mmpgd.speed.peak_memory import measure, warm_up
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import trial_bytes
from mmpgd.sweep.point import Point
from mmpgd.system.limits import as_worker_with, memory_bytes

_OWN, _WIDE = {"scatterers": "per-device"}, {"n_antennas": 640, "cell_radius_m": 50_000}
SIZES: list[dict[str, Any]] = [
    {},
    _OWN,
    {"n_devices": 2000},
    _WIDE,
    _WIDE | _OWN,
    {"n_devices": 2000, "n_active": 250, "pilot_length": 100, "snr_db": 5},
    {"n_devices": 1000, "n_active": 100, "pilot_length": 60} | _OWN,
    {"n_devices": 2000} | _OWN,
    {"n_devices": 2000, "n_active": 250, "pilot_length": 300} | _WIDE,
]
DETECTORS = ("mm-pgd", "amp-map", "amp-robust", "nf-cd")
FIXED = ("mm-pgd:evaluator=subspace", "mm-pgd:evaluator=woodbury")
MOST_OVER_AUTO = 1.3
"""A fixed evaluator is stopped once it has taken this many times as long as ``auto``."""
SMALL: dict[str, Any] = {"n_devices": 60, "n_active": 6, "n_antennas": 18, "pilot_length": 20}
_SYMBOLS = {"n_devices": "N", "n_active": "K", "pilot_length": "L", "n_antennas": "M", "snr_db": "SNR"}


def large_sizes(trials: int, all_sizes: Sequence[Mapping[str, Any]] = SIZES) -> Iterator[str]:
    """Measure trial 0 of each size. A trial shorter than a second is repeated, and its best time kept."""
    yield "Large sizes: CPU seconds, their share of MM-PGD's, peak memory, and the estimate over that peak"
    small = [Point(scenarios.build(**fields), 0) for fields in (SMALL, SMALL | _OWN)]
    warm_up(small, (*DETECTORS, *FIXED))
    with as_worker_with(memory_bytes()):
        for fields in all_sizes:
            point = Point(scenarios.build(**fields), 0)
            sizes = ", ".join(f"{symbol} = {point.fields[name]:g}" for name, symbol in _SYMBOLS.items())
            yield f"{sizes}, {point.fields['scatterers']} scatterers"
            auto = math.inf
            for name in (DETECTORS[0], *FIXED, *DETECTORS[1 : 4 if fields == _OWN else 3]):
                estimate = trial_bytes(point, [Entry.of(name)])
                if estimate > memory_bytes():
                    yield f"  {name:<26} does not fit: {estimate / 1e9:.0f} GB"
                elif found := measure(point, name, trials, small, MOST_OVER_AUTO * auto if name in FIXED else math.inf):
                    auto = found.seconds if name == "mm-pgd" else auto
                    memory = f"{found.peak / 1e6:6.0f} MB  {estimate / found.peak:4.2f}"
                    yield f"  {name:<26} {found.seconds:8.3f} s  {found.seconds / auto:5.2f}  {memory}"
                else:
                    yield f"  {name:<26} stopped, at over {MOST_OVER_AUTO} times MM-PGD's time"
