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

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from mmpgd.detectors.message_passing.own_sites import remove_device_sites
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real, energy, largest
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
    """Return the few orthonormal directions (M, D) in which the stored factors are much stronger than all else in Y."""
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
    dominant = (values > 3 * remaining) & (rate * values > 0.1 * L * model.noise_variance)
    count = int(np.flatnonzero(dominant[:MOST_DIRECTIONS]).max(initial=-1)) + 1
    return np.ascontiguousarray(vectors[:, :count])


def group_sizes(directions: Complex) -> Real:
    """Return how many coordinates each direction has, which is one, and how many the rest has, (D + 1,)."""
    M, D = directions.shape
    return np.append(np.ones(D), M - D)


class Sites:
    """The sites of all devices at one access point.

    Where devices have several signatures, each column s of the model's pilots is one signature, with its own site.

    Args:
        model: Y, σ² and the C columns.
        directions: orthonormal, (M, D).
        mean: the sites' first means, (C, M).
        variance: their first variances, (C, D + 1).

    Attributes:
        symbol_noise: what each symbol's noise variance has beyond σ², (L,).
        inverses: each group's A⁻¹ at the last ``solve``, (D + 1, L, L).
    """

    def __init__(self, model: Model, directions: Complex, mean: Complex, variance: Real) -> None:
        self._directions, self.variance, L = directions, variance, len(model.pilots)
        self.set_pilots(np.ascontiguousarray(model.pilots.T))
        self.noise_variance, self.symbol_noise = model.noise_variance, np.zeros(L)
        self.sizes = group_sizes(directions)
        self._along, self._rest = self._split(mean)
        self.set_received(model.received)
        self.noise_score = self.noise_information = 0.0
        self.inverses = np.empty((len(self.sizes), L, L), np.complex128)
        weights = np.abs(directions) ** 2
        self.antenna_weights: Real = np.column_stack([weights, 1 - weights.sum(1)])
        """The fraction of each antenna's coordinate that lies in each group, (M, D + 1)."""

    def set_pilots(self, rows: Complex) -> None:
        """Replace the columns' sequences by these rows, (C, L)."""
        self._pilots, self._pilots_h, self._least_noise = rows, rows.conj(), 1 / energy(rows)[:, None]

    def set_received(self, received: Complex) -> None:
        """Replace Y."""
        self._received = self._split(received)

    def select(self, pilots: Complex, old: Indices, new: Indices) -> None:
        """Replace the columns by these rows (C, L). Those at ``new`` get the sites at ``old``, and the others none."""
        self.set_pilots(pilots)
        for name in ("variance", "_along", "_rest"):
            before = getattr(self, name)
            after = np.zeros((len(pilots), before.shape[1]), before.dtype)
            after[new] = before[old]
            setattr(self, name, after)

    def _split(self, rows: Complex) -> tuple[Complex, Complex]:
        along = rows @ self._directions.conj()
        return along, blas.zgemm(-1, self._directions, along.T, 1, rows.T).T if along.size else rows.copy()

    def observed(self, cavities: Cavities) -> Complex:
        """Return the r_n in antenna coordinates, (N, M)."""
        return cavities.rest + cavities.along @ self._directions.T

    def solve(self) -> None:
        """Compute each group's A⁻¹ and A⁻¹ E, and the slope and the Fisher information of the likelihood in log σ²."""
        level, diagonal = self.noise_variance, np.diag((self.noise_variance + self.symbol_noise).astype(np.complex128))
        self._present = np.where(self.variance > NEGLIGIBLE * level, self.variance, 0)
        self._whiteners = []
        for group, variance in enumerate(self._present.T):
            on, A = variance.nonzero()[0], diagonal.copy().T
            if len(on):
                A = blas.zherk(1, (self._pilots[on] * np.sqrt(variance[on, None])).T, 1, A, lower=1, overwrite_c=1)
            self._whiteners.append(whitener := hermitian.invert_factor(hermitian.factorise(A)))
            np.matmul(whitener.conj().T, whitener, out=self.inverses[group])
        residual = self._received[0] - self._pilots.T @ self._along
        self._solved_along = (self.inverses[:-1] @ residual.T[..., None])[..., 0].T
        self._solved_rest = self.inverses[-1] @ (self._received[1] - self._pilots.T @ self._rest)
        fit = energy(self._solved_along.ravel("K")) + energy(self._solved_rest.ravel())
        self.noise_score = level * float(fit - self.sizes @ self.inverses.trace(0, 1, 2).real)
        self.noise_information = level**2 * float(self.sizes @ energy(self.inverses.reshape(len(self.sizes), -1)))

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
            precision[:, group] = energy(blas.ztrmm(1, whitener, self._pilots.T, lower=1).T)
        self._precision, scale = precision, 1 / precision
        along = self._along + self._pilots_h @ self._solved_along * scale[:, :-1]
        rest = blas.zgemm(1, self._solved_rest.T, (self._pilots_h * scale[:, -1:]).T, 1, self._rest.T).T
        least = self.noise_variance * self._least_noise  # T is below σ² / ‖s‖² only by rounding
        return Cavities(along, rest, np.maximum(scale - self._present, least))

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
            solved = self._pilots[with_site] @ inverse.T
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
        along, rest = self._split(channels)
        solved = changes.conj()[:, None] @ self.inverses  # δ^H A⁻¹, (n, D + 1, k, L)
        fit = np.vecdot(changes, (channels.conj() @ self.solved().T)[:, None])
        own = (solved @ self._pilots[columns, None, :, None])[..., 0]
        gradient = fit - np.einsum("ng,ngk->nk", self._present[columns] * self.sizes, own)
        powers = self._powers(along, rest) * self.sizes
        return 2 * gradient.real, 2 * np.einsum("ng,ngjk->njk", powers, (solved @ changes.mT[:, None]).real)

    def match(
        self,
        cavities: Cavities,
        channels: Complex,
        variance: Real,
        ceiling: Real,
        damping: float,
        chosen: Real | None = None,
    ) -> None:
        """Move each site toward the one that, times its cavity, has this mean and these variances.

        Where the posterior is wider than the cavity there is no such site, so its variance is bounded by a ceiling.
        ``chosen`` is the probability that a column is the one that its device sends. The site then gets the mean and
        the variances of the mixture of that site and of zero.
        """
        T, (along, rest) = cavities.noise, self._split(channels)
        ceiling = ceiling + self._powers(along, rest)
        variance = np.minimum(variance, T * ceiling / (T + ceiling))
        site = np.where(variance < T, variance * T / (T - variance), ceiling)
        ratio = site / T
        along += ratio[:, :-1] * (along - cavities.along)
        weights = np.ones(len(site)) if chosen is None else chosen
        rest_energy = _move(self._rest, rest, cavities.rest, np.ascontiguousarray(ratio[:, -1]), weights, damping)
        if chosen is not None:
            powers = np.column_stack([np.abs(along) ** 2, rest_energy / self.sizes[-1]])
            site, along = chosen[:, None] * (site + (1 - chosen[:, None]) * powers), chosen[:, None] * along
        self.variance += damping * (site - self.variance)
        self._along += damping * (along - self._along)

    def _powers(self, along: Complex, rest: Complex) -> Real:
        return np.column_stack([np.abs(along) ** 2, energy(rest) / self.sizes[-1]])


@compiled
def _move(site: Complex, posterior: Complex, cavity: Complex, ratio: Real, weights: Real, damping: float) -> Real:
    """Move the sites' means toward their weighted targets, and return the targets' energies."""
    energies = np.zeros(len(site))
    for n in range(len(site)):
        total = 0.0
        for m in range(site.shape[1]):
            target = posterior[n, m] + ratio[n] * (posterior[n, m] - cavity[n, m])
            total += target.real**2 + target.imag**2
            site[n, m] += damping * (weights[n] * target - site[n, m])
        energies[n] = total
    return energies
