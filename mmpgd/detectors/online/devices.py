"""What the receiver keeps of each device: its latest samples, its profile, and the probability that it has moved.

A sample is the cavity r = h + CN(0, T) of a slot in which the device was probably active. The samples have the shape
(N, memory, M). A channel follows a profile of n samples with the probability

    (1 − p) (1 − ``OUTLIERS``) n² / (n² + n₀²),

where n₀ is ``HALF_RELIABLE_WEIGHT`` and p is the probability of a move. Each slot adds its log-likelihood ratio for a
move to logit p, and then raises p by the rate of moves. That is Shiryaev's recursion.
"""

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.online.fitting import fit_profiles
from mmpgd.detectors.online.mixture import MixtureEp
from mmpgd.detectors.online.paths import MOST_PATHS
from mmpgd.detectors.online.population import Population
from mmpgd.detectors.online.profiles import ProfilePrior, Profiles, cavities_of
from mmpgd.detectors.online.steering import UniformArray
from mmpgd.numerics.arrays import Indices, Mask, Real

LEAST_PROBABILITY = 0.1
"""A cavity is kept as a sample if its device was active with at least this probability."""
REFIT_GROWTH = 0.15
"""A profile is fitted again when this fraction of its samples' weight is new."""
FIT_BATCH = 32
OUTLIERS = 0.002
"""The probability that a channel does not follow even a well-known profile."""
HALF_RELIABLE_WEIGHT = 1.5
SURELY_MOVED = 0.99
PERHAPS_MOVED = 0.3
EVIDENCE_OF_MOVE = 1.5
"""A move is undecided above ``PERHAPS_MOVED``, or after a sample that favours a move by this many nats."""
START_MOVE_RATE = 1e-3
MOVE_RATE_MEMORY = 500
"""The rate of moves is estimated over about this many slots."""
EVIDENCE_AGAINST_STORED = 6.0
"""A stored profile is given up when the learnt one has predicted the samples better by this many nats."""


class Devices:
    """All that is known of N devices, in arrays of a fixed size.

    Args:
        memory: how many samples a device keeps. A new one replaces the oldest.
        stored: the profiles to start from. One that is all zero is no profile.

    Attributes:
        profiles: the ones in use, each either stored or learnt.
        moves: how many moves have been noticed.
    """

    def __init__(self, stored: Profiles, memory: int) -> None:
        N, width, M = stored.columns.shape
        self.profiles, self._learnt = Profiles.empty(N, max(MOST_PATHS, width - 1), M), Profiles.empty(N, MOST_PATHS, M)
        self.profiles.assign(np.arange(N), stored)
        self._uses_stored: Mask = stored.columns.any((1, 2)) | (stored.floor > 0)
        self._against_stored = np.zeros(N)
        self._samples = np.zeros((N, memory, M), dtype=np.complex128)
        self._weights, self._noise, self._move_evidence = np.zeros((3, N, memory))
        self._written = np.zeros(N, dtype=np.intp)
        self._fitted_weight, self._new_weight, self._moved = np.zeros((3, N))
        self._recent_moves, self._exposure = 2.0, 2 / START_MOVE_RATE
        self.moves = 0

    @property
    def known(self) -> Mask:
        """Whether each device has a profile."""
        return self._uses_stored | (self._fitted_weight > 0)

    def _reliability(self) -> Real:
        """Return the probability that a channel follows the profile, if the device has not moved."""
        return (1 - OUTLIERS) * np.where(
            self._uses_stored, 1, 1 - 1 / (1 + (self._fitted_weight / HALF_RELIABLE_WEIGHT) ** 2)
        )

    def profile_weight(self) -> Real:
        """Return the probability that a device's next channel follows its profile, (N,)."""
        return (1 - self._moved) * self._reliability()

    def learn(self, slot: MixtureEp, active: Real, population: Population, array: UniformArray | None) -> None:
        """Take in a slot's cavities, given the probability that each device was active."""
        move_evidence = self._weigh_moves(slot)
        senders = np.flatnonzero(active > LEAST_PROBABILITY)
        self._compare_with_stored(slot, senders[self._uses_stored[senders]], active, population)
        for rows in slot.sent():
            cavities = cavities_of(slot.cavities, rows[senders])
            place = senders, self._written[senders] % self._weights.shape[1]
            self._samples[place], self._noise[place] = slot.sites.observed(cavities), cavities.noise[:, -1]
            self._weights[place], self._move_evidence[place] = active[senders], move_evidence[senders]
            self._written[senders] += 1
            self._new_weight[senders] += active[senders]
        for device in senders[self._moved[senders] > SURELY_MOVED]:
            self._forget_before_move(device)

        # While a move is undecided, the profile stays as it is. Otherwise it would absorb the evidence.
        undecided = (self._moved > PERHAPS_MOVED) | ((move_evidence > EVIDENCE_OF_MOVE) & self.known)
        due = (self._new_weight > REFIT_GROWTH * self._fitted_weight) & ~undecided
        colour = (slot.cavities.noise / slot.cavities.noise[:, -1:]).mean(0)
        due_devices = senders[due[senders]]
        for start in range(0, len(due_devices), FIT_BATCH):
            self._fit(due_devices[start : start + FIT_BATCH], colour, population, array)

    def _weigh_moves(self, slot: MixtureEp) -> Real:
        """Update the probability of a move by Shiryaev's recursion. Return this slot's log-likelihood ratio for one."""
        reliability = self._reliability()
        with np.errstate(divide="ignore"):
            stayed = np.logaddexp(
                np.log(reliability) + slot.profile_ratio, np.log1p(-reliability) + slot.population_ratio
            )
        move_evidence: Real = np.logaddexp(0, slot.population_ratio + slot.prior_log_odds)
        move_evidence -= np.logaddexp(0, stayed + slot.prior_log_odds)
        before = self._moved + (1 - self._moved) * slot.sudden_change
        after = expit(logit(np.minimum(before, 1 - 1e-6)) + move_evidence)
        kept = 1 - 1 / MOVE_RATE_MEMORY
        self._recent_moves, self._exposure = kept * self._recent_moves, kept * self._exposure + reliability.sum()
        rate = min((self._recent_moves + 0.1) / (self._exposure + 0.1 / START_MOVE_RATE), 0.05)
        self._moved = (after + (1 - after) * rate) * self.known
        return move_evidence

    def _compare_with_stored(self, slot: MixtureEp, devices: Indices, active: Real, population: Population) -> None:
        """Score the learnt profiles on samples that they have not seen, against the stored ones (Page's test)."""
        if len(devices) == 0:
            return
        cavities = cavities_of(slot.cavities, slot.sent()[0][devices])
        learnt, stored = (
            ProfilePrior(profiles.of(devices), population.directions, population.spectrum).estimate(cavities).log_ratio
            for profiles in (self._learnt, self.profiles)
        )
        gain = active[devices] * np.clip(learnt - stored, -3, 3)
        self._against_stored[devices] = np.maximum(self._against_stored[devices] + gain, -EVIDENCE_AGAINST_STORED)
        beaten = devices[self._against_stored[devices] > EVIDENCE_AGAINST_STORED]
        self._uses_stored[beaten] = False
        self.profiles.assign(beaten, self._learnt.of(beaten))

    def _forget_before_move(self, device: int) -> None:
        """Keep only the samples since the most likely time of the move."""
        memory, written = self._weights.shape[1], self._written[device]
        newest_first = (written - 1 - np.arange(min(written, memory))) % memory
        kept = newest_first[: self._move_evidence[device, newest_first].cumsum().argmax() + 1][::-1]
        for array in (self._samples, self._weights, self._noise):
            array[device, : len(kept)] = array[device, kept]
        self._weights[device, len(kept) :] = self._move_evidence[device] = 0
        self._written[device], self._new_weight[device] = len(kept), self._weights[device].sum()
        self._fitted_weight[device] = self._moved[device] = 0
        self._uses_stored[device] = False
        self._recent_moves += 1
        self.moves += 1

    def _fit(self, devices: Indices, colour: Real, population: Population, array: UniformArray | None) -> None:
        """Fit profiles. ``colour`` is the cavities' noise on each direction over that in the rest, (D + 1,)."""
        used = devices, slice(self._written[devices].max())
        weights = self._weights[used]
        total = weights.sum(1)
        noise = np.vecdot(weights, self._noise[used]) / total
        self._learnt.assign(
            devices, fit_profiles(self._samples[used], weights, noise[:, None] * colour, population, array)
        )
        self._fitted_weight[devices], self._new_weight[devices] = total, 0
        in_use = devices[~self._uses_stored[devices]]
        self.profiles.assign(in_use, self._learnt.of(in_use))
