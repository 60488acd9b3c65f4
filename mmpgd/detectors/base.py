"""What a detector is, and what the built-in ones share."""

import abc
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from mmpgd.numerics.arrays import Complex
from mmpgd.numerics.native import one_thread
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import InputError

ACTIVITY_GUESS = 0.1
"""Where a detector starts when K is unknown."""


class Detector(Protocol):
    """Any object with this method is a detector. An optional ``name`` attribute labels it in results."""

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool."""


@dataclass(frozen=True)
class Look:
    """How a built-in detector appears in tables and figures. Colour, marker and dashes are matplotlib's.

    Args:
        group: its line of the legend: "Paper", "Peers" for other published detectors, or "Ours".
        bold: drawn thicker, and above the others.
        coarse: it ranks only K devices, so its ROC and AUC are coarse.
    """

    title: str
    colour: str
    marker: str
    dashes: str = "-"
    group: str = "Paper"
    bold: bool = False
    coarse: bool = False


class BuiltIn(abc.ABC):
    """A frozen dataclass of options, with a name, and a revision that rises whenever its scores change."""

    name: ClassVar[str]
    look: ClassVar[Look]
    revision: ClassVar[int] = 1

    def working_entries(self, sizes: Sizes) -> int:
        """Estimate how many complex numbers it holds at its peak, beyond a few copies of the problem."""
        return 0

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool, on one BLAS thread."""
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, such as realization.problem, not {type(problem).__name__}")
        with one_thread():
            return self._solve(problem)

    @abc.abstractmethod
    def _solve(self, problem: Problem) -> Detection: ...

    def _required_count(self, problem: Problem) -> int:
        if problem.n_active is None:
            raise InputError(f"{self.name} needs n_active (K); amp-map and mm-pgd work without it")
        return problem.n_active


def typical_power(problem: Problem) -> float:
    """Return the median stored channel power per antenna, or 1 for a pool without statistics."""
    return float(np.median(problem.pool.channel_power)) or 1.0


def compressed(received: Complex) -> Complex:
    """Return Z with Z Z^H = Y Y^H and at most L columns. Row norms of X Z and X Y are the same for every X."""
    return np.ascontiguousarray(np.asarray(np.linalg.qr(received.T, mode="r")).T, dtype=np.complex128)
