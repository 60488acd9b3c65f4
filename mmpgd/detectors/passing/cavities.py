"""What Y says of each device alone, when every other device is a Gaussian: expectation propagation's linear half."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy, largest
from mmpgd.numerics.native import compiled

MOST_DIRECTIONS = 8
NEGLIGIBLE = 1e-4
"""A site's variance that is this far below the noise is left out of the covariance."""


@dataclass(frozen=True, eq=False)
class Cavities:
    """r_n = x_n + CN(0, T_n). T_n is diagonal in the D directions, and a multiple of I in the rest of the space.

    Args:
        along: r_n's coordinates on the directions, (N, D).
        rest: r_n without them, (N, M).
        noise: T_n on each direction, and last in the rest, (N, D + 1).
    """

    along: Complex
    rest: Complex
    noise: Real


def leading_directions(model: Model, rate: float) -> Complex:
    """Return the few orthonormal directions (M, D) in which the stored factors stand out from all else in Y."""
    L, M = model.received.shape
    columns = model.factors_h.reshape(-1, M)
    if columns.size == 0:
        return np.zeros((M, 0), dtype=np.complex128)
    # Any orthonormal directions are valid, so two steps of subspace iteration from the strongest columns will do.
    strength = energy(columns)
    basis = columns[largest(strength, min(2 * MOST_DIRECTIONS, M))].conj().T
    basis = basis + 1e-3 * np.sqrt(strength.max() / M) * np.exp(1j * np.arange(basis.size).reshape(basis.shape) ** 2)
    for _ in range(2):
        basis = np.asarray(np.linalg.qr(((columns @ basis).conj().T @ columns).conj().T)[0])
    projected = columns @ basis
    values, vectors = np.linalg.eigh(projected.conj().T @ projected)
    values, vectors = values[::-1][: M - 1], basis @ vectors[:, ::-1]
    remaining = (strength.sum() - values.cumsum() + values) / (M - np.arange(len(values)))
    stands_out = (values > 3 * remaining) & (rate * values > 0.1 * L * model.noise_variance)
    count = int(np.flatnonzero(stands_out[:MOST_DIRECTIONS]).max(initial=-1)) + 1
    return np.ascontiguousarray(vectors[:, :count])


class Sites:
    """Each device stands in as a Gaussian, its site, with a variance on each direction and one in the rest.

    In each of these D + 1 groups of coordinates, Y's columns then have one covariance A = σ² I + Σ v_n s_n s_n^H. With
    c = s^H A⁻¹ s and E = Y − Σ s_n μ_n^T, taking a device's own site out again leaves, exactly,

        r = μ + (s^H A⁻¹ E)^T / c          T = 1 / c − v.
    """

    def __init__(self, model: Model, directions: Complex, mean: Complex, variance: Real) -> None:
        self._model, self._directions, self.variance = model, directions, variance
        self._pilots = np.ascontiguousarray(model.pilots.T)
        self.noise_variance = model.noise_variance
        self.sizes = np.append(np.ones(directions.shape[1]), len(directions) - directions.shape[1])
        self._along, self._rest = self._split(mean)
        self._received = self._split(model.received)
        self.noise_score = self.noise_information = 0.0

    def _split(self, rows: Complex) -> tuple[Complex, Complex]:
        along = rows @ self._directions.conj()
        return along, blas.zgemm(-1, self._directions, along.T, 1, rows.T).T if along.size else rows.copy()

    def observed(self, seen: Cavities) -> Complex:
        """Return the r_n in antenna coordinates, (N, M)."""
        return seen.rest + seen.along @ self._directions.T

    def cavities(self) -> Cavities:
        """Return the cavities. Also take the slope and the Fisher information of the likelihood in log σ²."""
        model, level = self._model, self.noise_variance
        along, rest, noise = self._along.copy(), self._rest, np.empty_like(self.variance)
        residual = self._received[0] - model.pilots @ along
        self.noise_score = self.noise_information = 0.0
        for group, variance in enumerate(self.variance.T):
            on = np.flatnonzero(variance > NEGLIGIBLE * level)
            A = np.diag(np.full(len(residual), level, np.complex128)).T
            if len(on):
                A = blas.zherk(1, (self._pilots[on] * np.sqrt(variance[on, None])).T, 1, A, lower=1, overwrite_c=1)
            whitener = hermitian.invert_factor(hermitian.factorise(A))
            inverse, precision = (
                whitener.conj().T @ whitener,
                energy(blas.ztrmm(1, whitener, self._pilots.T, lower=1).T),
            )
            noise[:, group] = 1 / precision
            noise[on, group] -= variance[on]
            if group < along.shape[1]:
                solved = inverse @ residual[:, group]
                along[:, group] += model.pilots_h @ solved / precision
            else:
                solved = inverse @ (self._received[1] - model.pilots @ rest)
                rest = blas.zgemm(1, solved.T, (model.pilots_h * (1 / precision)[:, None]).T, 1, rest.T).T
            self.noise_score += level * (energy(solved.ravel()) - self.sizes[group] * inverse.trace().real)
            self.noise_information += level**2 * self.sizes[group] * energy(inverse.ravel("K"))
        return Cavities(along, rest, np.maximum(noise, level))  # T is below σ² only by rounding

    def match(self, seen: Cavities, channels: Complex, variance: Real, ceiling: Real, share: float) -> None:
        """Move each site toward the one that, times its cavity, has this mean and these variances.

        Where the posterior is wider than the cavity there is no such site, so its variance is bounded by a ceiling.
        """
        T, (along, rest) = seen.noise, self._split(channels)
        ceiling = ceiling + np.column_stack([np.abs(along) ** 2, energy(rest) / self.sizes[-1]])
        variance = np.minimum(variance, T * ceiling / (T + ceiling))
        site = np.where(variance < T, variance * T / (T - variance), ceiling)
        ratio = site / T
        self.variance += share * (site - self.variance)
        self._along += share * (along + ratio[:, :-1] * (along - seen.along) - self._along)
        _move(self._rest, rest, seen.rest, np.ascontiguousarray(ratio[:, -1]), share)


@compiled
def _move(site: Complex, posterior: Complex, cavity: Complex, ratio: Real, share: float) -> None:
    for n in range(len(site)):
        for m in range(site.shape[1]):
            site[n, m] += share * (posterior[n, m] + ratio[n] * (posterior[n, m] - cavity[n, m]) - site[n, m])
