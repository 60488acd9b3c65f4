"""Whether a built-in detector or a genie can run on a scenario's problems."""

from mmpgd.detectors.base import BuiltIn
from mmpgd.detectors.genie import Genie
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError


def refusal(detector: BuiltIn | Genie, realization: Realization) -> str | None:
    """Return the reason why it cannot run on one draw, or None if it can.

    >>> from mmpgd import Scenario, detector
    >>> drawn = Scenario(n_devices=8, n_active=2, statistics="none").draw(seed=0, trial=0)
    >>> refusal(detector("mm-pgd"), drawn), refusal(detector("cwo"), drawn)
    ('mm-pgd needs channel statistics: give the pool mean, isotropic or factors', None)
    >>> refusal(Genie(), drawn)
    'genie needs channel statistics: give the pool mean, isotropic or factors'
    """
    if isinstance(detector, BuiltIn):
        return detector.refusal(realization.problem)
    try:
        detector.score(realization)  # one factorisation; a genie's needs depend on the truth as well
    except InputError as error:
        return str(error).replace("this detector", detector.name)
    return None
