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
from scipy.special import i0e, i1e, log_softmax, ndtr

from mmpgd.numerics.arrays import Complex, Real, energy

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

    def neighbours(self, kind: str) -> list["Mismatch"]:
        """Return this mismatch with one kind set to none and to the nearby grid values, smallest first."""
        index = getattr(self, kind)
        nearby = range(max(index - 1, 1), min(max(index + 2, 3), len(GRIDS[kind])))
        return [replace(self, **{kind: other}) for other in (0, *nearby)]

    @property
    def phase_deg(self) -> float:
        """The half-width of the uniform phase error that has the same mean of cos φ as the von Mises one."""
        kappa, widths = self.value("phase"), np.linspace(1, 0, 181)
        return 0.0 if kappa == math.inf else float(np.interp(i1e(kappa) / i0e(kappa), np.sinc(widths), 180 * widths))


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
    the stored mean's own phase slope. Without means there is one ramp, δ = 0.
    """

    def __init__(self, mean: Complex) -> None:
        M, power = mean.shape[1], energy(mean)
        self._step = 1 / (2 * M)
        reach = math.radians(2.2 * GRIDS["angle"][-1])
        self.side = min(round(reach / self._step), MOST_RAMPS) if power.any() else 0
        offsets = np.arange(-self.side, self.side + 1) * self._step
        self.vectors: Complex = np.exp(1j * np.pi * np.outer(offsets, np.arange(M) - (M - 1) / 2))
        slope = np.vecdot(mean[:, :-1], mean[:, 1:]) / np.maximum(power, np.finfo(float).tiny) * M / max(M - 1, 1)
        self._cosine = np.sqrt(np.clip(1 - (np.abs(slope) * np.angle(slope) / np.pi) ** 2, 0.01, 1))
        self._priors: dict[float, Real] = {}

    def transform(self, columns: Complex, spread_deg: float | None = None) -> Complex:
        """Return ``vectors @ columns`` for columns (M, ...), or only the rows that an angle error allows, and else 0.

        The ramps come in conjugate pairs, so two real products serve both of each.
        """
        side = self.side
        if spread_deg is not None:
            side -= int(np.isfinite(self.prior(spread_deg)).any(0).argmax())
        half = self.vectors[self.side : self.side + side + 1]
        pairs = np.ascontiguousarray(columns).reshape(len(columns), -1).view(np.float64)
        even, odd = np.split((np.vstack([half.real, half.imag]) @ pairs).view(np.complex128), 2)
        result = np.zeros((len(self.vectors), even.shape[1]), dtype=np.complex128)
        odd *= 1j
        np.add(even, odd, out=result[self.side : self.side + side + 1])
        np.subtract(even, odd, out=result[self.side - side : self.side + 1][::-1])
        return result.reshape(len(result), *columns.shape[1:])

    def prior(self, spread_deg: float) -> Real:
        """Return the ramps' log-probabilities (N, ramps), under a Gaussian angle error. Those left out have −∞."""
        if spread_deg not in self._priors:
            width = np.maximum(math.radians(spread_deg) * self._cosine[:, None], 1e-12)
            mass = -np.diff(ndtr((self._step / 2 - np.arange(self.side + 2) * self._step) / width))
            mass = np.hstack([mass[:, :0:-1], mass])
            mass[mass < UNLIKELY] = 0
            with np.errstate(divide="ignore"):
                self._priors[spread_deg] = np.log(mass / mass.sum(1, keepdims=True))
        return self._priors[spread_deg]
