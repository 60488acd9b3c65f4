"""Activity detection for massive-MIMO random access with near- and far-field devices.

``import mmpgd`` is a plain numerical library. The names that need pandas, Ray or MLflow load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mmpgd.problem import Detection, Pool, Problem
from mmpgd.scenarios.cell_free import CellFreeScenario
from mmpgd.scenarios.mixed_field import Scenario
from mmpgd.scenarios.rayleigh import RayleighScenario
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.sampled import SampledScenario
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.detector_text import detector
from mmpgd.sweep.stopping import Until
from mmpgd.system.version import VERSION as __version__
from mmpgd.validation import InputError

if TYPE_CHECKING:
    from mmpgd.cli import job
    from mmpgd.experiments import experiment
    from mmpgd.files.observations import load_problems
    from mmpgd.results.reader import Results
    from mmpgd.workflow.analysis import Analysis
    from mmpgd.workflow.conformance import check_detector
    from mmpgd.workflow.scenario_check import check_scenario
    from mmpgd.workflow.sweeps import TrialsFailedError, run

__all__ = [
    "Analysis",
    "CellFreeScenario",
    "Detection",
    "InputError",
    "Pool",
    "Problem",
    "RayleighScenario",
    "Realization",
    "Results",
    "SampledScenario",
    "Scenario",
    "Sweep",
    "TrialsFailedError",
    "Until",
    "__version__",
    "check_detector",
    "check_scenario",
    "detector",
    "experiment",
    "job",
    "load_problems",
    "run",
]

_LAZY = {
    "Analysis": "workflow.analysis",
    "Results": "results.reader",
    "TrialsFailedError": "workflow.sweeps",
    "check_detector": "workflow.conformance",
    "check_scenario": "workflow.scenario_check",
    "experiment": "experiments",
    "job": "cli",
    "load_problems": "files.observations",
    "run": "workflow.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mmpgd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmpgd.{_LAZY[name]}"), name)
