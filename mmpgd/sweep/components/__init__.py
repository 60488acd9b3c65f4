"""Whose code it is. ``component_of`` decides that once, and the component does all that depends on it."""

from typing import Any

from mmpgd import scenarios
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.octave.scenario import MatlabScenario
from mmpgd.sweep.components.base import Component
from mmpgd.sweep.components.built_in import BuiltInCode
from mmpgd.sweep.components.octave import OctaveCode
from mmpgd.sweep.components.python import PythonCode
from mmpgd.sweep.detector_text import BUILT_IN


def component_of(value: Any, counted: tuple[str, ...] = ()) -> Component:
    """Identify a detector, a scenario or a metric, as its code is now. A subclass of a built-in one is a user's.

    Args:
        counted: the inherited fields that an earlier release counted; see ``plugins.inherited``.
    """
    if type(value) in BUILT_IN.values() or scenarios.built_in_name(value):
        return BuiltInCode(value, None)
    if isinstance(value, MatlabDetector | MatlabScenario):
        return OctaveCode.of(value)
    return PythonCode.of(value, counted)
