"""The signatures that message passing has not yet ruled out, and how they add up to a device.

Each of the N devices has Q signatures of length L. The C ≤ N Q that are still evaluated are the candidates. With λ_q
the log-likelihood ratio of signature q, a device's ratio is

    log mean_q exp λ_q    if it sends one of them, and    Σ_q λ_q    if it sends all.

docs/amp-robust.md describes the method.
"""

import math

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real

RULED_OUT = 0.01
"""A signature is dropped when its probability of having been sent is below this, divided by Q."""
NEARLY_SETTLED = 0.1
"""When no activity probability has moved by more than this, the dropped signatures are evaluated once more."""
UNSETTLED = 0.5
"""A move of this size makes that necessary again."""
MOST_ROUNDS_DROPPED = 10
"""After this many rounds, the dropped signatures are evaluated in any case."""


class Candidates:
    """The candidates are in the order of their devices. Each device keeps at least its likeliest signature.

    Args:
        signatures: (L, N, Q).
        sends: as in ``Pool``.

    Attributes:
        rows: the candidates' sequences, (C, L).
        owners: their devices, (C,).
        bounds: where each device's candidates begin, and last C, (N + 1,).
        best: each device's likeliest candidate, (N,).
        exclusive: whether a device has several signatures and sends only one.
        prior_probability: the probability that an active device sends a given signature.
        chosen: each candidate's probability if its device is active, or None if that is always 1.
        confirmed: whether all signatures have been evaluated since the last large change.
    """

    def __init__(self, signatures: Complex, sends: str) -> None:
        L, self._N, self._Q = signatures.shape
        self.signatures, self._all_rows = signatures, signatures.reshape(L, -1).T.copy()
        self.exclusive = sends == "one" and self._Q > 1
        self.prior_probability = 1 / self._Q if self.exclusive else 1.0
        self._keep(np.arange(self._N * self._Q))
        self.best, self.confirmed = self.bounds[:-1], not self.exclusive
        self.chosen: Real | None = None
        self._sent, self._active = np.zeros(len(self.owners)), np.zeros(self._N)
        self._wanted, self._rounds_dropped, self._restored = self._kept, 0, False

    def _keep(self, kept: Indices) -> None:
        self._kept, self.rows, self.owners = kept, self._all_rows[kept], kept // self._Q
        self.bounds = np.searchsorted(self.owners, np.arange(self._N + 1))

    @property
    def signature(self) -> Indices:
        """Each device's likeliest signature, (N,)."""
        signature: Indices = self._kept[self.best] % self._Q
        return signature

    @property
    def complete(self) -> bool:
        """Whether no signature is dropped."""
        return len(self._kept) == len(self._all_rows)

    def update(self) -> tuple[Indices, Indices] | None:
        """Drop or restore signatures as ``weigh`` has decided. Return the old and new indices of those that stay."""
        if len(self._wanted) == len(self._kept):
            return None
        _, old, new = np.intersect1d(self._kept, self._wanted, assume_unique=True, return_indices=True)
        sent, self._sent = self._sent, np.zeros(len(self._wanted))
        self._sent[new], self.best = sent[old], np.searchsorted(self._wanted, self._kept[self.best])
        self._keep(self._wanted)
        return old, new

    def replace_rows(self, candidates: Indices, rows: Complex) -> None:
        """Give some candidates other sequences."""
        self.rows[candidates] = self._all_rows[self._kept[candidates]] = rows

    def rows_of(self, devices: Indices) -> Indices:
        """Return the candidates that carry nearly all of these devices' probability, in order."""
        if self._Q == 1:
            return devices
        chosen = np.zeros(self._N, dtype=bool)
        chosen[devices] = True
        return np.flatnonzero(chosen[self.owners] & (self._sent >= 0.1 * self._sent[self.best][self.owners]))

    def devices_of(self, rows: Indices) -> Indices:
        """Return the devices of some candidates, in the order in which ``device_ratios`` gives them."""
        return rows if self._Q == 1 else np.unique(self.owners[rows])

    def mean_ratios(self, ratios: Real) -> Real:
        """Return what ``device_ratios`` does for all candidates, but take a dropped one to be like the others."""
        whole = self.device_ratios(ratios, np.arange(len(self.owners)))
        return whole + np.log(self._Q / np.diff(self.bounds)) if self.exclusive else whole

    def device_ratios(self, ratios: Real, rows: Indices) -> Real:
        """Return the log-likelihood ratios of the devices of some candidates, from theirs on the last axis."""
        if self._Q == 1:
            return ratios
        starts = np.flatnonzero(np.diff(self.owners[rows], prepend=-1))
        if self.exclusive:
            return np.logaddexp.reduceat(ratios, starts, axis=-1) - math.log(self._Q)
        return np.add.reduceat(ratios, starts, axis=-1)

    def sum_by_device(self, values: Complex) -> Complex:
        """Add up the rows of each device's candidates."""
        return values if self._Q == 1 else np.add.reduceat(values, self.bounds[:-1])

    def weigh(self, ratios: Real, device_ratios: Real, active: Real) -> Real:
        """Take a round's result, and decide which candidates the next one evaluates.

        Returns the probability that each candidate's device is active, or 0 for a candidate that is dropped.
        """
        of_owners: Real = active[self.owners]
        if not self.exclusive:
            self._sent = of_owners
            return of_owners
        self.chosen = np.exp(ratios - device_ratios[self.owners]) / self._Q
        self._sent = of_owners * self.chosen
        self.best = np.lexsort((-ratios, self.owners))[self.bounds[:-1]]
        kept = self._sent > RULED_OUT / self._Q
        kept[self.best] = True
        moved, self._active = np.abs(active - self._active).max(), active
        self._rounds_dropped = 0 if self.complete else self._rounds_dropped + 1
        self.confirmed = moved < UNSETTLED and (self.confirmed or (self.complete and self._restored))
        self._restored = not self.confirmed and (moved < NEARLY_SETTLED or self._rounds_dropped >= MOST_ROUNDS_DROPPED)
        self._wanted = np.arange(len(self._all_rows)) if self._restored else self._kept[kept]
        return np.where(kept, of_owners, 0.0)
