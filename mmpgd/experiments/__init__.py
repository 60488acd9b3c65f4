"""Published experiments and their values, as data. One folder or file a paper."""

from dataclasses import replace
from typing import Any

from mmpgd.experiments import mismatch
from mmpgd.experiments.wang import sweeps as wang
from mmpgd.sweep.definition import Sweep
from mmpgd.validation import match_name

EXPERIMENTS = {**wang.SWEEPS, **mismatch.SWEEPS}


def experiment(name: str, /, **changes: Any) -> Sweep:
    """Return one of the paper's sweeps, with any of ``Sweep``'s arguments changed.

    >>> len(experiment("exp8", trials=50, detectors=["mm-pgd", "cwo"]).points)
    10
    """
    return replace(EXPERIMENTS[match_name("sweep", name, EXPERIMENTS)], **changes)
