"""What the user chooses of a figure: its kind, its points, and its detectors with their order and labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from mmpgd.report import labels
from mmpgd.report.view import View
from mmpgd.sweep.rounding import meant, same
from mmpgd.validation import InputError, as_flag, as_number, find_name, match_name, set_fields

AnyView = TypeVar("AnyView", bound=View)
KINDS = ("curves", "roc", "heat-map", "time", "devices")


@dataclass(frozen=True, kw_only=True)
class Choices:
    """See ``Analysis.figure``."""

    kind: str | None = None
    detectors: Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    at: Mapping[str, Any] = field(default_factory=dict)
    log_x: bool | None = None
    target: float | None = None
    one_column: bool = False
    caption: bool = True

    def __post_init__(self) -> None:
        if self.detectors is not None:
            is_list = isinstance(self.detectors, Iterable) and not isinstance(self.detectors, str)
            listed = tuple(self.detectors) if is_list else ()
            if not listed or not all(isinstance(one, str) for one in listed):
                raise InputError(f"detectors needs a list of labels, such as ['mine', 'cwo'], not {self.detectors!r}")
            set_fields(self, detectors=listed)
        if not isinstance(self.labels, Mapping) or not all(isinstance(one, str) for one in self.labels.values()):
            raise InputError(f"labels needs a dict of texts, such as {{'mine': 'Proposed'}}, not {self.labels!r}")
        if not isinstance(self.at, Mapping):
            raise InputError(f"at needs a dict of fields and values, such as {{'snr_db': 0}}, not {self.at!r}")
        set_fields(
            self,
            kind=None if self.kind is None else match_name("kind of figure", self.kind, KINDS),
            log_x=None if self.log_x is None else as_flag("log_x", self.log_x),
            caption=as_flag("caption", self.caption),
            target=None if self.target is None else as_number("target", self.target),
        )

    @property
    def are_default(self) -> bool:
        """Whether nothing but the width is chosen."""
        values = self.kind, self.detectors, self.log_x, self.target
        return self.caption and not (self.labels or self.at or any(value is not None for value in values))

    def applied(self, view: AnyView) -> AnyView:
        """Return a view of the chosen rows alone, which knows its detectors' order and titles."""
        stored = list(view.summary["detector"].unique())
        if not stored:
            return view
        order = list(dict.fromkeys(label for name in self.detectors or () for label in _named(view, name)))
        titles = {}
        for name, title in self.labels.items():
            found = _named(view, name)
            for label in found:  # several forms of one detector keep their options, to be told apart
                options = f" ({label.partition(':')[2].replace(':', ', ')})" * (len(found) > 1)
                titles[label] = " ".join(title.split()) + options
        at = {match_name("field", name, labels.scenario_fields(view.summary)): x for name, x in self.at.items()}

        def rows(frame: pd.DataFrame) -> pd.DataFrame:
            for name, value in at.items():
                frame = frame[frame[name].map(partial(same, meant([value])[0])).astype(bool)]
            return frame[frame["detector"].isin(order or stored)]

        if (summary := rows(view.summary)).empty:
            lists = (
                f"{name}={','.join(labels.value_text(x, name) for x in view.summary[name].unique())}" for name in at
            )
            raise InputError(f"{view.name} has no trials at {labels.plain_setting(at)} (it has: {'; '.join(lists)})")
        return replace(
            view,
            summary=summary,
            roc=None if view.roc is None else rows(view.roc),
            devices=None if view.devices is None else rows(view.devices),
            panels=[name for name in view.panels if name not in at],
            order=order,
            hidden=[label for label in stored if label not in set(summary["detector"])],
            titles=titles,
            is_grouped=view.is_grouped and not (order or titles),
        )


def _named(view: View, name: str) -> list[str]:
    """Return the label that a name means. A detector that is stored only with options is meant by its bare name too."""
    stored = list(view.summary["detector"].unique())
    if find_name(name, stored) is None and (bare := find_name(name, [one.partition(":")[0] for one in stored])):
        return [label for label in stored if label.partition(":")[0] == bare]
    return [match_name(f"detector of {view.name}", name, stored)]
