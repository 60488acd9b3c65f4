"""The answers of a search for the smallest value of a field, as a view and as a table for a terminal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from mmpgd import scenarios
from mmpgd.metrics import built_in_metric
from mmpgd.metrics.base import Metric
from mmpgd.metrics.intervals import EMPTY
from mmpgd.report import labels
from mmpgd.report.chart import Scale
from mmpgd.report.scales import round_ticks, tick
from mmpgd.report.tables import aligned, heading
from mmpgd.report.view import View
from mmpgd.results.reader import Results
from mmpgd.results.records import Record
from mmpgd.results.smallest import answers
from mmpgd.sweep.fields import column_of
from mmpgd.sweep.smallest import Smallest

COLUMN = "smallest"
_NOT_REACHED = "does not reach the target"
_DOUBTS = {"does not fall steadily": "The metric does not fall steadily", "unfinished": "The search is unfinished"}
"""Words of a row's note that a caption must repeat, and how it does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SmallestView(View):
    """Its summary is the table of answers, and its one metric is their column ``smallest``.

    Args:
        searched: the name of the metric that has the target.
        most_trials: at one value of the field.
    """

    goal: Smallest
    searched: str
    most_trials: int

    @classmethod
    def of_search(cls, results: Results, record: Record) -> Self:
        """Read one stored variant."""
        assert record.smallest is not None
        return cls(
            summary=answers(record, results.folder),
            metric=COLUMN,
            own_metrics=[COLUMN, *(one.name for one in record.metrics)],
            goal=record.smallest,
            searched=record.metric,
            most_trials=max((one.most_trials for one in record.probes.values()), default=record.trials),
            **View.layout_of(record),
        )

    def showing(self, metric: str | None) -> Self:
        return self

    @property
    def _metric(self) -> tuple[str, str]:
        """The searched metric's name for a terminal, and for a figure."""
        if self.searched in self.own_metrics:
            return self.searched, labels.without_math(self.searched)
        return built_in_metric(self.searched).heading, built_in_metric(self.searched).title

    @cached_property
    def shown(self) -> Metric:
        name = f"Smallest {self.goal.field} at which {self._metric[0]} is at most {self.goal.target:g}"
        return Metric(name=COLUMN, heading=name, title=name, estimate=lambda _: EMPTY, needs="", decimals=0)

    def metric_title(self) -> str:
        field, (metric, at, rate) = column_of(self.goal.field), self._metric[1].partition(" at $")
        if notation := scenarios.NOTATION.get(field):
            name = f"${notation.symbol}$" + f" ({notation.unit})" * bool(notation.unit)
        else:
            name = labels.without_math(field.replace("_", " "))
        return f"Smallest {name} for {metric} ≤ {tick('', self.goal.target)}{at}{rate}"

    @cached_property
    def series(self) -> pd.DataFrame:
        """The answers within the searched range. A ``bound`` is one that the range does not reach."""
        ends = (
            self.summary[column].astype(float).clip(self.goal.low, self.goal.high) for column in self.shown.columns[:3]
        )
        value, low, high = ends
        bound = self.summary["note"].map(lambda note: _NOT_REACHED in note).astype(bool)
        low, high = low.where(value.notna()), high.where(value.notna())
        return pd.DataFrame({"value": value, "low": low, "high": high, "theory": math.nan, "bound": bound})

    @cached_property
    def _scale(self) -> Scale:
        ends = pd.concat([self.series["low"], self.series["high"]]).dropna()
        low, high = (float(ends.min()), float(ends.max())) if len(ends) else (self.goal.low, self.goal.high)
        margin = 0.06 * (high - low) or self.goal.step or 0.05 * (self.goal.high - self.goal.low)
        ticks = round_ticks(low - margin, high + margin, whole=isinstance(self.goal.step, int))
        if not self.series["bound"].any():
            return Scale(self.metric_title(), (low - margin, high + margin), ticks=ticks)
        start, top = high + margin, high + margin + 0.09 * (high - low + 2 * margin)
        ticks = {at: text for at, text in ticks.items() if at <= high + margin / 2}
        ticks[(start + top) / 2] = f">{tick('', self.goal.high)}"
        return Scale(self.metric_title(), (low - margin, top), ticks=ticks, band=(start, top))

    def metric_scale(self) -> Scale:
        return self._scale

    def curve(self, rows: pd.DataFrame, places: Mapping[Any, float]) -> pd.DataFrame:
        curve = super().curve(rows, places)
        return curve.assign(value=curve["value"].mask(curve["bound"], sum(self._scale.band or ()) / 2))

    def value_texts(self, index: Any) -> tuple[str, str]:
        value, low, high = (self.summary[column][index] for column in self.shown.columns[:3])
        if math.isnan(value):
            return f">{self.goal.high:g}" if self.series["bound"][index] else "", ""
        first = f"{low:g}" if math.isfinite(low) else f"≤{self.goal.low:g}"
        return f"{value:g}", f"[{first}, {high:g}]" if math.isfinite(high) else f"[{first}, >{self.goal.high:g}]"

    def zero_note(self, where: str = "Grey band") -> str:
        is_open = self.summary["smallest_low"].eq(-math.inf) | self.summary["smallest_high"].eq(math.inf)
        notes = [
            f"{where}: the target is not reached." * bool(self.series["bound"].any()),
            "An interval that reaches an end of the range is open there."
            * bool((is_open & self.series["value"].notna()).any()),
        ]
        return " ".join(filter(None, notes))

    def notes(self) -> list[str]:
        limits = " to ".join(tick("", end) for end in (self.goal.low, self.goal.high))
        notes = [f"Searched from {limits}, with up to {self.most_trials} trials at one value.", *self.knowledge_notes()]
        for words, sentence in _DOUBTS.items():
            if doubted := dict.fromkeys(row.detector for row in self.summary.itertuples() if words in str(row.note)):
                notes.append(f"{sentence} for {', '.join(self.title_of(str(label)) for label in doubted)}.")
        return notes + ["A failed trial counts as missing all K devices."] * bool(self.summary["failures"].any())


def smallest_table(view: SmallestView) -> str:
    """Return a line per point and detector, and then each line's note."""
    if view.summary.empty:
        return f"{view.name}: no trial is stored yet."
    fields, lines, notes = [name for name in view.grid_columns if name], [], []
    for index, row in view.summary.to_dict("index").items():
        value, interval = view.value_texts(index)
        place = {name: row[name] for name in fields}
        texts = [labels.value_text(x, name) for name, x in place.items()]
        lines.append([*texts, row["detector"], value or "-", interval or "-", str(row["trials"])])
        if row["note"]:
            notes.append(" at ".join(filter(None, [row["detector"], labels.plain_setting(place)])) + f": {row['note']}")
    table = aligned([[*fields, "detector", COLUMN, "95% interval", "trials"], *lines], len(fields) + 1)
    key = ["Trials are those of all the values that were tried.", *view.knowledge_notes(), *notes]
    return "\n\n".join([heading(view), f"{view.shown.heading}\n{table}", "\n".join(key)])
