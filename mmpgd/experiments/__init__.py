"""Published experiments and their values, as data. One folder or file a paper."""

from dataclasses import replace
from typing import Any, Literal, overload

from mmpgd.experiments import callebaut, ganesan, lasting, liu_yu, marata, mismatch, out_of_step, wang_liu, wang_ollila
from mmpgd.experiments.wang import sweeps as wang
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.standard import FULL_NAME, NAME, Standard
from mmpgd.validation import find_name, match_name

ALL = {**wang.SWEEPS, **mismatch.SWEEPS}
"""What ``mmpgd run all`` runs: the sweeps of the paper's scenario, whose fields can be set for them all."""
OTHER_PAPERS = (marata.PAPER, liu_yu.PAPER, callebaut.PAPER, wang_ollila.PAPER, wang_liu.PAPER, ganesan.PAPER)
FURTHER = out_of_step.SWEEPS | lasting.SWEEPS | {sweep.name: sweep for paper in OTHER_PAPERS for sweep in paper.sweeps}
"""The sweeps that run only by their own name."""
EXPERIMENTS = ALL | FURTHER


@overload
def experiment(name: Literal["standard", "standard-v1"], /, **changes: Any) -> Standard: ...
@overload
def experiment(name: str, /, **changes: Any) -> Sweep: ...
def experiment(name: str, /, **changes: Any) -> Sweep | Standard:
    """Return a built-in experiment, to give to ``mmpgd.run`` or ``mmpgd.job``.

    Args:
        name: a sweep of ``mmpgd list``, or ``"standard"`` for the standard benchmark. Case does not matter, and ``_``
            is the same as ``-``.
        **changes: new values for any of ``Sweep``'s arguments, such as ``trials`` or ``detectors``. The set-ups of the
            standard benchmark are fixed, so it takes only those two.

    Returns:
        A new ``Sweep``, or the standard benchmark with the detectors to rank.

    Raises:
        InputError: if the name is unknown, or a change is not valid.

    Examples:
        >>> sweep = experiment("exp8", trials=50, detectors=["mm-pgd", "cwo"])
        >>> len(sweep.points), sweep.trials
        (10, 50)
        >>> experiment("standard", detectors=["mm-pgd:iterations=50"]).detectors
        ('mm-pgd:iterations=50',)
    """
    found = FULL_NAME if find_name(name, [FULL_NAME]) else match_name("sweep", name, [*EXPERIMENTS, NAME])
    return replace(EXPERIMENTS[found], **changes) if found in EXPERIMENTS else Standard.of(**changes)
