"""Sequences between a device's signatures, where those are a grid over a continuous offset.

A true frequency offset lies between two grid values. Far above the noise, what the nearest signature leaves unexplained
would be taken for other devices. So an active device's likeliest signature s becomes s + θ₁ (s₁ − s) + θ₂ (s₂ − s),
where s₁ and s₂ are its nearest other signatures. The real θ have a Gaussian prior, and take Gauss–Newton steps.
All sequences have the shape (L,). docs/amp-robust.md describes the method.
"""

import numpy as np

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Sites
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

NEIGHBOURS = 0.8
"""Two signatures are neighbours on a grid if their correlation is above this."""
PRIOR_VARIANCE = 1 / 24
"""The variance of each θ. Their joint offset then has the variance of one that is uniform over a grid step."""


class Interpolation:
    """The θ of every signature, (N, Q, 2)."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._signatures = candidates, candidates.signatures.transpose(1, 2, 0)
        self._theta = np.zeros((*self._signatures.shape[:2], 2))

    @classmethod
    def of(cls, candidates: Candidates) -> "Interpolation | None":
        """Return None unless the first signature of most devices has a neighbour."""
        if not candidates.exclusive:
            return None
        made, devices = cls(candidates), np.arange(candidates.signatures.shape[1])
        return made if made._changes(devices, np.zeros_like(devices)).any((1, 2)).mean() > 0.5 else None

    def _changes(self, devices: Indices, chosen: Indices) -> Complex:
        """Return s₁ − s and s₂ − s, (n, 2, L), with s₁ and s₂ in phase with s. A missing neighbour gives zero."""
        own, rows = self._signatures[devices], np.arange(len(devices))
        products, energies = np.vecdot(own, own[rows, chosen, None]), energy(own)
        correlations: Real = np.abs(products) / np.sqrt(energies * energies[rows, chosen, None])
        correlations[rows, chosen] = 0
        nearest = rows[:, None], np.argsort(-correlations, axis=1, kind="stable")[:, :2]
        changes = own[nearest] * np.exp(1j * np.angle(products[nearest]))[..., None] - own[rows, chosen, None]
        return np.where(correlations[nearest][..., None] > NEIGHBOURS, changes, 0)

    def refine(self, access_points: list[Sites], channels: list[Complex], devices: Indices, damping: float) -> None:
        """Take one damped Gauss–Newton step for each device. ``channels`` are each block's posterior means."""
        columns, chosen = self._candidates.best[devices], self._candidates.signature[devices]
        changes, theta = self._changes(devices, chosen), self._theta[devices, chosen]
        gradient, information = -theta / PRIOR_VARIANCE, np.eye(2) / PRIOR_VARIANCE
        for sites, part in zip(access_points, channels, strict=True):
            derivatives = sites.sequence_gradient(columns, changes, part[columns])
            gradient, information = gradient + derivatives[0], information + derivatives[1]
        theta = np.clip(theta + damping * np.linalg.solve(information, gradient[..., None])[..., 0], -1, 1)
        self._theta[devices, chosen] = theta
        self._candidates.replace_rows(columns, self._signatures[devices, chosen] + (theta[:, None] @ changes)[:, 0])
        for sites in access_points:
            sites.set_pilots(self._candidates.rows)
