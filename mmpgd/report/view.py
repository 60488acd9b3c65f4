"""All that a table, a figure or an export shows of one sweep."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mmpgd.results.reader import FALSE_ALARM_RATES, Results
from mmpgd.results.records import Record

FALSE_ALARM_TARGET = 0.01


@dataclass(frozen=True, eq=False)
class View:
    """A summary and how it is laid out. A sweep without an axis has ROC curves instead."""

    name: str
    title: str
    axis: str | None
    panels: Sequence[str]
    summary: pd.DataFrame
    roc: pd.DataFrame | None = None

    @classmethod
    def of(cls, results: Results, record: Record, false_alarm_target: float = FALSE_ALARM_TARGET) -> "View":
        """Summarise one stored variant."""
        targets = sorted({*FALSE_ALARM_RATES, false_alarm_target})
        roc = None if record.axis else results.roc(record.name, targets, variant=record.variant)
        summary = results.summary(record.name, variant=record.variant)
        return cls(record.name, record.title, record.axis, record.panels, summary, roc)
