"""Activity detection for massive-MIMO random access with near- and far-field devices.

Of N devices, K are active, and each of those sends its pilot s_n of L symbols to M antennas:

    Y = Σ_n α_n s_n h_n^T + W

A detector is given a ``Problem``, which holds Y and the ``Pool`` of pilots and channel statistics. It returns a
``Detection`` with a score for each device. A ``Scenario`` draws such problems together with their answers. A ``Sweep``
compares detectors on the same trials, ``run`` computes it, and ``Results`` reads what was stored.

The names in ``__all__`` keep working in later releases. The modules below this one are not public. ``import mmpgd``
loads only the numerical parts. The names that need pandas, Ray or MLflow are loaded when they are first used.

Examples:
    >>> import mmpgd
    >>> realization = mmpgd.Scenario(n_devices=40, n_active=3, snr_db=10).draw(seed=0, trial=0)
    >>> detection = mmpgd.detector("mm-pgd").detect(realization.problem)
    >>> realization.active[detection.top(3)].tolist()
    [True, True, True]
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
from mmpgd.sweep.smallest import Smallest
from mmpgd.sweep.stopping import Until
from mmpgd.system.version import VERSION as __version__
from mmpgd.validation import InputError

if TYPE_CHECKING:
    from mmpgd.catalogue import experiment
    from mmpgd.catalogue.results import Results
    from mmpgd.cli import job
    from mmpgd.files.observations import load_problems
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
    "Smallest",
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
    "Results": "catalogue.results",
    "TrialsFailedError": "workflow.sweeps",
    "check_detector": "workflow.conformance",
    "check_scenario": "workflow.scenario_check",
    "experiment": "catalogue",
    "job": "cli",
    "load_problems": "files.observations",
    "run": "workflow.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'mmpgd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmpgd.{_LAZY[name]}"), name)
