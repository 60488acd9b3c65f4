"""Published experiments and their values, as data. One folder or file a paper."""

from dataclasses import replace
from typing import Any

from mmpgd.experiments import liu_yu, marata, mismatch
from mmpgd.experiments.wang import sweeps as wang
from mmpgd.sweep.definition import Sweep
from mmpgd.validation import match_name

ALL = {**wang.SWEEPS, **mismatch.SWEEPS}
"""What ``mmpgd run all`` runs: the sweeps of the paper's scenario, whose fields can be set for them all."""
OTHER_PAPERS = (marata, liu_yu)
"""Each has a ``SWEEP``, its ``values()``, and a ``TITLE`` and a ``NOTE`` for the comparison."""
EXPERIMENTS = ALL | {paper.SWEEP.name: paper.SWEEP for paper in OTHER_PAPERS}


def experiment(name: str, /, **changes: Any) -> Sweep:
    """Return a sweep of ``mmpgd list``, with any of ``Sweep``'s arguments changed.

    >>> len(experiment("exp8", trials=50, detectors=["mm-pgd", "cwo"]).points)
    10
    """
    return replace(EXPERIMENTS[match_name("sweep", name, EXPERIMENTS)], **changes)
