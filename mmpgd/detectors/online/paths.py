"""The few strong components of each device's samples: its line of sight and its main reflections.

The samples are first whitened by the background that the device would have without them. Components are then taken
one at a time. Each is a steering vector with a correction that is shrunk by the James–Stein rule, or else the
principal eigenvector, shrunk by its expected overlap with the true one (Paul, 2007), whichever holds more power.

The samples have the shape (devices, n, M), and the components (devices, ``MOST_PATHS``, M).
"""

import math

import numpy as np
from scipy.special import expit

from mmpgd.detectors.online.steering import UniformArray
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

MOST_PATHS = 6
SEARCHED_ROWS = 8
"""The search looks at this many principal components of the samples."""
PATH_PENALTY = 2.0
"""The nats that a steering vector must gain, beyond log M."""
UNLIKELY = 0.05


class Background:
    """For each device, a covariance B that is diagonal in the shared directions and a multiple of I in the rest.

    Args:
        directions: (M, D).
        variance: (devices, D + 1).
    """

    def __init__(self, directions: Complex, variance: Real) -> None:
        self.directions, self.variance = directions, variance

    def of(self, devices: Indices) -> "Background":
        """Return the background of some of the devices."""
        return Background(self.directions, self.variance[devices])

    def apply(self, rows: Complex, exponent: float) -> Complex:
        """Return B^exponent x for the rows x of (devices, n, M)."""
        scale = self.variance[:, None] ** exponent
        along = (rows @ self.directions.conj()) * (scale[..., :-1] - scale[..., -1:])
        result: Complex = rows * scale[..., -1:] + along @ self.directions.T
        return result


def find_paths(rows: Complex, count: Real, noise: Real, background: Background, array: UniformArray | None) -> Complex:
    """Return each device's components, scaled to their amplitudes, (devices, ``MOST_PATHS``, M). Unused ones are zero.

    Args:
        rows: the samples, scaled so that the sum of x x^H is their weighted second moment, (devices, n, M).
        count: how many samples of equal weight they are worth, (devices,).
        noise: their noise variance outside the shared directions, (devices,).
    """
    J, n, M = rows.shape
    rows, least = background.apply(rows, -0.5), noise / background.variance[:, -1]
    leading = rows if n <= SEARCHED_ROWS else principal_rows(rows, SEARCHED_ROWS)
    paths, left = np.zeros((J, MOST_PATHS, M), dtype=np.complex128), np.arange(J)
    shared_beams = None if array is None else array.beam_powers(background.directions.T)
    for k in range(min(MOST_PATHS, M - 1)):
        unit, path = _eigenvector(rows, leading, count[left], least[left], M - k)
        if array is not None and shared_beams is not None:
            local = background.of(left)
            steering = _best_steering_vector(leading, count[left], local, array, shared_beams)
            steering = _refined(steering, rows, count[left], local, array)
            held, corrected = _corrected(steering, rows, count[left], least[left], M - k)
            better = held > energy(path) / 2
            path[better], unit[better] = corrected[better], _unit(corrected[better])
        paths[left, k] = path
        found = path.any(1)
        if not found.any():
            break
        left, unit = left[found], unit[found, None]
        rows, leading = (part[found] - (part[found] @ unit.conj().mT) * unit for part in (rows, leading))
    return background.apply(paths, 0.5)


def _unit(vectors: Complex) -> Complex:
    result: Complex = vectors / np.sqrt(np.maximum(energy(vectors), 1e-300))[..., None]
    return result


def principal_rows(rows: Complex, count: int) -> Complex:
    """Return the leading principal components times their singular values, weakest first, (..., count, M)."""
    result: Complex = np.linalg.eigh(rows @ rows.conj().mT)[1][..., -count:].conj().mT @ rows
    return result


def _eigenvector(rows: Complex, leading: Complex, count: Real, least: Real, M: int) -> tuple[Complex, Complex]:
    """Return the principal eigenvector, and the same scaled to the power that a new sample would have along it.

    With γ = M / n, a component of power θ gives the eigenvalue (1 + θ)(1 + γ / θ), and the squared overlap
    (1 − γ / θ²) / (1 + γ / θ). The samples' energies are first made equal, or one strong sample would pass for it.
    """
    unit = _unit(principal_rows(leading, 1)[:, 0])
    powers, energies = np.abs(rows @ unit.conj()[..., None])[..., 0] ** 2, energy(rows)
    value, total = powers.sum(1), energies.sum(1)
    value += total / count - np.vecdot(powers, energies) / np.maximum(value, 1e-300)
    level = np.maximum((total - value) / (M - 1) * count / np.maximum(count - 1, 0.5), least)
    ratio = M / count
    middle = (value / level - 1 - ratio) / 2
    theta = np.maximum(middle + np.sqrt(np.maximum(middle**2 - ratio, 0)), np.sqrt(ratio))
    power = level * np.maximum(theta**2 - ratio, 0) / (theta + ratio)
    return unit, unit * np.sqrt(power * ((count > 1.5) & (middle > 1.05 * np.sqrt(ratio))))[:, None]


def _best_steering_vector(
    leading: Complex, count: Real, background: Background, array: UniformArray, shared_beams: Real
) -> Complex:
    """Return the grid point a with the most whitened power, Σ |a^H B⁻¹ x|² / a^H B⁻¹ a."""
    rest = background.variance[:, -1:]
    matched = array.beam_powers(background.apply(leading, -0.5) * np.sqrt(rest)[..., None]).sum(1)
    M = leading.shape[2]
    norms = np.maximum(M + (rest / background.variance[:, :-1] - 1) @ shared_beams, 1e-4 * M)
    return array.vectors((count[:, None] * matched / norms + array.log_prior).argmax(1))


def _regression(rows: Complex, unit: Complex) -> tuple[Real, Complex]:
    """Return u^H C u, and the part of C u that is orthogonal to u. C is the rows' second moment."""
    amplitudes = rows @ unit.conj()[..., None]
    power = energy(amplitudes[..., 0])
    return power, (amplitudes.conj().mT @ rows)[:, 0] - power[:, None] * unit


def _refined(steering: Complex, rows: Complex, count: Real, background: Background, array: UniformArray) -> Complex:
    """Move steering vectors off the grid by one Gauss–Newton step. Return them whitened, with unit norm."""
    white = background.apply(steering[:, None] * np.vstack([np.ones(steering.shape[1]), 1j * array.tangents]), -0.5)
    white /= np.sqrt(energy(white[:, :1]))[..., None]
    unit, tangents = white[:, 0], white[:, 1:]
    tangents = tangents - (tangents @ unit.conj()[..., None]) * unit[:, None]
    power, cross = _regression(rows, unit)
    slope = (tangents.conj() @ cross[..., None])[..., 0].real
    step = slope / (power[:, None] * energy(tangents) + 1 / (2 * count[:, None] * array.spacing))
    return _unit(background.apply((steering * np.exp(1j * step @ array.tangents))[:, None], -0.5)[:, 0])


def _corrected(unit: Complex, rows: Complex, count: Real, least: Real, M: int) -> tuple[Real, Complex]:
    """Return the expected power of a path along a unit vector, and that path with what is coherent with it added."""
    power, cross = _regression(rows, unit)
    others = np.maximum(energy(rows).sum(1) - power, 0)
    level = np.maximum(others / (M - 1), least)
    snr = np.maximum(power / level, 1)
    probability = expit(count * (snr - 1 - np.log(snr)) - math.log(M) - PATH_PENALTY)
    excess = level * np.maximum(snr - 1 - 1 / count, 0)
    held = excess * probability * (probability > UNLIKELY)
    chance = power * others / count * (1 + 1 / math.sqrt(M))
    shrinkage = np.maximum(1 - chance / np.maximum(energy(cross), 1e-300), 0) / np.maximum(excess, level)
    return held, np.sqrt(held)[:, None] * (unit + shrinkage[:, None] * cross)
