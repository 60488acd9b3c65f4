"""One pass of expectation propagation over a slot: its priors, its first sites, and its rounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities, Sites, leading_directions
from mmpgd.detectors.message_passing.expectation_propagation import ExpectationPropagation
from mmpgd.detectors.message_passing.first_powers import first_powers
from mmpgd.detectors.message_passing.interference import Interference
from mmpgd.detectors.message_passing.loop import Beliefs, pass_messages
from mmpgd.detectors.message_passing.mismatch_grid import Mismatch
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.detectors.message_passing.mixture import BlockPrior, Mixture
from mmpgd.detectors.message_passing.population import Levels, Population
from mmpgd.detectors.message_passing.slot import Knowledge, Slot
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

ITERATIONS, DAMPING = 40, 0.6
"""The usual limit on the rounds of a pass, and the usual fraction of an update that is taken."""
EXTENSIONS = 2
"""So often a pass gets as many rounds again. A large cell near its phase transition advances slowly but steadily."""
SURPRISE = 3.0
"""If Y has this many times the energy that the profiles predict, the sites do not start from the profiles."""
LEAST_DEFLECTION = 3.0
"""Where the rate is unknown, a device of the population is this many standard deviations away from an inactive one.

Otherwise noise alone would be explained as well by many very weak devices."""
FAINTEST = 3e-3
"""The population's least level, over the noise variance."""


@dataclass(frozen=True, eq=False)
class Pass:
    """The end of a pass. The beliefs' channels are (N, P · M), and their iterations include those of earlier passes."""

    scheme: ExpectationPropagation
    beliefs: Beliefs
    interference: Interference
    profiles_left_out: bool = False
    moved_before: float = 0.0
    """The moved fraction that an earlier pass has learnt, where this one has the scatterers' new directions."""

    @property
    def wrong_share(self) -> float:
        """The share of the profiles that are wrong."""
        return 1.0 if self.profiles_left_out else self.scheme.mixture.wrong_share

    @property
    def moved(self) -> float:
        """The fraction of the scattered power that has moved."""
        return self.moved_before or self.scheme.mixture.learning.mismatch.value("moved")

    def sent(self) -> Indices:
        """Return the candidates that each device has sent if it was active, (1, N), or (Q, N) if it sends all."""
        candidates = self.scheme.candidates
        if candidates.exclusive:
            return candidates.best[None]
        return np.arange(len(candidates.owners)).reshape(len(candidates.best), -1).T

    def samples(self, devices: Indices) -> list[list[Cavities]]:
        """Return the cavities of these devices at each access point, once for each channel that a device has."""
        cavities, A = self.scheme.cavities, len(self.scheme.subcarriers[0])
        return [
            [own.of(rows[devices]) for own in cavities[first : first + A]]
            for first in range(0, len(cavities), A)
            for rows in self.sent()
        ]

    def observed(self, devices: Indices) -> tuple[Complex, Real]:
        """Return the same cavities' r on all antennas, (channels · devices, M), and the mean T of each."""
        samples = self.samples(devices)
        noise = [np.mean([own.noise[:, -1] for own in one], axis=0) for one in samples]
        return np.vstack([np.hstack([own.observed() for own in one]) for one in samples]), np.concatenate(noise)

    def declared(self) -> Indices:
        """Return the devices that are more likely active than not."""
        return np.flatnonzero(self.beliefs.log_odds > 0)


def run_pass(slot: Slot, knowledge: Knowledge, interference: Interference, iterations: int, damping: float) -> Pass:
    """Set up one pass, and run it."""
    if (interference.antenna_noise > 1).any():
        slot, knowledge = _with_equal_noise(slot, knowledge, interference.antenna_noise)
    (P, L, N, Q), A, rate = slot.signatures.shape, knowledge.profiles.access_points, slot.rate or knowledge.rate
    candidates, powers = Candidates(slot.signatures[0], slot.sends), knowledge.profiles.powers()
    typical = powers[knowledge.weight > 0.5].ravel()
    channels = rate * N * Q * candidates.prior_probability
    signal = float(energy(slot.received.ravel())) * L / slot.received.size - L * slot.noise_variance
    measured = None
    usual = float(np.median(energy(slot.received))) * L / slot.received.shape[2]  # without impulses on symbols
    if knowledge.weight.mean() < 0.5 or usual > SURPRISE * (channels * powers.mean() + L * slot.noise_variance):
        measured = first_powers(slot, interference)
        if knowledge.weight.mean() < 0.5:
            strongest = np.sort(measured.sum(1) / (Q * candidates.prior_probability))[-max(round(rate * N), 1) :]
            typical = np.append(typical, np.maximum(strongest, slot.noise_variance / 10))
    priors = _priors(slot, knowledge, rate, float(typical.mean()) if len(typical) else slot.noise_variance)
    least = FAINTEST * min(slot.noise_variance, signal / L + slot.noise_variance)
    levels = Levels(
        max((prior.population for prior in priors), key=lambda one: len(one.spectrum)),
        typical,
        (least, 2 * float(energy(slot.received.reshape(P, -1)).max())),
        knowledge.level_counts,
        LEAST_DEFLECTION * slot.noise_variance / P**0.5 if slot.rate is None and A == 1 else 0,
    )
    mixture = Mixture(
        priors * P,
        levels,
        candidates,
        weight=knowledge.weight,
        stored=~knowledge.profiles.learnt,
        shift=knowledge.shift,
        count=slot.count,
        past_shares=knowledge.share_evidence,
    )
    expected = (expit(logit(rate) + knowledge.shift) * candidates.prior_probability)[:, None]
    variances = [np.repeat(expected * mixture.second_moments(a), Q, axis=0) for a in range(A)]
    if measured is not None:  # too narrow sites would make the cavities seem surer than they are
        floors = np.repeat(expected * np.median(typical) * (1 - knowledge.weight[:, None]), Q, axis=0)
        trusted = np.repeat(knowledge.weight[:, None] > 0.5, Q, axis=0)
        variances = [
            (measured.reshape(-1, 1) + floors) * prior.population.shape + trusted * own
            for prior, own in zip(priors, variances, strict=True)
        ]
    subcarriers = [
        [
            Sites(
                candidates.rows if p == 0 else slot.signatures[p].reshape(L, -1).T,
                received,
                slot.noise_variance,
                prior.population.directions,
                variance.copy(),
                interference.covariance(p),
            )
            for received, prior, variance in zip(np.split(slot.received[p], A, axis=1), priors, variances, strict=True)
        ]
        for p in range(P)
    ]
    scheme = ExpectationPropagation(subcarriers, mixture, candidates, damping=damping, least_noise=slot.least_noise)
    return Pass(scheme, _iterate(slot, scheme, rate, iterations), interference)


def _iterate(slot: Slot, scheme: ExpectationPropagation, rate: float, iterations: int) -> Beliefs:
    """Run the rounds. The usual limit, or a higher one, is extended while the scheme still advances."""
    model, learn_rate, rounds = _without_statistics(slot), slot.rate is None, 0
    for _ in range(1 + EXTENSIONS * (iterations >= ITERATIONS)):
        found = pass_messages(
            model, scheme, rate=rate, learn_rate=learn_rate, iterations=iterations, signal=scheme.signal
        )
        rate, rounds = found.rate, rounds + found.iterations
        if found.settled or found.diverged or not scheme.advancing:
            break
    return replace(found, iterations=rounds)


def _priors(slot: Slot, knowledge: Knowledge, rate: float, power: float) -> list[BlockPrior]:
    """Return the prior at each access point. ``power`` is that of a typical device, per antenna."""
    priors = []
    for profiles in knowledge.profiles.by_access_point():
        if (population := knowledge.population) is not None:
            priors.append(BlockPrior(MismatchPrior(profiles, population.directions, population.spectrum), population))
            continue
        directions = leading_directions(profiles.columns[:, :-1], slot.received.shape[1] * slot.noise_variance / rate)
        own = MismatchPrior(profiles, directions, np.zeros(directions.shape[1] + 1))
        spectrum = own.second_moments(Mismatch()).mean(0) if knowledge.weight.mean() > 0.5 else 0
        spectrum = spectrum + np.full(directions.shape[1] + 1, power * (1 - knowledge.weight.mean()))
        priors.append(BlockPrior(own, Population(directions, spectrum)))
    return priors


def _with_equal_noise(slot: Slot, knowledge: Knowledge, noise: Real) -> tuple[Slot, Knowledge]:
    """Scale each noisy antenna down until its noise is that of the others."""
    scale, profiles = noise**-0.5, knowledge.profiles
    floor = profiles.floor * (scale**2).reshape(profiles.access_points, -1).mean(1)
    profiles = replace(profiles, columns=profiles.columns * scale, floor=floor)
    return replace(slot, received=slot.received * scale), replace(knowledge, profiles=profiles)


def _without_statistics(slot: Slot) -> Model:
    (P, L, N, _), M = slot.signatures.shape, slot.received.shape[2]
    return Model(
        pilots=slot.signatures[..., 0].reshape(P * L, N),
        received=slot.received.reshape(P * L, M),
        noise_variance=slot.noise_variance,
        mean=np.zeros((N, P * M), dtype=np.complex128),
        isotropic=np.zeros(N),
        structured=np.zeros(0, dtype=np.intp),
        factors=np.zeros((0, M, 0), dtype=np.complex128),
    )
