"""All that a table, a figure or an export shows of one sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mmpgd import scenarios
from mmpgd.metrics import METRICS
from mmpgd.report import labels
from mmpgd.report.theory import predicted
from mmpgd.results.reader import FALSE_ALARM_RATES, Results
from mmpgd.results.records import Record
from mmpgd.validation import match_name

FALSE_ALARM_TARGET = 0.01


@dataclass(frozen=True, eq=False)
class View:
    """A summary and how it is laid out. A sweep without an axis has ROC curves too.

    Args:
        metric: what is shown.
        scenario: the name of its built-in scenario, or None.
        users: the labels of users' detectors. One may bear the name of a built-in.
    """

    name: str
    title: str
    axis: str | None
    panels: Sequence[str]
    summary: pd.DataFrame
    roc: pd.DataFrame | None = None
    metric: str = "p_md"
    scenario: str | None = None
    users: Sequence[str] = ()

    @classmethod
    def of(cls, results: Results, record: Record, false_alarm_target: float = FALSE_ALARM_TARGET) -> "View":
        """Summarise one stored variant."""
        targets = sorted({*FALSE_ALARM_RATES, false_alarm_target})
        return cls(
            record.name,
            record.title,
            record.axis,
            record.panels,
            results.summary(record.name, variant=record.variant),
            roc=None if record.axis else results.roc(record.name, targets, variant=record.variant),
            metric=record.metric if record.metric in METRICS else "p_md",
            scenario=record.scenario.name if record.scenario.built_in else None,
            users=[found.label for found in record.detectors if not found.built_in],
        )

    def showing(self, metric: str | None) -> "View":
        """Show another metric, if one is named."""
        return self if metric is None else replace(self, metric=match_name("metric", metric, METRICS))

    def titled(self, label: str) -> str:
        """Return the label under which a detector is drawn, so that a user's never passes for a built-in."""
        name, colon, options = label.partition(":")
        return f"{name} (yours){colon}{options}" if label in self.users and name in labels.LOOKS else label

    def for_drawing(self) -> "View":
        """Return the view with ``titled`` labels."""
        summary, roc = (
            None if frame is None else frame.assign(detector=frame["detector"].map(self.titled))
            for frame in (self.summary, self.roc)
        )
        assert summary is not None
        return replace(self, summary=summary, roc=roc)

    @property
    def shows_roc(self) -> bool:
        """Whether its figure is the ROC. Another metric of a sweep without an axis is drawn by detector."""
        return self.axis is None and self.metric == "p_md"

    @property
    def remark(self) -> str:
        """What a caption must say of the scenario."""
        return scenarios.SCENARIOS[self.scenario].remark if self.scenario else ""

    @cached_property
    def series(self) -> pd.DataFrame:
        """The metric, row by row as in the summary.

        It has the ``value`` with its ``low`` and ``high`` end, NaN where there is none, and the ``theory``'s value. A
        ``bound`` is a rate of which no error was seen. A logarithmic axis has no 0, so it is drawn at the ``floor``,
        which lies below every other value and every upper end.
        """
        metric = METRICS[self.metric]
        numbers = self.summary[list(metric.columns[:3])].astype(float).set_axis(["value", "low", "high"], axis=1)
        series = numbers.assign(theory=np.array(predicted(self.summary, self.scenario, self.metric, self.users), float))
        series = series.where(np.isfinite(series))
        if metric.logarithmic:
            series["theory"] = series["theory"].where(series["theory"] > 0)
        bound = metric.logarithmic & (series["value"] == 0)
        return series.assign(bound=bound, floor=series["value"].where(~bound, series["high"]).min() / 2.5)

    def limits(self) -> tuple[float, float]:
        """Return the ends of the vertical axis.

        After a few errors an interval's lower end can lie decades below all else. It then runs off the axis, as a
        theory's line does after one decade.
        """
        series = self.series
        drawn = series["value"].where(~series["bound"], series["floor"]).dropna()
        if drawn.empty:
            return 0.01, 1
        if METRICS[self.metric].logarithmic:
            top = np.nanmax([drawn.max(), series["high"].max(), series["theory"].max()])
            bottom = np.nanmin([drawn.min(), series["theory"].clip(lower=drawn.min() / 10).min()])
            return bottom / 2.5, min(top * 1.4, 1.2)
        numbers = series[["value", "low", "high", "theory"]]
        low, high = numbers.min().min(), numbers.max().max()
        margin = 0.05 * (high - low) or 0.05
        return low - margin, high + margin

    def knowledge_notes(self) -> list[str]:
        """Say where amp-robust is told more than the published detectors beside it."""
        told = self.summary[self.summary["statistics"] != "none"] if "statistics" in self.summary else self.summary
        note = labels.knowledge_note(label for label in told["detector"] if label not in self.users)
        return [note] if note else []

    def notes(self) -> list[str]:
        """Say what a reader must know of what the detectors are told, of empty values and of failed trials."""
        metric, notes = METRICS[self.metric], self.knowledge_notes()
        if self.summary[self.metric].isna().any():
            notes.append(f"{metric.heading} is empty without {metric.needs}.")
        if failures := self.summary["failures"].sum():
            notes.append(f"{failures} trial{'s' * int(failures != 1)} failed. {labels.FAILED_NOTE}")
        return notes
