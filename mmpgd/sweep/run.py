"""A sweep with the ids of its points, detectors and metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from mmpgd.sweep.definition import Setting, Sweep
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point
from mmpgd.sweep.scenario_choice import scenario_identity
from mmpgd.sweep.user_metric import UserMetric


@dataclass(frozen=True, eq=False)
class Run:
    """What is computed for a sweep. ``Run.of`` identifies its code, and a ``Resolver`` gives it the ids of a folder.

    Args:
        sweep: the request, as the user made it.
        points: the sweep's, and then the further probes of a search.
        options: the settings of the detectors' options at each point.
        is_variant: whether its files get the id of its grid in their names, so that they overwrite no others.
        probes: the trials of a search so far, by the detector's label and the ``code_part`` of the point's id.
    """

    sweep: Sweep
    points: tuple[Point, ...]
    options: tuple[list[Setting], ...]
    scenario: Identity
    entries: tuple[Entry, ...]
    metrics: tuple[UserMetric, ...]
    is_variant: bool = False
    probes: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, sweep: Sweep, *, is_variant: bool = False) -> "Run":
        """Identify a sweep's code as it is now. It may have been edited since the sweep was made."""
        points = sweep.points
        if (first := points[0].component).can_drift:
            points = tuple(Point(one, sweep.seed) for one in first.as_edited([point.scenario for point in points]))
        entries, metrics = tuple(sweep.entries()), tuple(sweep.user_metrics())
        return cls(sweep, points, tuple(sweep.options()), scenario_identity(points), entries, metrics, is_variant)

    @property
    def name(self) -> str:
        """The sweep's name."""
        return self.sweep.name

    def variant(self) -> str:
        """Return the id of its grid in the folder."""
        return self.sweep.variant_of(self.points[: len(self.sweep.points)], self.entries)

    def with_probe(self, start: int, value: float) -> tuple["Run", Point]:
        """Return it with the point at which one of its searches has a value, and that point."""
        goal, first = self.sweep.smallest, self.points[start]
        if goal and value in (goal.low, goal.high):
            return self, self.points[start + (value == goal.high)]
        scenario, kind = self.sweep.probe(start, value), type(first.scenario)
        if type(scenario) is not kind:  # its .m file was edited between the making of the sweep and the run
            scenario = kind(**vars(scenario))
        point = Point(scenario, first.seed, first.counted)
        if code_part(point.id) in {code_part(one.id) for one in self.points}:
            return self, point
        return replace(self, points=(*self.points, point), options=(*self.options, self.options[start])), point

    def entries_at(self, index: int) -> list[Entry]:
        """Return the detectors that the sweep has at a point."""
        return [one for one in self.entries if any(map(one.identity.labels_at, self.options[index]))]

    def wanted(self) -> Iterator[tuple[Point, int, list[Entry]]]:
        """Yield each point with a number of trials, and the detectors that are to have so many there."""
        for index, point in enumerate(self.points):
            if not self.probes:
                yield point, self.sweep.trials, self.entries_at(index)
                continue
            counts = {one: self.probes.get(one.identity.label, {}).get(code_part(point.id), 0) for one in self.entries}
            for trials in sorted(set(counts.values()) - {0}):
                yield point, trials, [one for one in self.entries if counts[one] == trials]
