"""Every built-in experiment by its name. Only this file names the standard benchmark and the studies."""

from dataclasses import replace
from typing import Any, Literal, overload

from mmpgd.experiments import EXPERIMENTS
from mmpgd.publishing.experiment import Experiment
from mmpgd.results.reader import Results
from mmpgd.results.records import Records
from mmpgd.standard.experiment import Standard
from mmpgd.studies.experiment import Convergence, Runtime
from mmpgd.sweep.definition import Sweep
from mmpgd.validation import find_name, match_name

OTHERS: tuple[Experiment, ...] = (Convergence(), Runtime(), Standard())
"""The experiments that are more than one sweep."""
NAMES = [*EXPERIMENTS, *(one.name for one in OTHERS)]


@overload
def experiment(name: Literal["standard", "standard-v1", "convergence", "runtime"], /, **changes: Any) -> Experiment: ...
@overload
def experiment(name: str, /, **changes: Any) -> Sweep: ...
def experiment(name: str, /, **changes: Any) -> Sweep | Experiment:
    """Return a built-in experiment, to give to ``mmpgd.run`` or ``mmpgd.job``.

    Args:
        name: a name of ``mmpgd list``, such as ``"exp8"``, or ``"standard"`` for the standard benchmark. Case does not
            matter, and ``_`` is the same as ``-``.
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
    if other := named(name):
        return other.changed(changes)
    return replace(EXPERIMENTS[match_name("sweep", name, NAMES)], **changes)


def named(name: str) -> Experiment | None:
    """Return the experiment of this name that is more than one sweep, if there is one."""
    return next((one for one in OTHERS if find_name(name, (one.name, *one.other_names))), None)


def stored_as(results: Results, name: str) -> Experiment | None:
    """Return that experiment if it has been run in a folder, where no sweep of the user's has taken the name."""
    found = named(name)
    return found if found and found.stored_name(results) and not find_name(name, own_sweeps(results)) else None


def own_sweeps(results: Results) -> list[str]:
    """List a folder's recorded sweeps, without those that are parts of another experiment."""
    return [name for name in Records(results.folder).names() if not any(one.owns(name) for one in OTHERS)]
