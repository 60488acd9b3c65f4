"""How time and memory grow where devices are out of step, the array is cell-free, or the receiver learns.

Each case runs at its usual size, with ten times the devices, and with ten times the antennas. K and L stay as they are.
The arithmetic of one iteration then grows at most tenfold, or less where it has a part that depends on L alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mmpgd.scenarios import SCENARIOS
from mmpgd.speed.peak_memory import Measured, measure, warm_up
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.memory import trial_bytes
from mmpgd.sweep.point import Point
from mmpgd.system.limits import as_worker_with, memory_bytes

FACTOR = 10
_SMALL = {"n_devices": 40, "n_active": 4}
_FAR_EDGE = {"cell_radius_m": 50_000}
"""The cell must reach beyond the Rayleigh distance, which grows with the square of M."""


@dataclass(frozen=True)
class Case:
    """A scenario, and the detectors that are made for it.

    Args:
        fields: those that are not at the scenario's defaults.
        grown: the fields that are multiplied, one at a time.
    """

    title: str
    scenario: str
    fields: Mapping[str, Any]
    detectors: Sequence[str]
    grown: Sequence[str] = ("n_devices", "n_antennas")

    def point(self, **changes: Any) -> Point:
        """Return it with other values of some fields."""
        return Point(SCENARIOS[self.scenario](**{**self.fields, **changes}), 0)

    def sizes(self) -> dict[str, Point]:
        """Return the usual size and then the large ones, by their descriptions."""
        usual = self.point()
        found = {"usual size": usual}
        for name in self.grown:
            value, edge = FACTOR * usual.fields[name], name == "n_antennas" and self.scenario == "mixed-field"
            found[f"{name}={value}"] = self.point(**{name: value}, **(_FAR_EDGE if edge else {}))
        return found


_PHASES = {"phase_error_deg": 180}
_IMPULSES = {"impulse_rate": 0.02, "impulse_db": 25}
_ON_SIGNATURES = ("block-cd", "amp-robust")
CASES = (
    Case("Delays", "mixed-field", _PHASES | {"max_delay": 2}, _ON_SIGNATURES),
    Case("Frequency offsets", "mixed-field", _PHASES | {"max_frequency_offset": 0.5}, _ON_SIGNATURES),
    Case("Data bits", "rayleigh", {"data_bits": 2}, _ON_SIGNATURES),
    Case("Multipath", "rayleigh", {"n_taps": 4, "n_active": 15, "n_antennas": 8, "pilot_length": 64}, _ON_SIGNATURES),
    Case("Impulses", "mixed-field", _PHASES | _IMPULSES, ("rcwo", "rcl-mp", "amp-robust")),
    Case("Cell-free", "cell-free", {}, ("cluster-cd", "amp-robust"), ("n_devices", "n_access_points")),
    Case(
        "A cell that lasts",
        "mixed-field",
        _PHASES | {"statistics": "none", "warmup_slots": 20, "n_slots": 10},
        ("amp-online",),
        ("n_devices", "n_antennas", "warmup_slots"),
    ),
)


def growth(trials: int, cases: Sequence[Case] = CASES) -> Iterator[str]:
    """Measure trial 0 of each case at each of its sizes."""
    yield "Growth: CPU seconds a slot, iterations, growth of an iteration's time, peak memory, estimate over that peak"
    with as_worker_with(memory_bytes()):
        for case in cases:
            fields = ", ".join(f"{name}={value}" for name, value in case.fields.items())
            yield f"{case.title}: {case.scenario}" + f" with {fields}" * bool(fields)
            small = [case.point(**_SMALL)]
            warm_up(small, case.detectors)
            for detector in case.detectors:
                usual: Measured | None = None
                for size, point in case.sizes().items():
                    estimate, start = trial_bytes(point, [Entry.of(detector)]), f"  {detector:<11} {size:<20}"
                    if estimate > memory_bytes():
                        yield f"{start} does not fit: {estimate / 1e9:.0f} GB"
                    elif found := measure(point, detector, trials, small):
                        usual = usual or found
                        ratio = found.seconds / (found.iterations or 1) / (usual.seconds / (usual.iterations or 1))
                        memory = f"{found.peak / 1e6:6.0f} MB  {estimate / found.peak:4.2f}"
                        yield f"{start} {found.seconds:8.3f} s  {found.iterations or 1:4d}  {ratio:5.1f}x  {memory}"
