"""The base station's half-wavelength linear array."""

from dataclasses import dataclass

import numpy as np

from mmpgd.numerics.arrays import Complex, Real

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class LinearArray:
    """M antennas along the y axis, centred on the origin. Lengths are in metres."""

    n_antennas: int
    wavelength: float

    @property
    def aperture(self) -> float:
        """D, the distance between the two outer antennas."""
        return (self.n_antennas - 1) * self.wavelength / 2

    @property
    def reactive_distance(self) -> float:
        """Where the radiating near field begins: 0.62 sqrt(D³ / λ)."""
        return float(0.62 * np.sqrt(self.aperture**3 / self.wavelength))

    @property
    def rayleigh_distance(self) -> float:
        """Where the far field begins: 2 D² / λ."""
        return 2 * self.aperture**2 / self.wavelength

    def steering(self, distance: Real, angle: Real) -> Complex:
        """Return spherical-wave steering vectors exp(−2πj (d_m − r) / λ) / sqrt(M), shape (..., M).

        The angle is in radians from broadside. d_m − r is computed as (d_m² − r²) / (d_m + r), which does not cancel.
        """
        offset = (np.arange(self.n_antennas) - (self.n_antennas - 1) / 2) * self.wavelength / 2
        r = distance[..., None]
        excess = offset * (offset - 2 * r * np.sin(angle)[..., None])
        phase = -2 * np.pi / self.wavelength * excess / (np.sqrt(np.maximum(r * r + excess, 0)) + r)
        vectors = np.empty(phase.shape, dtype=np.complex128)
        vectors.real, vectors.imag = np.cos(phase), np.sin(phase)
        vectors *= 1 / np.sqrt(self.n_antennas)
        return vectors
