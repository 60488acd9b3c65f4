"""A sweep: a grid of scenarios, and the detectors to compare on it."""

import dataclasses
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from mmpgd.metrics import metric_name, targets_in
from mmpgd.metrics.operating_point import as_targets, operating_point
from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.problem import CheckedFields
from mmpgd.scenarios.base import Drawable, round_half_up
from mmpgd.sweep import grid
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.fields import column_of, settable, takes_whole_numbers, to_stored
from mmpgd.sweep.grid import Names, is_option, names_in
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.sweep.option_grid import entries_on_grid, exact_option, option_values
from mmpgd.sweep.point import Point
from mmpgd.sweep.scenario_choice import ScenarioChoice, as_list, scenario_identity
from mmpgd.sweep.slots import slot_counts
from mmpgd.sweep.smallest import Smallest
from mmpgd.sweep.stopping import Until
from mmpgd.sweep.unique_labels import with_own_labels
from mmpgd.sweep.user_metric import MetricFunction, UserMetric, check_metrics
from mmpgd.validation import InputError, as_count, as_number, find_name, set_fields

PAPER_DETECTORS = ("mm-pgd", "cwo-mmle", "cwo", "cl-mp", "sbl", "sniht", "somp")
DEFAULT_DETECTORS = (*PAPER_DETECTORS, "amp-map", "genie")
MOST_TRIALS = 10**8
Setting = dict[str, Any]
"""A value for each of the detectors' options that a sweep names."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(CheckedFields):
    """A grid of scenarios, and the detectors to compare on it.

    The grid is every combination of the values in ``axis`` and ``panels``. A name there is a field of the scenario, or
    a detector's option such as ``"mm-pgd.iterations"``. A tuple of names, whose values are tuples too, makes them move
    together. The whole grid is checked when the sweep is made, before any work starts.

    Args:
        name: names the figure, the MLflow experiment, and the sweep in ``Results``.
        axis: one name and its values. Of a tuple of names, the first is drawn. Without an axis, each panel is a single
            point, shown by its ROC.
        panels: further names and their values. Each combination is a panel.
        fixed: fields with one value. Without a ``scenario``, ``channels`` (an array or a file) picks the sampled one.
        scenario: gives the fields that those three do not name. It is a built-in scenario or its name, any
            dataclass with ``draw(self, *, seed, trial)``, or the path of a ``.m`` file. The default is the paper's.
        detectors: names such as ``"cwo"`` or ``"mm-pgd:iterations=50"``, ``.m`` files, functions, or objects with a
            ``detect`` method.
        trials: per point; the most, if ``until`` or ``smallest`` is given.
        seed: of all random draws.
        until: an early-stopping rule.
        smallest: search at each point for the smallest value of a further field at which ``metric`` reaches a target.
        active_fraction: set K to this share of N, rounded half up, unless ``n_active`` is given.
        metrics: your own metrics, by name. Each is a function ``f(realization, detection)`` that returns a number,
            which is averaged over trials, or ``(count, total)``, which gives Σ count / Σ total.
        p_fa: false-alarm rates. For each, the summary has P_MD under the best common threshold with at most that
            P_FA, in a column such as ``p_md_at_0.001``.
        metric: the summary column that the table and the figure show. If it is P_MD at a false-alarm rate, that rate is
            added to ``p_fa``, and ``until`` applies to it.
        title: one line about the sweep.

    Examples:
        >>> sweep = Sweep(name="pool", axis={"n_devices": [100, 200]}, active_fraction=0.125)
        >>> [point.scenario.n_active for point in sweep.points]
        [13, 25]
        >>> sweep = Sweep(name="steps", axis={"mm-pgd.iterations": [5, 10]}, detectors=["mm-pgd", "cwo"])
        >>> [entry.identity.label for entry in sweep.entries()]
        ['mm-pgd:iterations=5', 'mm-pgd:iterations=10', 'cwo']
    """

    failures_to_give_up: ClassVar[int] = 0
    """If not 0, a run leaves a detector out at a point where it has failed on the first so many trials."""
    name: str
    axis: Mapping[Any, Iterable[Any]] = field(default_factory=dict)
    panels: Mapping[Any, Iterable[Any]] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    scenario: Drawable | str | os.PathLike[str] | None = None
    detectors: Sequence[DetectorLike] = DEFAULT_DETECTORS
    trials: int = 1000
    seed: int = 0
    until: Until | None = None
    smallest: Smallest | None = None
    active_fraction: float | None = None
    metrics: Mapping[str, MetricFunction] = field(default_factory=dict)
    p_fa: Sequence[float] = ()
    metric: str = "p_md"
    title: str = ""
    points: tuple[Point, ...] = field(init=False, repr=False)
    _options: tuple[list[dict[str, Any]], ...] = field(init=False, repr=False)
    _values: tuple[dict[str, Any], ...] = field(init=False, repr=False)
    _choice: ScenarioChoice = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_sweep_name(self.name)
        for part in ("axis", "panels", "fixed"):
            if not isinstance(getattr(self, part), Mapping):
                raise InputError(f"{part} must be a dict of scenario fields, not {getattr(self, part)!r}")
        if len(self.axis) > 1:
            raise InputError(
                f"axis takes one field, not {', '.join(names_in(self.axis))}: make the others panels, "
                "or give a tuple of names that move together"
            )
        if self.until is not None and not isinstance(self.until, Until):
            raise InputError(f"until must be an Until, such as Until(misses=100), not {self.until!r}")
        if self.smallest is not None and not isinstance(self.smallest, Smallest):
            example = "Smallest('pilot_length', low=4, high=80, target=0.01)"
            raise InputError(f"smallest must be a Smallest, such as {example}, not {self.smallest!r}")
        if self.smallest and self.until:
            raise InputError("smallest decides itself how many trials a point gets, so it takes no until")
        if self.active_fraction is not None:
            as_number("active_fraction", self.active_fraction, 0, 1)
        as_number("trials", self.trials, 1, MOST_TRIALS)
        set_fields(
            self,
            detectors=as_list("detectors", self.detectors),
            trials=as_count("trials", self.trials),
            seed=as_count("seed", self.seed, 0),
        )
        self._check_grid()
        self._make_points()
        taken = [column for target in as_targets(self.p_fa) for column in operating_point(target).columns]
        check_metrics(self.metrics, [*self.points[0].fields, *self._options[0][0], *taken])
        set_fields(self, metrics=dict(self.metrics), metric=self.metric_named(self.metric))
        set_fields(self, p_fa=as_targets([*as_targets(self.p_fa), *targets_in(self.metric, self.metrics)]))
        self.entries()

    def _check_grid(self) -> None:
        given = names_in([*self.axis, *self.panels, *self.fixed])
        searched = [self.smallest.field] if self.smallest else []
        choice = ScenarioChoice.of(self.scenario, [name for name in [*given, *searched] if not is_option(name)])
        detectors = list(map(Entry.of, self.detectors)) if any(map(is_option, given)) else []
        exact = {name: exact_option(name, detectors) if is_option(name) else choice.field_named(name) for name in given}
        names = [exact[name] for name in given]
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{twice.pop()} is given in more than one of axis, panels and fixed")

        if self.smallest:
            set_fields(self, smallest=_checked_goal(self.smallest, choice, names))

        def values_of(name: str, values: Iterable[Any]) -> tuple[Any, ...]:
            return option_values(name, values) if is_option(name) else choice.values(name, values)

        axis, panels, fixed = (
            grid.checked(part, exact.__getitem__, values_of)
            for part in (self.axis, self.panels, {name: [value] for name, value in self.fixed.items()})
        )
        grid.check_first_differs(axis)
        set_fields(self, axis=axis, panels=panels, fixed=next(grid.combinations(fixed)))
        set_fields(self, scenario=choice.base, _choice=choice)

    def _make_points(self) -> None:
        """Make each point once, and note the settings of the detectors' options with which it occurs."""
        whole: Any = {**self.panels, **self.axis}
        if goal := self.smallest:
            whole[goal.field] = self._choice.values(goal.field, [goal.low, goal.high])
        values = dict[str, dict[str, Any]]()
        made, points = dict[tuple[int, ...], Point](), dict[str, Point]()
        options, merged = dict[str, dict[str, dict[str, Any]]](), False
        for cell in grid.combinations(whole):
            fields = {name: value for name, value in {**self.fixed, **cell}.items() if not is_option(name)}
            if (key := tuple(map(id, fields.values()))) not in made:
                point = made[key] = Point(self._scenario(dict(fields)), self.seed)
                merged |= _are_two(point, points.get(point.id, point))
                points[point.id], values[point.id] = point, fields
            setting = {name: value for name, value in {**self.fixed, **cell}.items() if is_option(name)}
            options.setdefault(made[key].id, {}).setdefault(repr(_stored(setting)), setting)
        if merged or len({point.grid_id for point in points.values()}) < len(points):
            names = " or ".join(names_in(whole))
            raise InputError(f"two different values of {names} would be shown alike: give them other names")
        set_fields(self, points=tuple(points.values()), _options=tuple(list(one.values()) for one in options.values()))
        set_fields(self, _values=tuple(values.values()))

    def starts(self) -> range:
        """Return the index of the point at which each search starts. The points of a search are its range's ends."""
        return range(0, len(self.points), 2)

    def probe(self, start: int, value: float) -> Drawable:
        """Return the scenario of a search in which its field has a value."""
        assert self.smallest is not None
        name = self.smallest.field
        return self._scenario(self._values[start] | {name: self._choice.values(name, [value])[0]})

    def _scenario(self, values: dict[str, Any]) -> Drawable:
        if self.active_fraction is not None and "n_active" not in values:
            if not {"n_devices", "n_active"} <= set(settable(self._choice.kind)):
                raise InputError("active_fraction needs a scenario with the fields n_devices and n_active")
            n_devices = self._choice.scenario(values | {"n_active": 1}).n_devices
            values["n_active"] = max(1, round_half_up(self.active_fraction * n_devices))
        scenario: Drawable = self._choice.scenario(values)
        slot_counts(scenario)  # refuses a user's scenario whose slots cannot be drawn
        return scenario

    def entries(self) -> list[Entry]:
        """Identify the detectors, as their code and options are now."""
        return with_own_labels(self.listed_entries())

    def listed_entries(self) -> list[Entry]:
        """Enter every listed detector with each setting of its swept options, even if two have one id."""
        entries = list(map(Entry.of, self.detectors))
        settings = [setting for own in self._options for setting in own]
        return entries_on_grid(entries, settings) if settings[0] else entries

    def user_metrics(self) -> list[UserMetric]:
        """Identify the user's own metrics, as their code is now."""
        return [UserMetric.of(name, function) for name, function in self.metrics.items()]

    def metric_named(self, name: str) -> str:
        """Return the exact name of a built-in metric or of one of the sweep's own, or refuse another."""
        return metric_name(name, self.metrics)

    def options(self) -> list[list[Setting]]:
        """List the settings of the detectors' options at each point. Without options there is one, which is empty."""
        return [list(map(_stored, own)) for own in self._options]

    def columns(self, part: Mapping[Names, object]) -> list[str]:
        """Return the columns of the names in ``axis`` or in ``panels``."""
        return list(map(column_of, names_in(part)))

    def scenario_identity(self) -> Identity:
        """Identify the scenario's class by the rules for detectors, with all the files that its points reach."""
        return scenario_identity(self.points)

    def variant(self) -> str:
        """Return an id of the grid, the seed, and the stopping rule or the search: what one figure shows."""
        return self.variant_of(self.points, self.entries() if self.until else ())

    def variant_of(self, points: Sequence[Point], entries: Iterable[Entry]) -> str:
        """Return that id for its points and detectors as a results folder knows them."""
        rule: list[object] = []
        if self.until is not None:  # where a point stops depends on who runs
            rule = [dataclasses.asdict(self.until), sorted(entry.identity.label for entry in entries)]
            rule += targets_in(self.metric, self.metrics)
        if self.smallest is not None:
            rule = [dataclasses.asdict(self.smallest), self.metric]
        cells = [
            point.grid_id + (json.dumps(setting, sort_keys=True) if setting else "")
            for point, own in zip(points, self.options(), strict=True)
            for setting in own
        ]
        return variant_id(names_in(self.axis), cells, *rule)

    def with_values(
        self,
        values: Mapping[Any, Sequence[Any]],
        *,
        axis: Names | None = None,
        scenario: str | None = None,
        **changes: Any,
    ) -> "Sweep":
        """Replace fields' values, as ``--set`` does. Several values for a field off the axis make panels.

        Naming another ``axis`` returns the old axis's field to its default, unless it is given values too.
        A ``scenario`` is taken in place of the sweep's own. ``changes`` are new values of other arguments.
        A field that they search for leaves the grid.
        """
        own = names_in([*self.axis, *self.panels, *self.fixed])
        searched = [goal.field] if (goal := changes.get("smallest", self.smallest)) else []
        named = [*own, *names_in(values), *searched]
        choice = self._choice.replaced(scenario, [name for name in named if not is_option(name)])
        known = [*settable(choice.kind), *filter(is_option, own)]

        def exact(key: Names) -> Names:
            return (find_name(key, known) or key) if isinstance(key, str) else tuple(map(str, map(exact, key)))

        values = {exact(key): given for key, given in values.items()}
        drawn = names_in([exact(axis)] if axis else self.axis)[:1]
        old: Any = {name: (value,) for name, value in self.fixed.items()} | dict(self.panels)
        old |= {key: given for key, given in self.axis.items() if names_in([key])[:1] == drawn}
        new = grid.overridden({key: given for key, given in old.items() if key not in map(exact, searched)}, values)
        on_axis = {key: given for key, given in new.items() if set(drawn) & set(names_in([key]))}
        rest = {key: given for key, given in new.items() if key not in on_axis}
        panels = {key: given for key, given in rest.items() if len(given) != 1 or key in self.panels}
        fixed = next(grid.combinations({key: given for key, given in rest.items() if key not in panels}))
        return replace(self, axis=on_axis, panels=panels, fixed=fixed, scenario=choice.base, **changes)


def _checked_goal(goal: Smallest, choice: ScenarioChoice, given: Sequence[str]) -> Smallest:
    """Return a search with the exact name of its field, and with the step and the type of number that this takes."""
    if is_option(goal.field):
        raise InputError(f"smallest searches a field of the scenario. Put the option {goal.field} on the axis instead.")
    if (name := choice.field_named(goal.field)) in given:
        raise InputError(f"{name} is searched by smallest, so it cannot be in axis, panels or fixed too")
    numbers = {"low": goal.low, "high": goal.high} | ({} if goal.step is None else {"step": goal.step})
    if (is_whole := takes_whole_numbers(settable(choice.kind)[name])) is None:
        is_whole = all(isinstance(number, int) for number in numbers.values())
    if is_whole and (wrong := [key for key, number in numbers.items() if number % 1]):
        raise InputError(f"{name} takes whole numbers, so {wrong[0]} cannot be {numbers[wrong[0]]}")
    typed: dict[str, Any] = {key: int(number) if is_whole else float(number) for key, number in numbers.items()}
    if is_whole:
        typed.setdefault("step", 1)
    return replace(goal, field=name, target=float(goal.target), **typed)


def _stored(setting: Mapping[str, Any]) -> dict[str, Any]:
    return {name: to_stored(value) for name, value in setting.items()}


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
