"""The reference curve that knows everyone else's activity."""

from dataclasses import dataclass
from typing import ClassVar

from mmpgd.likelihood.effects import Effects
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization


@dataclass(frozen=True)
class Genie:
    """Each device's log-likelihood ratio, given the others' true activity: a practical limit, and no detector.

    It uses the stored statistics, so it is no limit where those are wrong.
    """

    name: ClassVar[str] = "genie"
    revision: ClassVar[int] = 1

    def score(self, realization: Realization) -> Detection:
        """Score every device."""
        effects = Effects(rotate(Model.of(realization.problem)), realization.active.astype(float))
        return Detection(effects.log_likelihood_ratios())
