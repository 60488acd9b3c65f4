"""Steering vectors of uniform arrays, and the test that says whether the channels are made of them.

An array is a line, or a rectangle whose antennas are numbered row by row. The spacing does not matter, since the
search covers every phase step between neighbours. On a line, a wavefront may also be curved, as in the near field.

A steering vector (M,) has exp(j (a ω₁ + b ω₂ + c t²)) at the antenna in row a and column b. Here t runs from −1
to 1 along a line, and c is 0 on a rectangle. The powers of all grid points come from one FFT for each curvature c.
"""

import math

import numpy as np
from scipy import fft

from mmpgd.numerics.arrays import Complex, Indices, Real, energy

OVERSAMPLING = 3
CURVATURES = np.array([0, 2.5, -2.5, 5, -5])
"""The curvatures c, in radians at the ends of a line."""
CURVED_PENALTY = 2.5
"""A curved wavefront is less likely than a plane one by this many nats."""
FEWEST_ANTENNAS = 8
LEAST_EXCESS = 0.08
STANDARD_ERRORS = 4.0
"""Beams must be more concentrated than chance by ``LEAST_EXCESS``, and by this many standard errors."""
RECTANGLE_FRACTION = 0.85
RECTANGLE_SAMPLES = 150
"""A rectangle must reach that fraction of the line's statistic, on at least this many samples."""
MEMORY_SAMPLES = 2000


class UniformArray:
    """A grid of steering vectors, whose entries have modulus 1.

    Attributes:
        tangents: two patterns of phase (2, M), of unit mean square, that lead from a grid point to its neighbours.
        spacing: the variance of a true path's offset from the nearest grid point, along each tangent, (2,).
        log_prior: of each grid point, over that of a plane wave, (G,).
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.name = "line" if rows == 1 else f"{rows}x{columns}"
        self._shape = (rows, columns)
        self._grid = (1 if rows == 1 else OVERSAMPLING * rows, OVERSAMPLING * columns)
        self._position = np.indices(self._shape).reshape(2, -1)
        square = np.linspace(-1, 1, columns) ** 2
        curvatures = CURVATURES if rows == 1 else CURVATURES[:1]
        self._chirps = np.exp(1j * np.outer(curvatures, np.tile(square, rows)))
        tangents = np.array([square if rows == 1 else self._position[0], self._position[1]], dtype=float)
        self.tangents: Real = (tangents - tangents.mean(1, keepdims=True)) / tangents.std(1, keepdims=True)
        self.spacing: Real = np.array([0.02 if rows == 1 else 0.1, 0.1])
        self.log_prior: Real = np.repeat(-CURVED_PENALTY * (curvatures != 0), math.prod(self._grid))

    def beam_powers(self, rows: Complex) -> Real:
        """Return |a^H x|² for every grid point a and every row x of (..., M), as (..., G)."""
        flat = (rows[..., None, :] * self._chirps.conj()).astype(np.complex64)
        beams = fft.fft(flat.reshape(*flat.shape[:-1], *self._shape), self._grid[1])
        beams = fft.fft(beams, self._grid[0], axis=-2) if self._grid[0] > 1 else beams
        powers: Real = np.abs(beams).reshape(*rows.shape[:-1], len(self.log_prior)) ** 2
        return powers

    def vectors(self, points: Indices) -> Complex:
        """Return the steering vectors of some grid points, (points, M)."""
        chirp, *beam = np.unravel_index(points, (len(self._chirps), *self._grid))
        vectors: Complex = self._chirps[chirp] * np.exp(2j * np.pi * (np.array(beam).T / self._grid) @ self._position)
        return vectors


class ArrayTest:
    """Finds the uniform array, if there is one, on which channel samples have their power in few beams.

    The statistic is the sum of the fourth powers of a sample's beams, over what that sum is on average when the
    antennas' phases are random.
    """

    def __init__(self, n_antennas: int) -> None:
        M = n_antennas
        sides = [rows for rows in range(1, M) if M % rows == 0 and M >= FEWEST_ANTENNAS]
        self._shapes = [(rows, M // rows) for rows in sides]
        self._count, self._sum, self._squares = 0.0, np.zeros(len(sides)), np.zeros(len(sides))
        self._best = -1
        self.array: UniformArray | None = None

    def add(self, samples: Complex) -> None:
        """Add samples (n, M) whose common colour has been taken out, and decide again."""
        samples = samples[energy(samples) > 0]
        if not (len(samples) and self._shapes):
            return
        unit = samples / np.sqrt(energy(samples))[:, None]
        chance = 2 - (np.abs(unit) ** 4).sum(1)
        excess = np.empty((len(self._shapes), len(unit)))
        for row, (a, b) in zip(excess, self._shapes, strict=True):
            beams = fft.fft2(unit.reshape(-1, a, b).astype(np.complex64), (2 * a if a > 1 else 1, 2 * b))
            row[:] = ((beams.real**2 + beams.imag**2) ** 2).mean((1, 2)) / chance - 1
        kept = math.exp(-len(unit) / MEMORY_SAMPLES)
        self._count = kept * self._count + len(unit)
        self._sum, self._squares = kept * self._sum + excess.sum(1), kept * self._squares + (excess**2).sum(1)
        # On average, a rectangle scores as much when it is read as a line. A line scores less when read as a rectangle.
        rectangles, best = self._sum[1:], 0
        if self._count > RECTANGLE_SAMPLES and rectangles.max(initial=0) > max(RECTANGLE_FRACTION * self._sum[0], 0):
            best = int(rectangles.argmax()) + 1
        total = self._sum[best]
        if total < max(LEAST_EXCESS * self._count, STANDARD_ERRORS * math.sqrt(self._squares[best])):
            self._best, self.array = -1, None
        elif best != self._best:
            self._best, self.array = best, UniformArray(*self._shapes[best])
