"""A sweep with the ids of its points, detectors and metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

from mmpgd.sweep.definition import Setting, Sweep
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.point import Point
from mmpgd.sweep.scenario_choice import scenario_identity
from mmpgd.sweep.user_metric import UserMetric


@dataclass(frozen=True, eq=False)
class Run:
    """What is computed for a sweep. ``Run.of`` identifies its code, and ``Session.resolve`` gives the ids of a folder.

    Args:
        sweep: the request, as the user made it.
        options: the settings of the detectors' options at each point.
        is_variant: whether its files get the id of its grid in their names, so that they overwrite no others.
    """

    sweep: Sweep
    points: tuple[Point, ...]
    options: tuple[list[Setting], ...]
    scenario: Identity
    entries: tuple[Entry, ...]
    metrics: tuple[UserMetric, ...]
    is_variant: bool = False

    @classmethod
    def of(cls, sweep: Sweep, *, is_variant: bool = False) -> "Run":
        """Identify a sweep's code as it is now. It may have been edited since the sweep was made."""
        points = sweep.points
        if (first := points[0].component).is_users:
            points = tuple(Point(one, sweep.seed) for one in first.as_edited([point.scenario for point in points]))
        entries, metrics = tuple(sweep.entries()), tuple(sweep.user_metrics())
        return cls(sweep, points, tuple(sweep.options()), scenario_identity(points), entries, metrics, is_variant)

    @property
    def name(self) -> str:
        """The sweep's name."""
        return self.sweep.name

    def variant(self) -> str:
        """Return the id of its grid in the folder."""
        return self.sweep.variant_of(self.points, self.entries)

    def wanted(self) -> Iterator[tuple[Point, int, list[Entry]]]:
        """Yield each point with a number of trials, and the detectors that are to have so many there."""
        for point, settings in zip(self.points, self.options, strict=True):
            yield point, self.sweep.trials, [one for one in self.entries if any(map(one.identity.labels_at, settings))]
