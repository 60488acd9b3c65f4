"""All that a table, a figure or an export shows of one sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mmpgd import scenarios
from mmpgd.experiments import EXPERIMENTS
from mmpgd.metrics import built_in_metric, metric_name, targets_in
from mmpgd.metrics.base import Metric
from mmpgd.metrics.intervals import EMPTY
from mmpgd.metrics.operating_point import as_targets, is_shown, operating_point
from mmpgd.metrics.users import summary_columns
from mmpgd.report import labels
from mmpgd.report.chart import Scale
from mmpgd.report.rate_axis import RateAxis
from mmpgd.report.scales import rate_scale
from mmpgd.report.subcarriers import rows_show_subcarriers, subcarrier_note
from mmpgd.report.theory import predicted
from mmpgd.results.reader import FALSE_ALARM_RATES, Results
from mmpgd.results.records import Record
from mmpgd.sweep.grid import is_option
from mmpgd.sweep.identity import Curve
from mmpgd.system.plural import counted
from mmpgd.validation import InputError

FALSE_ALARM_TARGET = 0.01


def roc_targets(summary: pd.DataFrame) -> list[float]:
    """Return the false-alarm rates of a ROC that all rows have enough trials for."""
    inactive = summary["silent_total"].min()
    return [rate for rate in FALSE_ALARM_RATES if is_shown(rate, inactive)]


@dataclass(frozen=True, eq=False)
class View:
    """A summary and how it is laid out. A sweep without an axis has ROC curves too.

    Args:
        metric: what is shown.
        scenario: the name of its built-in scenario, or None.
        users: the labels of users' detectors. One may bear the name of a built-in.
        with_axis: the columns that move together with the axis.
        own_metrics: the names of the user's own metrics.
        levels: the labels of the detectors that do not depend on the axis, since it is another's option.
        false_alarm_target: the rate whose best threshold is marked on the ROC.
        devices: what ``Results.devices`` gives, if a figure needs it.
        order: the detectors in the order that the user chose, if any.
        hidden: the detectors that the user has left out. The others keep the colours that they have beside them.
        titles: the user's own names for some of them.
        is_grouped: the legend says which detectors are the project's own. It does so only in the project's experiments.
        has_theory: whether to show what theory predicts, where it does.
        has_subcarriers: its rows show that a user's scenario has several. A built-in one shows that in a field.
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
    with_axis: Sequence[str] = ()
    own_metrics: Sequence[str] = ()
    levels: Sequence[str] = ()
    false_alarm_target: float = FALSE_ALARM_TARGET
    devices: pd.DataFrame | None = None
    order: Sequence[str] = ()
    hidden: Sequence[str] = ()
    titles: Mapping[str, str] = field(default_factory=dict)
    is_grouped: bool = False
    has_theory: bool = True
    has_subcarriers: bool = False

    @classmethod
    def of(cls, results: Results, record: Record, p_fa: Sequence[float] = (), metric: str | None = None) -> "View":
        """Summarise one stored variant.

        Args:
            p_fa: false-alarm rates to add to the sweep's own. The first is shown along an axis, and marked on a ROC.
            metric: one that will be shown, and may need a further rate.
        """
        own_names, inner = [one.name for one in record.metrics], as_targets([x for x in p_fa if 0 < x < 1])
        summary = results.summary(record.name, variant=record.variant, p_fa=[*inner, *targets_in(metric, own_names)])
        marked = [*p_fa, *record.p_fa, FALSE_ALARM_TARGET][0]
        shown = operating_point(inner[0]).name if inner and record.axis else record.metric
        targets = sorted({*roc_targets(summary), marked})
        return cls(
            summary=summary,
            roc=None if record.axis else results.roc(record.name, targets, variant=record.variant),
            metric=shown if shown in summary else "p_md",
            own_metrics=[name for name in own_names if name in summary],
            false_alarm_target=marked,
            has_subcarriers=rows_show_subcarriers(results.folder, record),
            **View.layout_of(record),
        )

    @staticmethod
    def layout_of(record: Record) -> dict[str, Any]:
        """Return the arguments that a record gives without its rows."""
        axis, built_in = {record.axis, *record.with_axis}, EXPERIMENTS.get(record.name)
        curves = [(found, curve) for found in record.detectors for curve in found.curves or [Curve(found.label, {})]]
        has_levels = all(name and is_option(name) for name in axis)
        is_built_in = built_in is not None and built_in.title == record.title
        return {
            "name": record.name,
            "title": record.title,
            "axis": record.axis,
            "panels": record.panels,
            "scenario": record.scenario.name if record.scenario.built_in else None,
            "users": [curve.label for found, curve in curves if not found.built_in],
            "with_axis": record.with_axis,
            "levels": [curve.label for _, curve in curves if has_levels and not axis & set(curve.options)],
            "is_grouped": is_built_in and all(one.built_in for one in record.detectors),
        }

    def showing(self, metric: str | None) -> Self:
        """Show another metric, if one is named."""
        if metric is None:
            return self
        if (metric := metric_name(metric, self.own_metrics)) not in self.summary:
            raise InputError(f"{metric} needs the scores of the trials, which the summary of {self.name} lacks")
        return replace(self, metric=metric)

    @property
    def operating_points(self) -> list[str]:
        """The names of its metrics that are P_MD at a false-alarm rate."""
        return [name for name in self.summary.columns if targets_in(name, self.own_metrics)]

    @cached_property
    def shown(self) -> Metric:
        """How the metric is shown. A user's own is drawn as a rate of errors if it spans a decade between 0 and 1."""
        if self.metric not in self.own_metrics:
            return built_in_metric(self.metric)
        value, low, high = (self.summary[column].astype(float) for column in summary_columns(self.metric)[:3])
        is_rate = low.min() >= 0 and high.max() <= 1 and value.max() > 10 * value.where(value > 0, high).min()
        width = (high - low).where(high > low).min()
        scale = width if width > 0 else value.abs().max() / 100
        return Metric(
            name=self.metric,
            heading=self.metric,
            title=self.metric,
            estimate=lambda _: EMPTY,
            needs="a value in every trial, and a total above 0. A detector that last ran without the metric has none",
            decimals=None if is_rate else max(0, 1 - math.floor(math.log10(scale))) if scale > 0 else 2,
            beside=("p_md",),
        )

    def metric_title(self) -> str:
        """Return the metric's name for a figure or LaTeX, with math between dollars. A user's name stays text."""
        return labels.without_math(self.metric) if self.metric in self.own_metrics else self.shown.title

    @property
    def grid_columns(self) -> list[str | None]:
        """The columns that vary within the figure."""
        return [self.axis, *self.with_axis, *self.panels]

    def axis_title(self) -> str:
        """Return the axis's name for a figure or LaTeX, with math between dollars."""
        axis, detector = str(self.axis), str(self.axis).rpartition(".")[0]
        if detector in self.titles and not self.sharing_axis:
            return f"{labels.axis_title(axis, axis)} of {labels.without_math(self.titles[detector])}"
        return labels.axis_title(axis, *self.sharing_axis)

    @property
    def sharing_axis(self) -> list[str]:
        """The options of other detectors that have the very values of the option on the axis."""
        if self.axis is None or not is_option(self.axis):
            return []
        values = self.summary[self.axis]
        return [name for name in self.with_axis if is_option(name) and (self.summary[name] == values).all()]

    def axis_note(self) -> str:
        """Say which values go with those of the axis, where fields move together."""
        others = [name for name in self.with_axis if name not in self.sharing_axis]
        if self.axis is None or not others:
            return ""
        rows = self.summary.drop_duplicates(self.axis).set_index(self.axis, drop=False)
        rows = rows.loc[list(labels.positions(list(rows[self.axis])))]
        lists = (f"{name} = {', '.join(labels.value_text(x, name) for x in rows[name])}" for name in others)
        return f"Along the axis, {'; '.join(lists)}."

    def titled(self, label: str) -> str:
        """Return the label under which a detector is drawn, so that a user's never passes for a built-in."""
        name, colon, options = label.partition(":")
        return f"{name} (yours){colon}{options}" if label in self.users and name in labels.LOOKS else label

    def title_of(self, label: str) -> str:
        """Return a detector's name in a figure or a manuscript, as plain text."""
        return self.titles.get(label) or labels.detector_title(self.titled(label))

    def drawn(self) -> list[str]:
        """List the detectors that have rows, in the order of a legend."""
        by_title = {self.titled(label): label for label in self.summary["detector"].unique()}
        chosen = [label for label in self.order if label in by_title.values()]
        return chosen or [by_title[titled] for titled in labels.in_order(list(by_title))]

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
        ``bound`` is a rate of which no error was seen.
        """
        metric = self.shown
        numbers = self.summary[list(metric.columns[:3])].astype(float).set_axis(["value", "low", "high"], axis=1)
        theory = predicted(self.summary, self.scenario if self.has_theory else None, self.metric, self.users)
        series = numbers.assign(theory=np.array(theory, float))
        series = series.where(np.isfinite(series))
        if metric.logarithmic:
            series["theory"] = series["theory"].where(series["theory"] > 0)
        return series.assign(bound=metric.logarithmic & (series["value"] == 0))

    @cached_property
    def rate_axis(self) -> RateAxis | None:
        """The vertical axis, if the metric is a rate of errors."""
        return RateAxis.of(self.series) if self.shown.logarithmic else None

    def limits(self) -> tuple[float, float]:
        """Return the ends of the vertical axis."""
        if self.rate_axis is not None:
            return self.rate_axis.bottom, self.rate_axis.top
        numbers = self.series[["value", "low", "high", "theory"]]
        low, high = (0, 1) if numbers["value"].isna().all() else (numbers.min().min(), numbers.max().max())
        margin = 0.05 * (high - low) or 0.05
        return low - margin, high + margin

    def metric_scale(self) -> Scale:
        """Return the vertical axis."""
        title = self.metric_title()
        return Scale(title, self.limits()) if self.rate_axis is None else rate_scale(title, self.rate_axis)

    def value_texts(self, index: Any) -> tuple[str, str]:
        """Return a row's value and its interval for a manuscript's table, with the digits that they deserve."""
        value, low, high, bound = (self.series[column][index] for column in ("value", "low", "high", "bound"))
        digits = max(2, 1 - math.floor(math.log10(high - low))) if high > low else 3
        if math.isnan(value) or math.isnan(high):
            return "" if math.isnan(value) else f"{value:.{digits}f}", ""
        if bound:
            return f"<{high:.{digits}f}", ""
        return f"{value:.{digits}f}", f"[{low:.{digits}f}, {high:.{digits}f}]"

    def curve(self, rows: pd.DataFrame, places: Mapping[Any, float]) -> pd.DataFrame:
        """Return the ``series`` of one detector's rows as it is drawn, in the order of the new column ``x``.

        A value of 0 on a logarithmic axis lies in that axis's band, and has no bar. A level line has only its two ends.
        """
        curve = self.series.loc[rows.index].assign(
            x=rows[self.axis or "detector"].map(places), failed=rows["failures"] > 0
        )
        curve = curve.sort_values("x")
        if self.rate_axis is not None:
            start, seen = self.rate_axis.start, ~curve["bound"]
            curve = curve.assign(
                value=curve["value"].where(seen, self.rate_axis.zero),
                low=curve["low"].clip(lower=start).where(seen),
                high=curve["high"].where(seen),
                theory=curve["theory"].where(curve["theory"] >= start) if self.rate_axis.has_band else curve["theory"],
            )
        return curve.iloc[[0, -1]] if len(curve) > 1 and rows["detector"].iloc[0] in self.levels else curve

    def drawing_notes(self) -> list[str]:
        """Say what the parts of the figure mean."""
        notes = [self.axis_note(), "Bars: 95% intervals.", labels.LEVEL_NOTE * bool(self.levels), self.zero_note()]
        return list(filter(None, notes))

    def zero_note(self, where: str = "Grey band") -> str:
        """Say how small a rate is shown to be where no error was seen, if there is such a point."""
        if not self.series["bound"].any():
            return ""
        high = self.series["high"][self.series["bound"]].max()
        unit = 10.0 ** (math.floor(math.log10(high)) - 1) if high > 0 else math.nan
        limit = "" if math.isnan(unit) else f" (95% limit: {math.ceil(high / unit - 1e-9) * unit:.2g} or less)"
        return f"{where}: no error was seen{limit}."

    def knowledge_notes(self) -> list[str]:
        """Say where this project's detectors are told more than the published ones, and where scores are added."""
        own = self.summary[~self.summary["detector"].isin(self.users)]
        told = own[own["statistics"] != "none"] if "statistics" in own else own
        by_field = self.scenario is not None and "n_subcarriers" in own and (own["n_subcarriers"] > 1).any()
        notes = [
            labels.knowledge_note(told["detector"], self._built_in_title),
            labels.noise_note(own["detector"], self._built_in_title),
            subcarrier_note(own["detector"], self._built_in_title) if by_field or self.has_subcarriers else "",
        ]
        return list(filter(None, notes))

    def _built_in_title(self, name: str) -> str:
        return labels.detector_title(name) if name in self.users else self.title_of(name)

    def notes(self) -> list[str]:
        """Say what a reader must know of what the detectors are told, of empty values and of failed trials."""
        metric, notes = self.shown, self.knowledge_notes()
        if self.summary[self.metric].isna().any():
            notes.append(f"{metric.heading} is empty without {metric.needs}.")
        if failures := self.summary["failures"].sum():
            notes.append(f"{counted(failures, 'trial')} failed. {labels.FAILED_NOTE}")
        return notes
