"""The reference curve that knows everyone else's activity."""

from dataclasses import dataclass
from typing import ClassVar

from mmpgd.detectors.base import Look
from mmpgd.likelihood.effects import Effects
from mmpgd.likelihood.footprint import effects_entries
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.problem import Detection, Sizes
from mmpgd.scenarios.realization import Realization


@dataclass(frozen=True)
class Genie:
    """Each device's log-likelihood ratio, given the others' true activity: a practical limit, and no detector.

    It uses the stored statistics, so it is no limit where those are wrong.
    """

    name: ClassVar[str] = "genie"
    look: ClassVar[Look] = Look("Genie", "#000000", "+", ":", group="Ours")
    revision: ClassVar[int] = 1

    def working_entries(self, sizes: Sizes) -> int:
        return effects_entries(sizes)

    def score(self, realization: Realization) -> Detection:
        """Score every device."""
        effects = Effects(rotate(Model.of(realization.problem)), realization.active.astype(float))
        return Detection(effects.log_likelihood_ratios())


@dataclass(frozen=True)
class TrueGenie(Genie):
    """The genie, given each device's true statistics and the true noise level: the limit where the stored are wrong.

    It is not told of any correlation between devices.
    """

    name: ClassVar[str] = "true-genie"
    look: ClassVar[Look] = Look("Genie, true statistics", "#000000", "x", ":", group="Ours")

    def score(self, realization: Realization) -> Detection:
        """Score every device."""
        truth = realization.true_problem
        return super().score(realization if truth is None else Realization(truth(), realization.active))
