"""What theory predicts for a summary's rows, where both the scenario and the detector have one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mmpgd import scenarios
from mmpgd.detectors.base import BuiltIn
from mmpgd.report.labels import BUILT_IN_SUFFIX, LOOKS, base_name
from mmpgd.scenarios.base import BuiltInScenario
from mmpgd.scenarios.pilots import DISTRIBUTIONS
from mmpgd.sweep.detector_text import parse_detector


def predicted(summary: pd.DataFrame, scenario: str | None, metric: str, users: Sequence[str]) -> list[float | None]:
    """Return a metric's value for each row, or None. ``users`` are the labels of users' detectors, which have none."""
    if scenario is None or scenarios.SCENARIOS[scenario].snrs is BuiltInScenario.snrs:
        return [None] * len(summary)
    values = []
    for row in summary.to_dict("records"):
        label, value = row["detector"], None
        if label not in users and base_name(label) in LOOKS:
            detector = parse_detector(label.replace(BUILT_IN_SUFFIX, ""))
            # A theory holds for random pilots. Given ones are stored only as a hash, from which no scenario is built.
            has_theory = isinstance(detector, BuiltIn) and type(detector).theory is not BuiltIn.theory
            if has_theory and row["pilots"] in DISTRIBUTIONS:
                detector = replace(detector, **_swept(row, label))
                point = scenarios.build(scenario, **{field: row[field] for field in scenarios.defaults(scenario)})
                snrs = point.snrs()
                value = None if snrs is None else detector.theory(point.sizes(), snrs).get(metric)
        values.append(value)
    return values


def _swept(row: Mapping[Any, Any], label: str) -> dict[str, Any]:
    """Return a detector's options in a row of the grid. One that its label states keeps that value."""
    parts = ((name.rpartition("."), value) for name, value in row.items())
    return {option: x for (owner, _, option), x in parts if owner == base_name(label) and f":{option}=" not in label}
