"""The prior of an active device's channel when its stored statistics may be wrong, and its posterior given a cavity.

With the stored mean (M,), the stored isotropic power g and the stored factors F (M, r), the channel is

    h = u e^(jφ) h_δ + CN(0, u² R)          R = (g + ρ tr(F F^H) / M) I + (1 − ρ) F F^H

with an amplitude u, a von Mises phase φ, and a moved fraction ρ. h_δ is the stored mean times a phase ramp δ.
The cavity is r = h + CN(0, T). For one u, put W = (u² R + T)⁻¹, z = u h_δ^H W r and q = u² h_δ^H W h_δ. Against an
inactive device, the likelihood ratio is

    exp(r^H (T⁻¹ − W) r) / |I + u² R T⁻¹| · Σ_δ p(δ) exp(−q) I₀(|2z + κ|) / I₀(κ).

W is diagonal but for r columns (Woodbury), so all of this needs only a few inner products, and never an M × M matrix.
docs/amp-robust.md describes the method, which is this project's own.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import i0e

from mmpgd.detectors.message_passing.cavities import Cavities
from mmpgd.detectors.message_passing.mismatch_grid import Mismatch, PhaseRamps, gain_prior
from mmpgd.detectors.message_passing.mismatch_loops import factor_products, gaussian_terms, integrate_means, mix_moments
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

Products = tuple[Real, Complex, Complex]


@dataclass(frozen=True, eq=False)
class Terms:
    """Some devices' likelihood ratios under some amplitudes, but for the sum over phases and ramps.

    Args:
        rows, devices: the rows of the cavities that were evaluated, and the device of each.
        base: the log of the first factor, (devices, amplitudes).
        z, q: (devices, amplitudes, ramps).
        roots: C⁻¹, where C C^H = I + f F^H (T + floor)⁻¹ F and f = u² (1 − ρ), (devices, amplitudes, r, r).
    """

    rows: Indices
    devices: Indices
    amplitudes: Real
    moved: float
    base: Real
    z: Complex
    q: Real
    roots: Complex


class MismatchPrior:
    """The stored statistics, split into the cavities' directions and the rest.

    Attributes:
        owners: the device to which each row of the cavities belongs. A device has a row for each of its signatures.
    """

    def __init__(self, model: Model, directions: Complex) -> None:
        (N, M), count = model.mean.shape, len(model.structured)
        self._directions, self._mean, self._isotropic = directions, np.ascontiguousarray(model.mean), model.isotropic
        self.ramps, self.owners = PhaseRamps(model.mean), np.arange(N)
        self._place = np.full(N, -1)
        self._place[model.structured] = np.arange(count)
        self._factors_h = model.factors_h
        self._power = np.zeros(N)
        self._power[model.structured] = energy(model.factors_h).sum(1) / M
        self._factors_along = directions.conj().T @ model.factors  # (N_s, D, r)
        self._gram = model.factors_h @ model.factors - self._factors_along.conj().mT @ self._factors_along
        self._mean_t = np.ascontiguousarray(model.mean.T)
        rotated = self.ramps.transform(directions.conj()[:, :, None] * self._mean_t[:, None])
        self._means_along = np.ascontiguousarray(rotated.transpose(2, 0, 1))  # (N, ramps, D)
        self._means_rest = np.maximum(energy(model.mean)[:, None] - energy(self._means_along), 0)
        both = np.multiply(model.factors_h.transpose(2, 0, 1), self._mean_t[:, model.structured, None], order="C")
        along = self._means_along[model.structured] @ self._factors_along.conj()
        self._overlap = np.ascontiguousarray(self.ramps.transform(both).transpose(1, 0, 2) - along)  # F^H h_δ, the rest

    def second_moments(self, mismatch: Mismatch) -> Real:
        """Return E|h_n|² on each direction and per coordinate of the rest, (N, D + 1), at the stored gains."""
        (M, D), moved = self._directions.shape, mismatch.value("moved")
        scattered = np.column_stack([energy(self._factors_along), np.abs(np.trace(self._gram, 0, 1, 2)) / (M - D)])
        moments = np.tile((self._isotropic + moved * self._power + energy(self._mean) / M)[:, None], D + 1)
        moments[self._place >= 0] += (1 - moved) * scattered
        return moments

    def products(self, cavities: Cavities, widest: Mismatch) -> Products:
        """Return the rest of r_n's energy (N,), and its products with F (N, r) and with the h_δ that are allowed."""
        means = self._mean_t if len(self.owners) == len(self._mean) else self._mean_t[:, self.owners]
        rotated = self.ramps.transform(np.multiply(means, cavities.rest.T.conj(), order="C"), widest.value("angle"))
        with_means = np.ascontiguousarray(rotated.conj().T)
        return (
            energy(cavities.rest),
            with_means,
            factor_products(self.owners, self._place, self._factors_h, cavities.rest),
        )

    def terms(self, cavities: Cavities, products: Products, rows: Indices, mismatch: Mismatch) -> Terms:
        """Evaluate some rows of the cavities, at the amplitudes and the ramps that this mismatch allows."""
        amplitudes, moved = gain_prior(mismatch.value("gain"))[0], mismatch.value("moved")
        devices = self.owners[rows]
        found = gaussian_terms(
            rows,
            devices,
            self._place,
            amplitudes,
            self._isotropic + moved * self._power,
            1 - moved,
            self.ramps.prior(mismatch.value("angle")),
            len(self._directions),
            cavities.noise,
            cavities.along,
            *products,
            self._factors_along,
            self._gram,
            self._means_along,
            self._means_rest,
            self._overlap,
        )
        return Terms(rows, devices, amplitudes, moved, *found)

    def integrate(self, terms: Terms, mismatch: Mismatch) -> tuple[Real, Real, Complex]:
        """Return the log-likelihood ratios (devices,), the amplitudes' posterior, and E[e^(jφ); δ | u] of each ramp.

        The terms must be those of this mismatch, or of a wider one in angle and gain.
        """
        amplitudes, weights = gain_prior(mismatch.value("gain"))
        prior, kappa = np.full(len(terms.amplitudes), -np.inf), mismatch.value("phase")
        prior[np.searchsorted(terms.amplitudes, amplitudes)] = weights
        normaliser = 0.0 if kappa == math.inf else math.log(i0e(kappa)) + kappa
        ramps = self.ramps.prior(mismatch.value("angle"))
        return integrate_means(terms.devices, terms.base, terms.z, terms.q, prior, ramps, kappa, normaliser)

    def moments(
        self, cavities: Cavities, terms: Terms, weights: Real, phase_rotations: Complex
    ) -> tuple[Complex, Real]:
        """Return the mean (N, M) and variances (N, D + 1) of x_n. ``weights`` is P(active, u); the others get 0."""
        return mix_moments(
            terms.rows,
            terms.devices,
            self._place,
            terms.amplitudes,
            self._isotropic + terms.moved * self._power,
            1 - terms.moved,
            weights,
            phase_rotations,
            terms.roots,
            cavities.noise,
            cavities.along,
            cavities.rest,
            np.ascontiguousarray(self._directions.T),
            self._mean,
            self.ramps.vectors,
            self._factors_h,
            self._factors_along,
            self._gram,
        )
