"""The linear step of expectation propagation: each device's cavity, when every other device is a Gaussian.

The model is Y = S X + W, with Y of shape (L, M). Row n of X is replaced by a Gaussian with the mean μ_n (M,), which is
called its site. The M antenna coordinates are split into D + 1 groups: D orthonormal directions, and the rest of the
space. A site has one variance v_n in each group. In one group, the columns of Y then have the (L, L) covariance

    A = σ² I + Σ_n v_n s_n s_n^H.

A device's cavity is the estimate of its x that does not use its own site. With c = s^H A⁻¹ s and E = Y − Σ s_n μ_n^T,
it is r = x + CN(0, T), where exactly

    r = μ + (s^H A⁻¹ E)^T / c          T = 1 / c − v.

docs/amp-robust.md describes the method.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas

from mmpgd.detectors.message_passing.own_sites import remove_device_sites
from mmpgd.likelihood import hermitian
from mmpgd.numerics.arrays import Complex, Indices, Real, energy, largest
from mmpgd.numerics.native import compiled

MOST_DIRECTIONS = 8
SKEW = 4.0
"""Chance explains a relative difference of d + ``SKEW`` d² in the residual's energy, if d is its standard deviation."""
LOST_FREEDOM = 0.01
"""The sites may take up this fraction of Y's dimensions too little. Then most inactive devices need no site."""
NEGLIGIBLE = 1e-4
"""A site's variance that is this far below the noise is left out of the covariance."""


@dataclass(frozen=True, eq=False)
class Cavities:
    """r_n = x_n + CN(0, T_n). T_n is diagonal in the D directions, and a multiple of I in the rest of the space.

    Args:
        along: r_n's coordinates on the directions, (N, D).
        rest: r_n without them, (N, M).
        noise: T_n on each direction, and last in the rest, (N, D + 1).
        directions: orthonormal, (M, D).
    """

    along: Complex
    rest: Complex
    noise: Real
    directions: Complex

    @cached_property
    def snr(self) -> Real:
        """r_n's energy on each direction and in the rest, over T_n there, (N, D + 1)."""
        snr: Real = group_energies(self.along, self.rest) / self.noise
        return snr

    def observed(self) -> Complex:
        """Return the r_n in antenna coordinates, (N, M)."""
        return self.rest + self.along @ self.directions.T

    def of(self, rows: Indices) -> "Cavities":
        """Return some of the cavities."""
        return Cavities(self.along[rows], self.rest[rows], self.noise[rows], self.directions)

    def split_along(self, directions: Complex) -> "Cavities":
        """Return the same cavities on other directions, with the mean of T_n in each new group."""
        if directions is self.directions:
            return self
        overlap = np.abs(self.directions.conj().T @ directions) ** 2
        overlap = np.vstack([overlap, 1 - overlap.sum(0)])
        overlap = np.column_stack([overlap, group_sizes(self.directions) - overlap.sum(1)]) / group_sizes(directions)
        return Cavities(*split(self.observed(), directions), self.noise @ np.maximum(overlap, 0), directions)


@dataclass(frozen=True, eq=False)
class Moments:
    """The posterior of each x_n, split as its cavity is. A hypothesis adds its part, times its probability.

    Args:
        along, rest: the mean, (N, D) and (N, M).
        power: the mean of |x|² on each direction, and per coordinate of the rest, (N, D + 1).
        typical: about what that power is if the device is active.
    """

    along: Complex
    rest: Complex
    power: Real
    typical: Real

    @classmethod
    def zeros(cls, cavities: Cavities) -> Self:
        """Return the moments of devices that are surely inactive."""
        along, rest = (np.zeros(part.shape, np.complex128) for part in (cavities.along, cavities.rest))
        return cls(along, rest, np.zeros(cavities.noise.shape), np.zeros(cavities.noise.shape))


def group_energies(along: Complex, rest: Complex) -> Real:
    """Return the energy on each direction and in the rest, (..., D + 1)."""
    return np.concatenate([along.real**2 + along.imag**2, energy(rest)[..., None]], axis=-1)


def split(rows: Complex, directions: Complex) -> tuple[Complex, Complex]:
    """Return the coordinates of rows (..., M) on orthonormal directions (M, D), and what is left of the rows."""
    flat = rows.reshape(-1, rows.shape[-1])
    along = flat @ directions.conj()
    return along.reshape(*rows.shape[:-1], directions.shape[1]), (flat - along @ directions.T).reshape(rows.shape)


def leading_directions(factors: Complex, noise: float) -> Complex:
    """Return the few orthonormal directions (M, D) in which the factors (N, r, M) are much stronger than all else.

    ``noise`` is the noise's energy on a direction of Y, divided by the activity rate.
    """
    M = factors.shape[2]
    strength = energy(factors)
    columns, strength = factors[strength > 0].conj(), strength[strength > 0]
    if columns.size == 0:
        return np.zeros((M, 0), dtype=np.complex128)
    # Any orthonormal directions are valid, so two steps of subspace iteration from the strongest columns will do.
    basis = columns[largest(strength, min(2 * MOST_DIRECTIONS, M))].conj().T
    basis = basis + 1e-3 * np.sqrt(strength.max() / M) * np.exp(1j * np.arange(basis.size).reshape(basis.shape) ** 2)
    for _ in range(2):
        basis = np.asarray(np.linalg.qr(((columns @ basis).conj().T @ columns).conj().T)[0])
    projected = columns @ basis
    values, vectors = np.linalg.eigh(projected.conj().T @ projected)
    values, vectors = values[::-1][: M - 1], basis @ vectors[:, ::-1]
    remaining = (strength.sum() - values.cumsum() + values) / (M - np.arange(len(values)))
    dominant = (values > 3 * remaining) & (values > 0.1 * noise)
    count = int(np.flatnonzero(dominant[:MOST_DIRECTIONS]).max(initial=-1)) + 1
    return np.ascontiguousarray(vectors[:, :count])


def group_sizes(directions: Complex) -> Real:
    """Return how many coordinates each direction has, which is one, and how many the rest has, (D + 1,)."""
    M, D = directions.shape
    return np.append(np.ones(D), M - D)


class Sites:
    """The sites of all devices in one block. Their means start at zero.

    Where devices have several signatures, each column s of the pilots is one signature, with its own site.

    Args:
        pilots: the C columns, as rows, (C, L).
        received: Y, (L, M).
        directions: orthonormal, (M, D).
        variance: the sites' first variances, (C, D + 1).
        interference: a covariance (L, L) that adds to that of the noise.

    Attributes:
        symbol_noise: what each symbol's noise variance has beyond σ², (L,).
        noise_score, noise_information: the likelihood's slope and Fisher information in log σ².
        inverses: each group's A⁻¹ at the last ``solve``, (D + 1, L, L).
    """

    def __init__(
        self,
        pilots: Complex,
        received: Complex,
        noise_variance: float,
        directions: Complex,
        variance: Real,
        interference: Complex | None = None,
    ) -> None:
        self._directions, self.variance, (L, M) = directions, variance, received.shape
        self.set_pilots(np.ascontiguousarray(pilots))
        self.noise_variance, self.symbol_noise, self._interference = noise_variance, np.zeros(L), interference
        self.sizes = group_sizes(directions)
        self._along, self._rest = (np.zeros((len(pilots), size), np.complex128) for size in (directions.shape[1], M))
        self.set_received(received)
        self.noise_score = self._noise_weight = self.noise_information = 0.0
        self.inverses = np.empty((len(self.sizes), L, L), np.complex128)
        weights = np.abs(directions) ** 2
        self.antenna_weights: Real = np.column_stack([weights, 1 - weights.sum(1)])
        """The fraction of each antenna's coordinate that lies in each group, (M, D + 1)."""

    def set_pilots(self, rows: Complex) -> None:
        """Replace the columns' sequences by these rows, (C, L)."""
        self.pilots, self._pilots_h, self._least_noise = rows, rows.conj(), 1 / energy(rows)[:, None]

    def set_received(self, received: Complex) -> None:
        """Replace Y."""
        self.received, self._received = received, split(received, self._directions)

    def select(self, pilots: Complex, old: Indices, new: Indices) -> None:
        """Replace the columns by these rows (C, L). Those at ``new`` get the sites at ``old``, and the others none."""
        self.set_pilots(pilots)
        for name in ("variance", "_along", "_rest"):
            before = getattr(self, name)
            after = np.zeros((len(pilots), before.shape[1]), before.dtype)
            after[new] = before[old]
            setattr(self, name, after)

    def joined(self, moments: Moments) -> Complex:
        """Return the posterior means in antenna coordinates, (C, M)."""
        return moments.rest + moments.along @ self._directions.T if moments.along.size else moments.rest

    def noise_covariance(self, noise_variance: float) -> Complex:
        """Return the covariance in time of the noise, the impulses and the interference, (L, L)."""
        diagonal = np.diag((noise_variance + self.symbol_noise).astype(np.complex128))
        return diagonal if self._interference is None else diagonal + self._interference

    def solve(self) -> None:
        """Compute each group's A⁻¹ and A⁻¹ E, and the slope and the Fisher information of the likelihood in log σ²."""
        level, diagonal = self.noise_variance, self.noise_covariance(self.noise_variance)
        self._present = np.where(self.variance > NEGLIGIBLE * level, self.variance, 0)
        self._whiteners = []
        for group, root in enumerate(np.sqrt(self._present.T)):
            A = hermitian.add_outer_products(diagonal.copy("F"), _scaled_rows(self.pilots, root))
            self._whiteners.append(whitener := hermitian.invert_factor(hermitian.factorise(A)))
            np.matmul(whitener.conj().T, whitener, out=self.inverses[group])
        residual = self._received[0] - self.pilots.T @ self._along
        self._solved_along = (self.inverses[:-1] @ residual.T[..., None])[..., 0].T
        rest = self._received[1] - self.pilots.T @ self._rest
        self._solved_rest = self.inverses[-1] @ rest
        fit = energy(self._solved_along.ravel("K")) + energy(self._solved_rest.ravel())
        self._noise_weight = level * float(self.sizes @ self.inverses.trace(0, 1, 2).real)
        self.noise_score = level * float(fit) - self._noise_weight
        self.noise_information = level**2 * float(self.sizes @ energy(self.inverses.reshape(len(self.sizes), -1)))

    def calibrate(self, cavities: Cavities) -> None:
        """Scale T outside the directions, in place, by the measured energy of Σ⁻¹ E over the predicted one.

        AMP, too, measures its noise on the residual. The factor is moved toward 1 by what chance explains.
        """
        weight, score, deviation = self._noise_weight, self.noise_score, self.noise_information**0.5
        deviation += SKEW * deviation**2 / weight
        if abs(score) > deviation:
            noise, factor = cavities.noise[:, -1], (weight + score) / (weight + math.copysign(deviation, score))
            np.maximum(noise * factor, np.minimum(noise, self.noise_variance), out=noise)

    def noise_by_antenna(self) -> Real:
        """Return each antenna's energy in Σ⁻¹ E, its expected value, and how many dimensions it is worth, (3, M)."""
        expected = self.antenna_weights @ self.inverses.trace(0, 1, 2).real
        squares = self.antenna_weights @ energy(self.inverses.reshape(len(self.sizes), -1))
        return np.array([energy(self.solved().T), expected, expected**2 / squares])

    def solved(self) -> Complex:
        """Return Σ⁻¹ E of the last ``solve`` in antenna coordinates, (L, M). Σ is the covariance of all of E."""
        solved: Complex = self._solved_rest + self._solved_along @ self._directions.T
        return solved

    def cavities(self, *, solved: bool = False) -> Cavities:
        """Return the cavities. With ``solved``, nothing has changed since the last ``solve``."""
        if not solved:
            self.solve()
        precision = np.empty_like(self.variance)
        for group, whitener in enumerate(self._whiteners):
            precision[:, group] = energy(blas.ztrmm(1, whitener, self.pilots.T, lower=1).T)
        self._precision, scale = precision, 1 / precision
        along = self._along + self._pilots_h @ self._solved_along * scale[:, :-1]
        rest = blas.zgemm(1, self._solved_rest.T, (self._pilots_h * scale[:, -1:]).T, 1, self._rest.T).T
        least = self.noise_variance * self._least_noise  # T is below σ² / ‖s‖² only by rounding
        return Cavities(along, rest, np.maximum(scale - self._present, least), self._directions)

    def remove_own_sites(self, cavities: Cavities, bounds: Indices) -> None:
        """Take the sites of the same device's other signatures out of the last cavities too, in place.

        A device sends only one signature, so each must be judged as if the others were absent. ``bounds`` says where
        each device's columns begin, and ends with their number, (N + 1,).
        """
        counts = np.diff(bounds)
        with_site = self.variance.any(1) & np.repeat(counts > 1, counts)
        along, rest, noise = cavities.along, cavities.rest, cavities.noise
        for group, inverse in enumerate(self.inverses):
            last = group == along.shape[1]
            means, observed = (self._rest, rest) if last else (self._along, along)
            coordinates = (0, rest.shape[1]) if last else (group, group + 1)
            solved = self.pilots[with_site] @ inverse.T
            remove_device_sites(
                bounds,
                with_site,
                self._pilots_h,
                solved,
                self._precision,
                self._present,
                group,
                coordinates,
                means,
                observed,
                noise,
            )
        np.maximum(noise, self.noise_variance * self._least_noise, out=noise)

    def sequence_gradient(self, columns: Indices, changes: Complex, channels: Complex) -> tuple[Real, Real]:
        """Return the log-likelihood's gradient (n, k) and Fisher information (n, k, k) in some columns' sequences.

        Args:
            changes: the directions in which each sequence can change, (n, k, L). Their coefficients are real.
            channels: the columns' posterior means, (n, M).
        """
        along, rest = split(channels, self._directions)
        solved = changes.conj()[:, None] @ self.inverses  # δ^H A⁻¹, (n, D + 1, k, L)
        fit = np.vecdot(changes, (channels.conj() @ self.solved().T)[:, None])
        own = (solved @ self.pilots[columns, None, :, None])[..., 0]
        gradient = fit - np.einsum("ng,ngk->nk", self._present[columns] * self.sizes, own)
        powers = group_energies(along, rest)
        return 2 * gradient.real, 2 * np.einsum("ng,ngjk->njk", powers, (solved @ changes.mT[:, None]).real)

    def match(self, cavities: Cavities, moments: Moments, damping: float, chosen: Real | None = None) -> float:
        """Move each site toward the one that, times its cavity, has these moments. Return the posterior's variance.

        The posterior's variance over T is the part of Y's L dimensions that a site takes up. Where that is above 1
        there is no such site, so the variance has a ceiling. What is cut off is spread over the other sites. Their sum
        is then right, as in the Onsager term of AMP, which matters with few antennas and many undecided devices.

        ``chosen`` is the probability that a column is the one that its device sends. The site then gets the mean and
        the variances of the mixture of that site and of zero.
        """
        return _match(
            (self._along, self._rest, self.variance),
            (cavities.along, cavities.rest, cavities.noise),
            (moments.along, moments.rest, moments.power),
            moments.typical,
            self.sizes,
            np.ones(len(self.variance)) if chosen is None else chosen,
            damping,
            len(self.symbol_noise),
        )


@compiled
def _scaled_rows(rows: Complex, scales: Real) -> Complex:
    """Return the rows whose scale is not zero, each times its scale."""
    scaled, count = np.empty((np.count_nonzero(scales), rows.shape[1]), np.complex128), 0
    for n, scale in enumerate(scales):
        if scale != 0:
            for k in range(rows.shape[1]):
                scaled[count, k] = complex(scale * rows[n, k].real, scale * rows[n, k].imag)
            count += 1
    return scaled


Split = tuple[Complex, Complex, Real]


@compiled
def _match(
    sites: Split, cavities: Split, moments: Split, typical: Real, sizes: Real, chosen: Real, damping: float, length: int
) -> float:
    D, uncertainty = len(sizes) - 1, 0.0
    freedom, most = np.empty(len(chosen)), np.empty(len(chosen))
    for k in range(D + 1):
        part, first, end = (1, 0, sites[1].shape[1]) if k == D else (0, k, k + 1)
        site, observed, mean = (sites[1], cavities[1], moments[1]) if part else (sites[0], cavities[0], moments[0])
        wanted = taken = room = 0.0
        for n, weight in enumerate(chosen):
            T, square = cavities[2][n, k], 0.0
            for m in range(first, end):
                square += mean[n, m].real ** 2 + mean[n, m].imag ** 2
            variance = max(moments[2][n, k] - square / sizes[k], 0.0)
            uncertainty += weight * variance * sizes[k]
            ceiling = min(2 * typical[n, k] + square / sizes[k], 1e12 * T)
            most[n] = ceiling / (ceiling + T)
            freedom[n] = min(variance / T, most[n])
            wanted, taken = wanted + weight * variance / T, taken + weight * freedom[n]
            room += weight * (most[n] - freedom[n])
        lost = min(wanted, length) - taken - LOST_FREEDOM * length
        filled = lost / max(room, lost) if lost > 0 else 0.0
        for n, weight in enumerate(chosen):
            own, total = freedom[n] + filled * (most[n] - freedom[n]), 0.0
            ratio = own / (1 - own)
            for m in range(first, end):
                real = mean[n, m].real + ratio * (mean[n, m].real - observed[n, m].real)
                imaginary = mean[n, m].imag + ratio * (mean[n, m].imag - observed[n, m].imag)
                total += real**2 + imaginary**2
                site[n, m] = complex(
                    site[n, m].real + damping * (weight * real - site[n, m].real),
                    site[n, m].imag + damping * (weight * imaginary - site[n, m].imag),
                )
            variance = weight * (ratio * cavities[2][n, k] + (1 - weight) * total / sizes[k])
            sites[2][n, k] += damping * (variance - sites[2][n, k])
    return uncertainty
