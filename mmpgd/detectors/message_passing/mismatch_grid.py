"""The kinds of mismatch between the stored and the true channel statistics, each with a short grid of sizes.

    phase    The line of sight is rotated by φ, which has a von Mises distribution of concentration κ.
    angle    Its direction has a Gaussian error. That multiplies the stored mean (M,) by a phase ramp.
    moved    A fraction ρ of the factors' power arrives from other directions.
    gain     The whole channel is scaled by u, which is Gaussian in dB.

``mismatch_prior.py`` has the prior that these define, and ``mismatch_learning.py`` picks a value from each grid.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e, i1e, log_softmax

from mmpgd.numerics.arrays import Complex, Mask, Real, energy
from mmpgd.numerics.native import compiled

GRIDS = {
    "phase": (math.inf, 60.0, 12.0, 4.0, 1.5, 0.0),  # the von Mises concentration κ
    "angle": (0.0, 0.3, 0.6, 1.0, 1.7, 3.0),  # the standard deviation, in degrees
    "moved": (0.0, 0.03, 0.12, 0.35, 0.7, 1.0),  # the fraction ρ of the factors' power that is really elsewhere
    "gain": (0.0, 1.5, 2.5, 4.0, 6.0, 9.0),  # the standard deviation, in dB
}
GAINS_DB = np.arange(-24.0, 25, 3)
UNLIKELY = 1e-3
"""An amplitude or a ramp that is less probable than this is left out of the sums."""
MOST_RAMPS = 64
"""The most phase ramps on each side of δ = 0."""


@dataclass(frozen=True)
class Mismatch:
    """An index into each of the ``GRIDS``. Index 0 means that there is no mismatch of that kind."""

    phase: int = 0
    angle: int = 0
    moved: int = 0
    gain: int = 0

    def value(self, kind: str) -> float:
        """Return the grid value of one kind of mismatch."""
        return GRIDS[kind][int(getattr(self, kind))]

    @property
    def phase_deg(self) -> float:
        """The half-width of the uniform phase error that has the same mean of cos φ as the von Mises one."""
        kappa, widths = self.value("phase"), np.linspace(1, 0, 181)
        return 0.0 if kappa == math.inf else float(np.interp(i1e(kappa) / i0e(kappa), np.sinc(widths), 180 * widths))


@functools.cache
def neighbours(mismatch: Mismatch, kind: str) -> tuple[Mismatch, ...]:
    """Return a mismatch with one kind set to none and to the nearby grid values, smallest first."""
    index = getattr(mismatch, kind)
    nearby = range(max(index - 1, 1), min(max(index + 2, 3), len(GRIDS[kind])))
    return tuple(replace(mismatch, **{kind: other}) for other in (0, *nearby))


@functools.cache
def gain_prior(spread_db: float) -> tuple[Real, Real]:
    """Return the true amplitudes over the stored one, and their log-probabilities."""
    if spread_db == 0:
        return np.ones(1), np.zeros(1)
    weights = log_softmax(-((GAINS_DB / spread_db) ** 2) / 2)
    kept = weights > math.log(UNLIKELY)
    return 10 ** (GAINS_DB[kept] / 20), log_softmax(weights[kept])


class PhaseRamps:
    """With an angle error, a line of sight on a linear array is nearly h[m] exp(jπδ (m − (M − 1) / 2)).

    δ is the change in sin θ, on a grid of a quarter of a beam. So an error Δθ gives δ = Δθ cos θ, and θ is read off
    the stored mean's own phase slope. Only the devices marked as ``stored`` have such an error. Without stored means
    there is one ramp, δ = 0.
    """

    def __init__(self, mean: Complex, stored: Mask) -> None:
        M, power = mean.shape[1], energy(mean) * stored
        self._step = 1 / (2 * M)
        reach = math.radians(2.2 * GRIDS["angle"][-1])
        self.side = min(round(reach / self._step), MOST_RAMPS) if power.any() else 0
        offsets = np.arange(-self.side, self.side + 1) * self._step
        self.vectors: Complex = np.exp(1j * np.pi * np.outer(offsets, np.arange(M) - (M - 1) / 2))
        slope = np.vecdot(mean[:, :-1], mean[:, 1:]) / np.where(power > 0, power, np.inf) * M / max(M - 1, 1)
        self._cosine = np.sqrt(np.clip(1 - (np.abs(slope) * np.angle(slope) / np.pi) ** 2, 0.01, 1)) * (power > 0)
        self._priors: dict[float, Real] = {}

    def prior(self, spread_deg: float) -> Real:
        """Return the ramps' log-probabilities (N, ramps), under a Gaussian angle error. Those left out have −∞."""
        if spread_deg not in self._priors:
            self._priors[spread_deg] = _ramp_prior(math.radians(spread_deg) / self._step * self._cosine, self.side)
        return self._priors[spread_deg]


@compiled
def _ramp_prior(widths: Real, side: int) -> Real:
    """The widths are standard deviations, in steps of the grid."""
    prior, mass = np.full((len(widths), 2 * side + 1), -np.inf), np.empty(side + 1)
    for n, width in enumerate(widths):
        scale = 1 / (math.sqrt(2) * max(width, 1e-12))
        mass[0] = total = inside = math.erf(0.5 * scale)
        reach = 0
        while reach < side:
            wider = math.erf((reach + 1.5) * scale)
            if (wider - inside) / 2 < UNLIKELY:
                break
            reach += 1
            mass[reach], total, inside = (wider - inside) / 2, total + wider - inside, wider
        for k in range(reach + 1):
            prior[n, side + k] = prior[n, side - k] = math.log(mass[k] / total)
    return prior
