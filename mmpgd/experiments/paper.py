"""What the project keeps of another paper."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from mmpgd.experiments.verdicts import Claim, NotRunError, line, with_interval
from mmpgd.sweep.definition import Sweep


@dataclass(frozen=True)
class MainPoint:
    """The point of a sweep at which the comparison shows one of our detectors beside the paper's own."""

    sweep: Sweep
    detector: str
    where: Mapping[str, object]
    ours: str = "amp-robust"

    def sentence(self, tables: Mapping[str, pd.DataFrame]) -> str:
        """Give the sweep's metric for both detectors, or raise ``NotRunError``."""
        if self.sweep.name not in tables:
            raise NotRunError
        table, metric = tables[self.sweep.name], self.sweep.metric
        ours, theirs = (line(table, detector=name, **self.where) for name in (self.ours, self.detector))
        point = ", ".join(f"{field}={value}" for field, value in self.where.items())
        return (
            f"At {point}, `{self.ours}` has a `{metric}` of {with_interval(ours, metric)}, and\n"
            f"`{self.detector}` has {with_interval(theirs, metric)}."
        )


@dataclass(frozen=True, kw_only=True)
class Paper:
    """A paper's experiments, and the values that they should reproduce.

    Args:
        title: of its section in the comparison.
        note: says where the values come from, and which error they are allowed.
    """

    title: str
    note: str
    sweeps: Sequence[Sweep]
    values: Callable[[], Iterator[Claim]]
    main_point: MainPoint | None = None
