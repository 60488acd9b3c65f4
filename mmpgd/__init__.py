"""Activity detection for massive-MIMO random access with near- and far-field devices.

``import mmpgd`` is a plain numerical library. The names that need pandas, Ray or MLflow load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mmpgd.channels.sampled import SampledScenario
from mmpgd.channels.scenario import Scenario
from mmpgd.detectors import detector
from mmpgd.problem import Detection, Pool, Problem
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.stopping import Until
from mmpgd.validation import InputError
from mmpgd.version import VERSION as __version__

if TYPE_CHECKING:
    from mmpgd.cli import job
    from mmpgd.files.observations import load_problems
    from mmpgd.paper.experiments import experiment
    from mmpgd.report.analysis import Analysis
    from mmpgd.results.reader import Results
    from mmpgd.workflow.conformance import check_detector
    from mmpgd.workflow.sweeps import TrialsFailedError, run

__all__ = [
    "Analysis",
    "Detection",
    "InputError",
    "Pool",
    "Problem",
    "Results",
    "SampledScenario",
    "Scenario",
    "Sweep",
    "TrialsFailedError",
    "Until",
    "__version__",
    "check_detector",
    "detector",
    "experiment",
    "job",
    "load_problems",
    "run",
]

_LAZY = {
    "Analysis": "report.analysis",
    "Results": "results.reader",
    "TrialsFailedError": "workflow.sweeps",
    "check_detector": "workflow.conformance",
    "experiment": "paper.experiments",
    "job": "cli",
    "load_problems": "files.observations",
    "run": "workflow.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mmpgd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmpgd.{_LAZY[name]}"), name)
