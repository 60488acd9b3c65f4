"""What the receiver keeps of each device: its latest samples, its profile, and the probability that it has moved.

A sample is the cavity r = h + CN(0, T) of a slot in which the device was probably active. The samples have the shape
(N, memory, M). A channel follows a profile of n samples with the probability

    (1 − p) (1 − ``OUTLIERS``) n² / (n² + n₀²),

where n₀ is ``HALF_RELIABLE_WEIGHT`` and p is the probability of a move. Each slot adds its log-likelihood ratio for a
move to logit p, and then raises p by the rate of moves. That is Shiryaev's recursion.
"""

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.cavities import Cavities
from mmpgd.detectors.message_passing.mismatch_grid import Mismatch
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.detectors.message_passing.mixture import Mixture
from mmpgd.detectors.message_passing.population import Population
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.message_passing.single_pass import Pass
from mmpgd.detectors.message_passing.slot import OUTLIERS
from mmpgd.detectors.online.fitting import fit_link_gains, fit_profiles
from mmpgd.detectors.online.paths import MOST_PATHS
from mmpgd.detectors.online.steering import UniformArray
from mmpgd.numerics.arrays import Indices, Mask, Real

LEAST_PROBABILITY = 0.1
"""A cavity is kept as a sample if its device was active with at least this probability."""
REFIT_GROWTH = 0.1
"""A profile is fitted again when this fraction of its samples' weight is new."""
FIT_BATCH = 32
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
        (N, width, M), A = stored.columns.shape, stored.access_points
        paths = MOST_PATHS if A == 1 else 0
        self.profiles, self._learnt = Profiles.empty(N, max(paths, width - 1), M, A), Profiles.empty(N, paths, M, A)
        self.profiles.assign(np.arange(N), stored)
        self._uses_stored: Mask = stored.known()
        self.profiles.learnt[:] = ~self._uses_stored
        self._against_stored = np.zeros(N)
        self._samples = np.zeros((N, memory, M), dtype=np.complex128)
        self._weights, self._move_evidence = np.zeros((2, N, memory))
        self._noise = np.ones((N, memory, A))
        self._numbers, self._since = np.full((N, memory), -1), np.zeros(N, dtype=np.intp)
        """The slot of each sample, and of each device's first sample after its last move."""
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

    def learn(
        self, last: Pass, number: int, active: Real, population: Population | None, array: UniformArray | None
    ) -> None:
        """Take in the cavities of the slot with this number, given the probability that each device was active.

        The population is that of a single access point. With several, it is None.
        """
        mixture, senders = last.scheme.mixture, np.flatnonzero(active > LEAST_PROBABILITY)
        move_evidence = self._weigh_moves(mixture)
        self._compare_with_stored(last, senders[self._uses_stored[senders]], active, population)
        self._keep(last, number, senders, active, move_evidence)
        for device in senders[self._moved[senders] > SURELY_MOVED]:
            self._forget_before_move(device)

        # While a move is undecided, the profile stays as it is. Otherwise it would absorb the evidence.
        undecided = (self._moved > PERHAPS_MOVED) | ((move_evidence > EVIDENCE_OF_MOVE) & self.known)
        due = (self._new_weight > REFIT_GROWTH * self._fitted_weight) & ~undecided
        due_devices = senders[due[senders]]
        for start in range(0, len(due_devices), FIT_BATCH):
            self._fit(due_devices[start : start + FIT_BATCH], last, population, array)

    def learn_again(self, last: Pass, number: int, active: Real) -> None:
        """Replace the samples of an earlier slot by those of a new detection. The next fits will use them."""
        had = (self._numbers == number) & (self._weights > 0)
        each = len(last.samples(np.zeros(0, dtype=np.intp)))
        old = np.flatnonzero(had.sum(1) == each)
        places = np.nonzero(had[old])[1].reshape(-1, each).T
        for place, cavities in zip(places, last.samples(old), strict=True):
            self._write((old, place), cavities, active[old] * (active[old] > LEAST_PROBABILITY))
        has_room = self._written + each <= self._weights.shape[1]
        missed = (active > LEAST_PROBABILITY) & ~had.any(1) & has_room & (self._since <= number)
        self._keep(last, number, np.flatnonzero(missed), active, np.zeros(len(active)))

    def _keep(self, last: Pass, number: int, devices: Indices, active: Real, move_evidence: Real) -> None:
        for cavities in last.samples(devices):
            place = devices, self._written[devices] % self._weights.shape[1]
            self._write(place, cavities, active[devices])
            self._numbers[place], self._move_evidence[place] = number, move_evidence[devices]
            self._written[devices] += 1

    def _write(self, place: tuple[Indices, Indices], cavities: list[Cavities], weights: Real) -> None:
        self._samples[place] = np.hstack([own.observed() for own in cavities])
        self._noise[place] = np.column_stack([own.noise[:, -1] for own in cavities])
        self._weights[place] = weights
        self._new_weight[place[0]] += weights

    def _weigh_moves(self, slot: Mixture) -> Real:
        """Update the probability of a move by Shiryaev's recursion. Return this slot's log-likelihood ratio for one."""
        reliability = self._reliability()
        with np.errstate(divide="ignore"):
            stayed = np.logaddexp(
                np.log(reliability) + slot.profile_ratio, np.log1p(-reliability) + slot.population_ratio
            )
        move_evidence: Real = np.logaddexp(0, slot.population_ratio + slot.prior_log_odds)
        move_evidence -= np.logaddexp(0, stayed + slot.prior_log_odds)
        after = expit(logit(np.minimum(self._moved, 1 - 1e-6)) + move_evidence)
        kept = 1 - 1 / MOVE_RATE_MEMORY
        self._recent_moves, self._exposure = kept * self._recent_moves, kept * self._exposure + reliability.sum()
        rate = min((self._recent_moves + 0.1) / (self._exposure + 0.1 / START_MOVE_RATE), 0.05)
        self._moved = (after + (1 - after) * rate) * self.known
        return move_evidence

    def _compare_with_stored(self, last: Pass, devices: Indices, active: Real, population: Population | None) -> None:
        """Score the learnt profiles on samples that they have not seen, against the stored ones (Page's test)."""
        if len(devices) == 0:
            return
        cavities, mismatch = last.samples(devices)[0], last.scheme.mixture.learning.mismatch
        learnt, stored = (
            _log_ratios(profiles.of(devices), cavities, population, mismatch)
            for profiles in (self._learnt, self.profiles)
        )
        gain = active[devices] * np.clip(learnt - stored, -3, 3)
        self._against_stored[devices] = np.maximum(self._against_stored[devices] + gain, -EVIDENCE_AGAINST_STORED)
        self._use_learnt(devices[self._against_stored[devices] > EVIDENCE_AGAINST_STORED])

    def give_up_stored(self) -> None:
        """Use the learnt profiles in place of all stored ones that have a line of sight or paths."""
        devices = np.flatnonzero(self._uses_stored & self.profiles.columns.any((1, 2)))
        self._moved[devices] = 0
        self._use_learnt(devices)

    def _use_learnt(self, devices: Indices) -> None:
        self._uses_stored[devices] = False
        self.profiles.assign(devices, self._learnt.of(devices))

    def _forget_before_move(self, device: int) -> None:
        """Keep only the samples since the most likely time of the move."""
        memory, written = self._weights.shape[1], self._written[device]
        newest_first = (written - 1 - np.arange(min(written, memory))) % memory
        kept = newest_first[: self._move_evidence[device, newest_first].cumsum().argmax() + 1][::-1]
        for array in (self._samples, self._weights, self._noise, self._numbers):
            array[device, : len(kept)] = array[device, kept]
        self._weights[device, len(kept) :] = self._move_evidence[device] = 0
        self._written[device], self._new_weight[device] = len(kept), self._weights[device].sum()
        self._since[device] = self._numbers[device, 0]
        self._fitted_weight[device] = self._moved[device] = 0
        self._uses_stored[device], self.profiles.learnt[device] = False, True
        self._recent_moves += 1
        self.moves += 1

    def _fit(self, devices: Indices, last: Pass, population: Population | None, array: UniformArray | None) -> None:
        used = devices, slice(self._written[devices].max())
        samples, weights, noise = self._samples[used], self._weights[used], self._noise[used]
        total = weights.sum(1)
        if population is None:
            fitted = fit_link_gains(samples, weights, noise, last.scheme.mixture.levels)
        else:
            latest = last.samples(devices)[0][0].split_along(population.directions).noise
            noise = np.outer(np.vecdot(weights, noise[..., 0]) / total, (latest / latest[:, -1:]).mean(0))
            fitted = fit_profiles(samples, weights, noise, population, array)
        self._learnt.assign(devices, fitted)
        self._fitted_weight[devices], self._new_weight[devices] = total, 0
        in_use = devices[~self._uses_stored[devices]]
        self.profiles.assign(in_use, self._learnt.of(in_use))


def _log_ratios(
    profiles: Profiles, cavities: list[Cavities], population: Population | None, mismatch: Mismatch
) -> Real:
    """Return each cavity's log-likelihood ratio under its profile, over all access points."""
    total, rows = np.zeros(len(profiles.floor)), np.arange(len(profiles.floor))
    for part, own in zip(profiles.by_access_point(), cavities, strict=True):
        own = own if population is None else own.split_along(population.directions)
        prior = MismatchPrior(
            part, own.directions, np.zeros(own.noise.shape[1]) if population is None else population.spectrum
        )
        total += prior.integrate(prior.terms(own, rows, rows, mismatch), mismatch)[0]
    return total
