"""A sweep: a grid of scenarios, and the detectors to compare on it."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mmpgd.detectors.base import Detector
from mmpgd.problem import CheckedFields
from mmpgd.scenarios.mixed_field import Scenario, round_half_up
from mmpgd.scenarios.sampled import SampledScenario
from mmpgd.sweep.entry import Entry, stable_id
from mmpgd.sweep.point import Point
from mmpgd.sweep.stopping import Until
from mmpgd.validation import InputError, as_array, as_count, as_number, check_name, set_fields

PAPER_DETECTORS = ("mm-pgd", "cwo-mmle", "cwo", "cl-mp", "sbl", "sniht", "somp")
DEFAULT_DETECTORS = (*PAPER_DETECTORS, "amp-map", "genie")
MOST_TRIALS = 10**8


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(CheckedFields):
    """Every point is checked when the sweep is made, before any work starts.

    Args:
        name: names the figure, the MLflow experiment, and the sweep in ``Results``.
        axis: one scenario field and its values. Without one, each panel is a single point, shown by its ROC.
        panels: further fields and their values. Each combination is a panel.
        fixed: fields with one value. ``channels``, an array or a file, makes the points ``SampledScenario``s.
        detectors: names such as ``"cwo"`` or ``"mm-pgd:iterations=50"``, or objects with a ``detect`` method.
        trials: per point; the most, if ``until`` is given.
        seed: of all random draws.
        until: an early-stopping rule.
        active_fraction: set K to this share of N, rounded half up, unless ``n_active`` is given.
        title: one line about the sweep.

    >>> sweep = Sweep(name="pool", axis={"n_devices": [100, 200]}, active_fraction=0.125)
    >>> [point.scenario.n_active for point in sweep.points]
    [13, 25]
    """

    name: str
    axis: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    panels: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    detectors: Sequence[str | Detector] = DEFAULT_DETECTORS
    trials: int = 1000
    seed: int = 0
    until: Until | None = None
    active_fraction: float | None = None
    title: str = ""
    points: tuple[Point, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_sweep_name(self.name)
        for part in ("axis", "panels", "fixed"):
            if not isinstance(getattr(self, part), Mapping):
                raise InputError(f"{part} must be a dict of scenario fields, not {getattr(self, part)!r}")
        names = [*self.axis, *self.panels, *self.fixed]
        if len(self.axis) > 1:
            raise InputError(f"axis takes one field, not {', '.join(self.axis)}: make the others panels")
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{twice.pop()} is given in more than one of axis, panels and fixed")
        if self.until is not None and not isinstance(self.until, Until):
            raise InputError(f"until must be an Until, such as Until(misses=100), not {self.until!r}")
        if self.active_fraction is not None:
            as_number("active_fraction", self.active_fraction, 0, 1)
        as_number("trials", self.trials, 1, MOST_TRIALS)
        set_fields(
            self,
            axis={name: _values(name, values) for name, values in self.axis.items()},
            panels={name: _values(name, values) for name, values in self.panels.items()},
            fixed={name: _loaded(name, value) for name, value in self.fixed.items()},
            detectors=_values("detectors", self.detectors),
            trials=as_count("trials", self.trials),
            seed=as_count("seed", self.seed, 0),
        )
        grid = {**self.panels, **self.axis}
        points = [self._point(dict(zip(grid, values, strict=True))) for values in itertools.product(*grid.values())]
        set_fields(self, points=tuple({point.id: point for point in points}.values()))
        self.entries()

    def _point(self, values: dict[str, Any]) -> Point:
        values = {**self.fixed, **values}
        kind: Any = SampledScenario if "channels" in values else Scenario
        for name in values:
            check_name(f"{kind.__name__} field", name, [item.name for item in dataclasses.fields(kind)])
        if self.active_fraction is not None and "n_active" not in values:
            n_devices = kind(**values, n_active=1).n_devices
            values["n_active"] = max(1, round_half_up(self.active_fraction * n_devices))
        return Point(kind(**values), self.seed)

    def entries(self) -> list[Entry]:
        """Identify the detectors, as their code and options are now."""
        entries: dict[str, Entry] = {}
        for entry in map(Entry.of, self.detectors):
            if entries.setdefault(entry.identity.label, entry).identity != entry.identity:
                raise InputError(f"two different detectors are both called {entry.identity.label!r}: set their names")
        revisions = {entry.identity.name: entry.identity.revision for entry in entries.values()}
        for entry in entries.values():
            if revisions[entry.identity.name] != entry.identity.revision:
                raise InputError(f"two different classes are both called {entry.identity.name!r}: set their names")
        return list(entries.values())

    def variant(self) -> str:
        """Return an id of the grid, the seed and the stopping rule: what one figure shows."""
        parts: list[object] = [list(self.axis), sorted(point.id for point in self.points)]
        if self.until is not None:  # where a point stops depends on who runs
            parts += [dataclasses.asdict(self.until), sorted(entry.identity.label for entry in self.entries())]
        return stable_id(parts)[:8]

    def with_values(self, values: Mapping[str, Sequence[Any]], *, axis: str | None = None) -> "Sweep":
        """Replace fields' values, as ``--set`` does. Several values for a field off the axis make panels.

        Naming another ``axis`` returns the old axis's field to its default, unless it is given values too.
        """
        axis = axis or next(iter(self.axis), None)
        old = {name: (value,) for name, value in self.fixed.items()} | {k: tuple(v) for k, v in self.panels.items()}
        new = old | {name: tuple(self.axis[name]) for name in self.axis if name == axis} | dict(values)
        panels = {name: new[name] for name in new if name != axis and (len(new[name]) != 1 or name in self.panels)}
        fixed = {name: new[name][0] for name in new if name != axis and name not in panels}
        return replace(self, axis={axis: new[axis]} if axis else {}, panels=panels, fixed=fixed)


def check_sweep_name(name: object) -> None:
    """Refuse a name that is not safe as a file's."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w.+-]{0,79}", name) or name == "all":
        raise InputError(f"a sweep's name is up to 80 letters, digits and . _ + -, and is not 'all'; got {name!r}")


def _values(name: str, values: Iterable[Any]) -> tuple[Any, ...]:
    listed = tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else ()
    if not listed:
        raise InputError(f"{name} needs a list with at least one value, not {values!r}")
    return tuple(_loaded(name, value) for value in listed)


def _loaded(name: str, value: Any) -> Any:
    if name != "channels":
        return value
    if isinstance(value, str | os.PathLike):
        from mmpgd.files.samples import read_samples

        value = read_samples(value)
    return as_array("channels", value, complex, N=None, samples=None, M=None)
