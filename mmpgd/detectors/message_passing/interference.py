"""Interference that no pilot explains: sequences in time that stand out, and antennas that are far noisier than others.

Both are looked for in what expectation propagation leaves of Y. With Σ the covariance of the residual E under the
sites, the whitened residual Σ^(−1/2) E is white if the model holds.

- An antenna's energy in Σ⁻¹ E, which is mostly noise, then has nearly a gamma distribution.
- The eigenvalues of the whitened covariance in time then end near (1 + √(L / M))², the edge of Marchenko and Pastur.

docs/amp-robust.md describes the method.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from mmpgd.detectors.message_passing.cavities import Sites
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

NOISY = 2.5
EVIDENCE_OF_NOISY_ANTENNA = 12.0
"""A noisy antenna has at least ``NOISY`` times a typical one's noise, and this many nats of evidence."""
BEYOND_EDGE = 2.0
"""An interferer's eigenvalue is at least this many times the edge. Correlated channels reach beyond the edge too."""
ANTENNAS_FIRST = 0.6
"""Noisy antennas are dealt with first if their excess is at least this fraction of the strongest direction's energy."""
WEAKEST = 0.1
"""One pass removes only the sequences that have at least this fraction of the strongest one's energy."""
SHARED = 0.85
"""A declared device may be a fit to the interferers if this fraction of its channel lies in their directions."""
DISTORTION = 0.005
"""What is below this fraction of the devices in the same direction is a distortion of their signal, and stays."""
DOMINANT = 0.99
"""A sequence with this fraction of Y's energy is removed if no sparse set of pilots explains it."""
MARGIN = 10.0
"""An interferer's sequence gets this many times its energy as a noise variance, so that it counts as removed."""


@dataclass(frozen=True, eq=False)
class Interference:
    """What has been found in one Y.

    Args:
        antenna_noise: each antenna's noise variance over the common one, (M,).
        sequences: on each subcarrier, the interferers' sequences as columns, each with its whole energy, (L, R).
    """

    antenna_noise: Real
    sequences: list[Complex]

    @classmethod
    def none(cls, subcarriers: int, length: int, n_antennas: int) -> Self:
        """Return the state in which nothing has been found."""
        return cls(np.ones(n_antennas), [np.zeros((length, 0), dtype=np.complex128)] * subcarriers)

    @classmethod
    def dominant(cls, received: Complex, channels: Complex | None = None) -> Self | None:
        """Return the strongest sequence of each subcarrier's Y (P, L, M), if it holds nearly all the energy.

        Given the declared devices' channels (n, P · M), several must lie in its direction. One or two may be real.
        """
        vectors, sizes, in_space = np.linalg.svd(received, full_matrices=False)
        if min(received.shape[1:]) < 4 or not (sizes[:, 0] ** 2 > DOMINANT * (sizes**2).sum(1)).all():
            return None
        if channels is not None:
            first = channels[:, : received.shape[2]]
            if np.count_nonzero(np.abs(first @ in_space[0, 0].conj()) ** 2 > SHARED * energy(first)) < 3:
                return None
        return cls(np.ones(received.shape[2]), list(vectors[..., :1] * sizes[:, None, :1]))

    def covariance(self, subcarrier: int) -> Complex | None:
        """Return what the interferers add to the covariance of each column of Y, (L, L), if there are any."""
        sequences = self.sequences[subcarrier]
        return MARGIN * sequences @ sequences.conj().T if sequences.size else None

    def with_more(self, subcarriers: list[list[Sites]], declared: Indices, stated_noise: float) -> Self | None:
        """Return this with what the solved sites show beyond it, or None. ``declared`` are the columns found active."""
        noise = _antenna_noise(subcarriers, stated_noise)
        if noise is None or not _antennas_explain_most(subcarriers, noise):
            pairs = zip(subcarriers, self.sequences, strict=True)
            more = [np.hstack([known, _strongest(_sequences(sites, declared, known))]) for sites, known in pairs]
            if sum(map(np.size, more)) > sum(map(np.size, self.sequences)):
                first = not any(map(np.size, self.sequences))  # the antennas may have stood out only by the interferer
                return replace(self, sequences=more, antenna_noise=self.antenna_noise ** (0 if first else 1))
        return None if noise is None else replace(self, antenna_noise=self.antenna_noise * noise)

    def fields(self, noise_variance: float) -> dict[str, float]:
        """Describe it for the status: how many antennas and interferers, and their mean power over the noise."""
        found: dict[str, float] = {}
        if (noisy := self.antenna_noise > 1).any():
            found["noisy_antennas"] = float(noisy.sum())
            found["antenna_noise_db"] = round(10 * math.log10(self.antenna_noise[noisy].mean()))
        if (rows := np.hstack(self.sequences).T).size:
            power = energy(rows).mean() / rows.shape[1] / len(self.antenna_noise)
            found["interferers"] = max(part.shape[1] for part in self.sequences)
            found["interferer_db"] = round(10 * math.log10(power / noise_variance))
        return found


def _antenna_noise(subcarriers: list[list[Sites]], stated_noise: float) -> Real | None:
    """Return by how much each noisy antenna's noise exceeds a typical one's, and 1 for the others."""
    parts = [np.hstack([sites.noise_by_antenna() for sites in one]) for one in subcarriers]
    found, expected, dimensions = np.sum(parts, axis=0)
    levels = np.maximum(found / expected, 1e-30)
    least = stated_noise / subcarriers[0][0].noise_variance  # dead antennas do not make the others noisy
    typical = max(np.median(levels), least)
    for _ in range(2):  # the second median is without the noisy antennas
        ratios = levels / typical
        noisy = (ratios > NOISY) & (dimensions * (ratios - 1 - np.log(ratios)) > EVIDENCE_OF_NOISY_ANTENNA)
        if not (noisy := noisy & (levels > 1)).any():
            return None
        typical = max(np.median(levels[~noisy]), least)
    return np.where(noisy, ratios, 1)


def _antennas_explain_most(subcarriers: list[list[Sites]], noise: Real) -> bool:
    """An interferer with a faded channel also makes some antennas stand out. Its one direction then explains more."""
    parts = [np.hstack([sites.solved() for sites in one]) for one in subcarriers]
    excess = sum(energy(part.T) for part in parts) @ (1 - 1 / noise)
    return bool(excess > ANTENNAS_FIRST * sum(np.linalg.norm(part, 2) ** 2 for part in parts))


def _strongest(sequences: Complex) -> Complex:
    """Return the principal components near the strongest. Weaker ones may be devices, as the next pass can tell."""
    if sequences.shape[1] < 2:
        return sequences
    vectors, sizes, _ = np.linalg.svd(sequences, full_matrices=False)
    strong: Complex = (vectors * sizes)[:, sizes**2 > WEAKEST * sizes[0] ** 2]
    return strong


def _sequences(access_points: list[Sites], declared: Indices, known: Complex) -> Complex:
    """Return the sequences of further interferers on one subcarrier, (L, R)."""
    solved = np.hstack([sites.solved() for sites in access_points])
    (L, M), none = solved.shape, known[:, :0]
    free = L - known.shape[1]
    most = min(L // 2 - known.shape[1], M // 2)
    if most < 1:
        return none
    precision = sum(np.tensordot(sites.sizes, sites.inverses, 1) for sites in access_points)
    white = linalg.solve_triangular(np.linalg.cholesky(precision), solved, lower=True, check_finite=False)
    values = np.linalg.eigvalsh(white @ white.conj().T if L < M else white.conj().T @ white)[::-1]
    counts = np.arange(1, most + 1)
    level = (values.sum() - values[:most].cumsum()) * M / ((free - counts) * (M - counts))
    edge = (1 + math.sqrt(free / M)) ** 2
    count = int(counts[values[:most] > BEYOND_EDGE * edge * level].max(initial=0))
    count = min(count, int(np.count_nonzero(values > WEAKEST * values[0])))
    if count == 0 or values[0] < edge:
        return none
    received: Complex = np.hstack([sites.received for sites in access_points])
    in_space: Complex = np.linalg.svd(white, full_matrices=False)[2][:count].conj().T
    explained = np.hstack([access_points[0].pilots[declared].T, known])
    if explained.shape[1] > L - 2:  # so many pilots explain anything, and only the strength can tell
        share = (1 + min(3 * count / M, 0.96)) / 2
        left = received - known @ np.linalg.lstsq(known, received)[0]
        return received @ in_space if energy((left @ in_space).ravel()) > share * energy(left.ravel()) else none
    channels = np.asarray(np.linalg.lstsq(explained, received)[0], dtype=np.complex128)
    outside, spare = received - explained @ channels, L - explained.shape[1]
    along = energy((outside @ in_space).T)
    others = (energy(outside.ravel()) - along.sum()) / (M - count)
    in_space = in_space[:, along > BEYOND_EDGE * (1 + math.sqrt(M / spare)) ** 2 * others / 2]
    whole, part = received @ in_space, outside @ in_space
    if energy(part.ravel()) * L <= DISTORTION * energy(whole.ravel()) * spare:
        return none
    # A strong interferer is either left out by the declared devices, or is fitted by many that share its direction.
    fitting = np.count_nonzero(energy(channels @ in_space) > SHARED * energy(channels))
    if fitting > whole.shape[1] + 1 or energy(part.ravel()) * L > energy(whole.ravel()) * spare / 2:
        return whole
    # Otherwise Y holds mostly devices in that direction, and only what they cannot explain may be removed.
    return part if 3 * part.shape[1] <= spare else none
