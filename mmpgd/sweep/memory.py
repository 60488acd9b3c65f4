"""How much memory one trial needs."""

from collections.abc import Sequence

from mmpgd.detectors import DETECTORS
from mmpgd.likelihood.auto import LARGEST_GRAM
from mmpgd.scenarios.mixed_field import Scenario, round_half_up
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.validation import InputError

INTERPRETER_BYTES = 250e6
"""Python, NumPy, SciPy and Numba."""


def trial_bytes(point: Point, entries: Sequence[Entry]) -> float:
    """Estimate a worker's peak from the largest arrays. Users' own detectors are not counted."""
    scenario = point.scenario
    N, K, M, L = scenario.n_devices, scenario.n_active, scenario.n_antennas, scenario.pilot_length
    if isinstance(scenario, Scenario):
        r, near, samples = scenario.n_scatterers, round_half_up(scenario.near_fraction * N), 0
        d = min(M, r * (min(near, 1) if scenario.scatterers == "shared" else near))
        basis = min(d * d, d if scenario.scatterers == "shared" else near)
    else:
        r, near, samples = scenario.rank, N, scenario.channels.size + 5 * N * M * scenario.training_samples
        d = min(M, r * near)
        basis = min(d * d, near)
    subspace = 3 * (d * L) ** 2 + N * L * L // 2 + 3 * near * d * d + basis * L * L
    needs = {
        "subspace": subspace,
        "auto": subspace + 5 * (near * r) ** 2 * (near * r <= max(LARGEST_GRAM, d * L)) if near else 2**20,
        "woodbury": 5 * (near * r) ** 2,
        "cholesky": 5 * (L * M) ** 2 + 3 * N * (M * M + L * L),
        "nf-cd": subspace + (d * L) ** 2 + N * d * d,
    }
    needs["amp-map"] = needs["genie"] = 3 * (min(K, near) * r) ** 2 + 3 * min(K, near) * r * d * L + 2**22
    names = [
        entry.detector.evaluator if isinstance(entry.detector, DETECTORS["mm-pgd"]) else entry.identity.name
        for entry in entries
    ]
    shared = samples + N * M * (3 * r + 10) + 8 * N * L + 8 * L * (L + M) + 3 * M * M
    return INTERPRETER_BYTES + 16.0 * (shared + max(needs.get(name, 0) for name in names))


def check_memory(point: Point, entries: Sequence[Entry], limit_gb: float, reason: str) -> None:
    """Refuse a point that would not fit."""
    needed = trial_bytes(point, entries) / 1e9
    if needed > limit_gb:
        sizes = ", ".join(f"{name}={point.fields[name]}" for name in ("n_devices", "n_antennas", "pilot_length"))
        raise InputError(
            f"a trial at {sizes} needs about {needed:,.1f} GB of memory, above the limit of {limit_gb:.3g} GB "
            f"a worker ({reason}). Shrink the scenario, use fewer --workers, or raise --memory-limit."
        )
