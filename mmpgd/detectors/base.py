"""What a detector is, and what the built-in ones have in common."""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from mmpgd.detectors.inputs import LACKING, SWITCHES, Input, holds
from mmpgd.detectors.subcarriers import added
from mmpgd.likelihood.blocks import by_subcarrier
from mmpgd.numerics.arrays import Complex, Real
from mmpgd.numerics.native import one_thread
from mmpgd.problem import Detection, Pool, Problem, Sizes, check_is_problem
from mmpgd.validation import InputError

ACTIVITY_GUESS = 0.1
"""Where a detector starts when K is unknown."""


class Detector(Protocol):
    """Any object with this method is a detector. An optional ``name`` attribute labels it in results."""

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool."""


class StatefulDetector(Protocol):
    """A detector that learns from the slots of a trial."""

    def start(self) -> Detector:
        """Return a receiver that has seen no slot. Its ``detect`` gets every slot of one trial, in order."""


@dataclass(frozen=True)
class Look:
    """How a built-in detector appears in tables and figures.

    Args:
        title: its name in a legend.
        colour: a matplotlib colour.
        marker: a matplotlib marker.
        dashes: a matplotlib line style.
        group: its line of the legend: "Paper", "Peers" for other published detectors, or "Ours".
        bold: it is drawn thicker, and above the others.
        coarse: it ranks only K devices, so its ROC and AUC are coarse.
    """

    title: str
    colour: str
    marker: str
    dashes: str = "-"
    group: str = "Paper"
    bold: bool = False
    coarse: bool = False


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The problems that a built-in detector is good for. ``mmpgd detect`` warns of observations outside them.

    docs/measurements.md has the measurements behind the values.

    Args:
        power_range_db: the largest ratio of the strongest device's power to the weakest's, in dB.
        active_per_symbol: the largest K / L.
        best_without_statistics: no other detector does better where the pool has only pilots.
        trusts_statistics: it takes the channel statistics as exact.
    """

    power_range_db: float = math.inf
    active_per_symbol: float = math.inf
    best_without_statistics: bool = False
    trusts_statistics: bool = False


class BuiltIn(abc.ABC):
    """The base of the built-in detectors. Each is a frozen dataclass whose fields are its options.

    Attributes:
        name: its name on the command line and in results.
        look: how it is drawn.
        uses: what its scores depend on, beside the pilots and the received signal.
        needs: the parts of those without which it cannot run.
        limits: the problems that it is good for.
        revision: rises whenever its scores change, so that stored trials are computed again.
    """

    name: ClassVar[str]
    look: ClassVar[Look]
    uses: ClassVar[Input]
    needs: ClassVar[Input] = Input.NOTHING
    limits: ClassVar[Limits] = Limits()
    revision: ClassVar[int] = 1

    def working_entries(self, sizes: Sizes) -> int:
        """Estimate how many complex numbers it holds at its peak, beyond a few copies of the problem."""
        return 0

    def used(self) -> Input:
        """Return ``uses``, without what its options switch off."""
        found = self.uses
        for option, parts in SWITCHES.items():
            found &= found if getattr(self, option, True) else ~parts
        return found

    def refusal(self, problem: Problem) -> str | None:
        """Return the reason why it cannot run on a problem, or None if it can."""
        return next((f"{self.name} needs {LACKING[part]}" for part in self.needs if not holds(problem, part)), None)

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool, on one BLAS thread.

        A detector that does not use subcarriers runs on each of them, and its scores and thresholds are added.

        Args:
            problem: one observation Y, with the pool and the noise variance.

        Returns:
            The N scores, with the detector's threshold and status.

        Raises:
            InputError: if the problem lacks something that this detector needs, such as K or channel statistics.
        """
        self.check(problem)
        with one_thread():
            if problem.pool.subcarriers == 1 or Input.SUBCARRIERS in self.uses:
                return self._solve(problem)
            return added(problem, list(map(self._solve, by_subcarrier(problem))))

    def check(self, problem: Problem) -> None:
        """Refuse anything but a problem on which it can run."""
        check_is_problem(problem)
        if reason := self.refusal(problem):
            raise InputError(reason)

    @abc.abstractmethod
    def _solve(self, problem: Problem) -> Detection: ...

    def theory(self, sizes: Sizes, snrs: Real) -> dict[str, float]:
        """Predict summary columns under Rayleigh fading, from equally likely values of g / σ². Most have no theory."""
        return {}

    def _required_count(self, problem: Problem) -> int:
        """Return K, or else its expected value, for a problem that has one of them."""
        if problem.n_active is not None:
            return problem.n_active
        assert problem.activity_rate is not None
        return round(problem.activity_rate * problem.pool.n_devices)


def known_rate(problem: Problem) -> float | None:
    """Return K / N, or else the stated activity rate, or None. It is never quite 0 or 1."""
    N = problem.pool.n_devices
    if problem.n_active is not None:
        return min(max(problem.n_active, 0.5 / N), N - 0.5) / N
    return None if problem.activity_rate is None else min(max(problem.activity_rate, 1e-12), 1 - 0.5 / N)


def typical_power(problem: Problem) -> float:
    """Return the median stored channel power per antenna, or 1 for a pool without statistics."""
    return float(np.median(problem.pool.channel_power)) or 1.0


def signatures_of(pool: Pool) -> Complex:
    """Return the signatures, (L, N, Q). A pool without any has each pilot as the only one."""
    return pool.pilots[..., None] if pool.signatures is None else pool.signatures


def compressed(received: Complex) -> Complex:
    """Return Z with Z Z^H = Y Y^H and at most L columns. Row norms of X Z and X Y are the same for every X."""
    return np.ascontiguousarray(np.asarray(np.linalg.qr(received.T, mode="r")).T, dtype=np.complex128)
