"""A sweep: a grid of scenarios, and the detectors to compare on it."""

import copy
import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mmpgd.metrics import METRICS
from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.problem import CheckedFields
from mmpgd.scenarios.base import Drawable, round_half_up
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.fields import settable
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.sweep.point import Point
from mmpgd.sweep.scenario_choice import ScenarioChoice, as_list
from mmpgd.sweep.slots import slot_counts
from mmpgd.sweep.stopping import Until
from mmpgd.sweep.unique_labels import entries_of
from mmpgd.validation import InputError, as_count, as_number, find_name, match_name, set_fields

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
        fixed: fields with one value. Without a ``scenario``, ``channels`` (an array or a file) picks the sampled one.
        scenario: gives the fields that those three do not name. It is a built-in scenario or its name, or any
            dataclass with ``draw(self, *, seed, trial)``. The default is the paper's.
        detectors: names such as ``"cwo"`` or ``"mm-pgd:iterations=50"``, ``.m`` files, functions, or objects with a
            ``detect`` method.
        trials: per point; the most, if ``until`` is given.
        seed: of all random draws.
        until: an early-stopping rule.
        active_fraction: set K to this share of N, rounded half up, unless ``n_active`` is given.
        metric: the summary column that the table and the figure show.
        title: one line about the sweep.

    >>> sweep = Sweep(name="pool", axis={"n_devices": [100, 200]}, active_fraction=0.125)
    >>> [point.scenario.n_active for point in sweep.points]
    [13, 25]
    """

    name: str
    axis: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    panels: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    scenario: Drawable | str | None = None
    detectors: Sequence[DetectorLike] = DEFAULT_DETECTORS
    trials: int = 1000
    seed: int = 0
    until: Until | None = None
    active_fraction: float | None = None
    metric: str = "p_md"
    title: str = ""
    points: tuple[Point, ...] = field(init=False, repr=False)
    _choice: ScenarioChoice = field(init=False, repr=False)
    _entries: tuple[Entry, ...] | None = field(init=False, default=None, repr=False)
    _identity: Identity | None = field(init=False, default=None, repr=False)

    def __post_init__(self) -> None:
        check_sweep_name(self.name)
        for part in ("axis", "panels", "fixed"):
            if not isinstance(getattr(self, part), Mapping):
                raise InputError(f"{part} must be a dict of scenario fields, not {getattr(self, part)!r}")
        given = [*self.axis, *self.panels, *self.fixed]
        set_fields(self, _choice=ScenarioChoice.of(self.scenario, given))
        set_fields(self, scenario=self._choice.base)
        spelt = {name: self._choice.field_named(name) for name in given}
        names = [spelt[name] for name in given]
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
            axis={spelt[name]: self._choice.values(spelt[name], values) for name, values in self.axis.items()},
            panels={spelt[name]: self._choice.values(spelt[name], values) for name, values in self.panels.items()},
            fixed={spelt[name]: self._choice.values(spelt[name], [value])[0] for name, value in self.fixed.items()},
            detectors=as_list("detectors", self.detectors),
            trials=as_count("trials", self.trials),
            seed=as_count("seed", self.seed, 0),
            metric=match_name("metric", self.metric, METRICS),
        )
        grid = {**self.panels, **self.axis}
        points = [self._point(dict(zip(grid, values, strict=True))) for values in itertools.product(*grid.values())]
        unique = {point.id: point for point in points}
        set_fields(self, points=tuple(unique.values()))
        merged = any(_are_two(point, unique[point.id]) for point in points)
        if merged or len({point.place for point in self.points}) < len(self.points):
            raise InputError(f"two different values of {' or '.join(grid)} would be shown alike: give them other names")
        self.entries()

    def _point(self, values: dict[str, Any]) -> Point:
        values = {**self.fixed, **values}
        if self.active_fraction is not None and "n_active" not in values:
            if not {"n_devices", "n_active"} <= set(settable(self._choice.kind)):
                raise InputError("active_fraction needs a scenario with the fields n_devices and n_active")
            n_devices = self._choice.scenario(values | {"n_active": 1}).n_devices
            values["n_active"] = max(1, round_half_up(self.active_fraction * n_devices))
        slot_counts(scenario := self._choice.scenario(values))  # refuses a user's scenario whose slots cannot be drawn
        return Point(scenario, self.seed)

    def with_points(self, points: Iterable[Point], identity: Identity | None = None) -> "Sweep":
        """Return a copy that has these points in place of its own, and perhaps a settled identity of its scenario."""
        other = copy.copy(self)
        set_fields(other, points=tuple(points), _identity=identity or self._identity)
        return other

    def with_entries(self, entries: Iterable[Entry]) -> "Sweep":
        """Return a copy whose detectors are settled."""
        other = copy.copy(self)
        set_fields(other, _entries=tuple(entries))
        return other

    def entries(self) -> list[Entry]:
        """Identify the detectors, as their code and options are now, unless they are settled."""
        return entries_of(self.detectors) if self._entries is None else list(self._entries)

    def scenario_identity(self) -> Identity:
        """Identify the scenario's class by the rules for detectors, with all the files that its points reach."""
        if self._identity is not None:
            return self._identity
        return self._choice.identity(self.points)

    def variant(self) -> str:
        """Return an id of the grid, the seed and the stopping rule: what one figure shows."""
        rule: list[object] = []
        if self.until is not None:  # where a point stops depends on who runs
            rule = [dataclasses.asdict(self.until), sorted(entry.identity.label for entry in self.entries())]
        return variant_id(self.axis, [point.place for point in self.points], *rule)

    def with_values(
        self, values: Mapping[str, Sequence[Any]], *, axis: str | None = None, scenario: str | None = None
    ) -> "Sweep":
        """Replace fields' values, as ``--set`` does. Several values for a field off the axis make panels.

        Naming another ``axis`` returns the old axis's field to its default, unless it is given values too.
        A ``scenario`` names the built-in one to take in place of the sweep's own.
        """
        choice = self._choice.replaced(scenario, [*self.axis, *self.panels, *self.fixed, *values])
        known, base = settable(choice.kind), choice.base
        values = {find_name(name, known) or name: given for name, given in values.items()}
        axis = find_name(axis, known) or axis or next(iter(self.axis), None)
        old = {name: (value,) for name, value in self.fixed.items()} | {k: tuple(v) for k, v in self.panels.items()}
        new = old | {name: tuple(self.axis[name]) for name in self.axis if name == axis} | dict(values)
        panels = {name: new[name] for name in new if name != axis and (len(new[name]) != 1 or name in self.panels)}
        fixed = {name: new[name][0] for name in new if name != axis and name not in panels}
        return replace(self, axis={axis: new[axis]} if axis else {}, panels=panels, fixed=fixed, scenario=base)


def variant_id(axis: Iterable[str], places: Iterable[str], *rule: object) -> str:
    """Hash what ``Sweep.variant`` covers."""
    return stable_id([list(axis), sorted(places), *rule])[:8]


def check_sweep_name(name: object) -> None:
    """Refuse a name that is not safe as a file's."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w.+-]{0,79}", name) or name == "all":
        raise InputError(f"a sweep's name is up to 80 letters, digits and . _ + -, and is not 'all'; got {name!r}")


def _are_two(one: Point, other: Point) -> bool:
    """Say whether two points of one id draw differently, as where their fields hold two open files or networks."""
    if one.code is None or one is other:
        return False
    if all(getattr(one.scenario, name) is getattr(other.scenario, name) for name in settable(one.scenario)):
        return False
    first, again, second = (Fingerprint().of(point.draw(0).problem) for point in (one, one, other))
    return first == again != second
