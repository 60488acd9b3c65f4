"""The prior of an active device's channel when its stored statistics may be wrong, and its posterior given a cavity.

With the stored mean (M,), the stored isotropic power g and the stored factors F (M, r), the channel is

    h = u e^(jφ) h_δ + CN(0, u² R)          R = (g + ρ tr(F F^H) / M) I + (1 − ρ) F F^H

with an amplitude u, a von Mises phase φ, and a moved fraction ρ. h_δ is the stored mean times a phase ramp δ.
The cavity is r = h + CN(0, T). For one u, put W = (u² R + T)⁻¹, z = u h_δ^H W r and q = u² h_δ^H W h_δ. Against an
inactive device, the likelihood ratio is

    exp(r^H (T⁻¹ − W) r) / |I + u² R T⁻¹| · Σ_δ p(δ) exp(−q) I₀(|2z + κ|) / I₀(κ).

W is diagonal but for r columns (Woodbury), so all of this needs only a few inner products, and never an M × M matrix.
A learnt profile is the case u = 1, κ = 0, δ = 0 and ρ = 0. Its power on the shared directions adds to g there.
docs/amp-robust.md describes the method, which is this project's own.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import i0e

from mmpgd.detectors.message_passing.cavities import Cavities, Moments
from mmpgd.detectors.message_passing.mismatch_grid import Mismatch, PhaseRamps, gain_prior
from mmpgd.detectors.message_passing.mismatch_loops import gaussian_terms, integrate_means, mix_moments
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.numerics.arrays import Complex, Indices, Real, energy


@dataclass(frozen=True, eq=False)
class Terms:
    """Some devices' likelihood ratios under some amplitudes, but for the sum over phases and ramps.

    Args:
        rows, devices: the rows of the cavities that were evaluated, and the device of each.
        mismatch: the widest one that they serve.
        base: the log of the first factor, (devices, amplitudes).
        z, q: (devices, amplitudes, ramps).
        roots: C⁻¹, where C C^H = I + f F^H (T + floor)⁻¹ F and f = u² (1 − ρ), (devices, amplitudes, r, r).
    """

    rows: Indices
    devices: Indices
    mismatch: Mismatch
    base: Real
    z: Complex
    q: Real
    roots: Complex


class MismatchPrior:
    """The profiles at one access point, split into the cavities' directions and the rest.

    Args:
        directions: orthonormal, (M, D).
        spectrum: the population's, (D + 1,).

    Attributes:
        kinds: the kinds of mismatch that these profiles can have.
    """

    def __init__(self, profiles: Profiles, directions: Complex, spectrum: Real) -> None:
        (N, width, M), D, stored = profiles.columns.shape, directions.shape[1], ~profiles.learnt
        self._directions, self._learnt = np.ascontiguousarray(directions.T), profiles.learnt
        self._mean = mean = np.ascontiguousarray(profiles.columns[:, -1])
        strength = energy(profiles.columns)
        self._ranks = ((strength[:, :-1] > 0) * np.arange(1, width)).max(1, initial=0)
        structured = np.flatnonzero(self._ranks)
        self._place = np.full(N, -1)
        self._place[structured] = np.arange(len(structured))
        self._floor = profiles.floor + np.outer(profiles.shared, np.append(spectrum[:-1], 0))
        self._power, self._mean_power = strength[:, :-1].sum(1) / M * stored, strength[:, -1] / M
        self.ramps = PhaseRamps(mean, stored)
        has = {"phase": self._mean_power, "angle": self._mean_power, "moved": self._power, "gain": self._floor[:, -1]}
        has["gain"] = has["gain"] + self._mean_power + self._power
        self.kinds = {kind for kind, power in has.items() if power[stored].any()}

        factors = profiles.columns[structured, : self._ranks.max()]
        self._factors_h, shape, ramps = factors.conj(), factors.shape[:2], self.ramps.vectors
        along = (factors.reshape(-1, M) @ directions.conj()).reshape(*shape, D)
        self._factors_along = np.ascontiguousarray(along.mT)  # (N_s, D, r)
        self._gram = self._factors_h @ factors.mT - along.conj() @ self._factors_along
        turned = (ramps.T[:, :, None] * directions.conj()[:, None]).reshape(M, -1)
        self._means_along = (mean @ turned).reshape(N, len(ramps), D)
        self._means_rest = np.maximum(strength[:, -1:] - energy(self._means_along), 0)
        whole = ((self._factors_h * mean[structured, None]).reshape(-1, M) @ ramps.T).reshape(*shape, len(ramps))
        self._overlap = np.ascontiguousarray(whole.mT - self._means_along[structured] @ self._factors_along.conj())
        """F^H h_δ in the rest, (N_s, ramps, r)."""
        self._by_moved: dict[float, tuple[Real, Real]] = {}

    def _scattering(self, mismatch: Mismatch) -> tuple[Real, Real]:
        """Return the variance that the factors leave in each group (N, D + 1), and the fraction that they keep (N,)."""
        if (moved := mismatch.value("moved")) not in self._by_moved:
            self._by_moved[moved] = self._floor + moved * self._power[:, None], np.where(self._learnt, 1, 1 - moved)
        return self._by_moved[moved]

    def second_moments(self, mismatch: Mismatch) -> Real:
        """Return E|h_n|² on each direction and per coordinate of the rest, (N, D + 1), at the stored gains."""
        (D, M), (floor, kept), structured = self._directions.shape, self._scattering(mismatch), self._place >= 0
        scattered = np.column_stack([energy(self._factors_along), np.abs(np.trace(self._gram, 0, 1, 2)) / (M - D)])
        moments: Real = floor + self._mean_power[:, None]
        moments[structured] += kept[structured, None] * scattered
        return moments

    def terms(self, cavities: Cavities, rows: Indices, devices: Indices, mismatch: Mismatch) -> Terms:
        """Evaluate some rows of the cavities as these devices, at the amplitudes and ramps that a mismatch allows."""
        found = gaussian_terms(
            rows,
            devices,
            self._place,
            self._ranks,
            self._learnt,
            gain_prior(mismatch.value("gain"))[0],
            *self._scattering(mismatch),
            self.ramps.prior(mismatch.value("angle")),
            cavities.noise,
            cavities.snr,
            cavities.along,
            cavities.rest,
            self._mean,
            self.ramps.vectors,
            self._factors_h,
            self._factors_along,
            self._gram,
            self._means_along,
            self._means_rest,
            self._overlap,
        )
        return Terms(rows, devices, mismatch, *found)

    def integrate(self, terms: Terms, mismatch: Mismatch) -> tuple[Real, Real, Complex]:
        """Return the log-likelihood ratios (devices,), the amplitudes' posterior, and E[e^(jφ); δ | u] of each ramp.

        The terms must be those of this mismatch, or of a wider one in angle and gain.
        """
        gains = _gain_prior_within(terms.mismatch.value("gain"), mismatch.value("gain"))
        ramps, kappa = self.ramps.prior(mismatch.value("angle")), mismatch.value("phase")
        normaliser = 0.0 if kappa == math.inf else math.log(i0e(kappa)) + kappa
        return integrate_means(
            terms.devices, self._learnt, terms.base, terms.z, terms.q, gains, ramps, kappa, normaliser
        )

    def add_moments(
        self, cavities: Cavities, terms: Terms, weights: Real, phase_rotations: Complex, moments: Moments
    ) -> None:
        """Add the posterior's moments. ``weights`` is the probability of this hypothesis with each amplitude."""
        mix_moments(
            terms.rows,
            terms.devices,
            self._place,
            self._ranks,
            gain_prior(terms.mismatch.value("gain"))[0],
            *self._scattering(terms.mismatch),
            weights,
            phase_rotations,
            terms.roots,
            cavities.noise,
            cavities.along,
            cavities.rest,
            self._directions,
            self._mean,
            self.ramps.vectors,
            self._factors_h,
            self._factors_along,
            self._gram,
            moments.along,
            moments.rest,
            moments.power,
        )


@functools.cache
def _gain_prior_within(widest_db: float, spread_db: float) -> Real:
    """Return the log-probabilities under one spread of gains, on the amplitudes of a wider one."""
    widest, (amplitudes, weights) = gain_prior(widest_db)[0], gain_prior(spread_db)
    prior = np.full(len(widest), -np.inf)
    prior[np.searchsorted(widest, amplitudes)] = weights
    return prior
