"""Local search on the exact posterior of the binary activities α (N,): the second stage of ``amp-map``.

Given the other devices' states, device n has the log-odds

    log p(Y | α_n = 1, the other α) − log p(Y | α_n = 0, the other α) + logit ε.

``likelihood/device_changes.py`` computes them for all devices. The search flips the device whose log-odds contradict
its state most, so each flip raises p(α | Y). If the stored powers do not fit Y, each likelihood is averaged over a
Gaussian error of the power in dB. docs/amp-map.md describes the method, which is this project's own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logit, logsumexp, softmax

from mmpgd.likelihood.device_changes import DeviceChanges
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Mask, Real

GAINS_DB = np.linspace(-12, 12, 9)
"""The errors in a stored power that the search can consider."""
GAIN_PRIORS = log_softmax(-((GAINS_DB / np.array([[2.0], [3.0], [4.5], [6.5], [9.0]])) ** 2) / 2, axis=1)
"""Log-probabilities of those errors, for several standard deviations in dB."""
EVIDENCE_OF_ERRORS = 5.0
"""The stored powers are trusted unless errors explain the observation better by this many nats."""


@dataclass(frozen=True, eq=False)
class Search:
    """Each device's log-odds given the others' final states, its channel estimate, and how the search ended."""

    log_odds: Real
    channels: Complex
    rounds: int
    converged: bool
    learnt_gains: bool


def search(model: Model, start: Mask, *, rate: float | None, learn_gains: bool) -> Search:
    """Flip the device that raises the posterior most, until none does.

    A rate of None has a uniform prior, and is integrated out.
    """
    active, rounds = start.copy(), 0
    state = DeviceChanges(model, active.astype(float), will_move=True)
    while True:
        rounds += 1
        log_odds = state.log_likelihood_ratios() + _prior_log_odds(active, rate)
        gain = np.where(active, -log_odds, log_odds)
        converged = bool(gain.max() <= 0)
        if converged or rounds > 2 * len(active):
            break
        device = int(gain.argmax())
        active[device] ^= True
        state.move(device, float(active[device]))
    if learn_gains and active.any():
        devices = np.flatnonzero(active)
        ratios = -state.changes(devices, np.outer(10 ** (GAINS_DB / 20), np.ones(len(devices))))
        if _evidence(ratios).max() > EVIDENCE_OF_ERRORS:
            return _search_with_gains(model, active, rate, rounds)
    return Search(log_odds, state.channels(), rounds, converged, learnt_gains=False)


def _search_with_gains(model: Model, active: Mask, rate: float | None, earlier_rounds: int) -> Search:
    """Go on with each device's power error integrated out, under the prior that fits the active devices best.

    Each round also moves the active devices' amplitudes toward their posterior means. That is no ascent step, so a
    device is flipped at most twice, which rules out cycles.
    """
    N, levels = len(active), 10 ** (np.append(-np.inf, GAINS_DB) / 20)
    amplitudes, flips = active.astype(float), np.zeros(N)
    for rounds in range(earlier_rounds + 1, earlier_rounds + 2 * N + 20):
        state = DeviceChanges(model, amplitudes)
        change = state.changes(np.arange(N), np.outer(levels, np.ones(N)))
        ratios, active = change[0] - change[1:], amplitudes > 0
        joint = ratios + GAIN_PRIORS[_evidence(ratios[:, active]).argmax(), :, None]
        log_odds, expected = (
            logsumexp(joint, axis=0) + _prior_log_odds(active, rate),
            levels[1:] @ softmax(joint, axis=0),
        )
        gain = np.where(active, -log_odds, log_odds) * (flips < 2)
        drift = np.abs(amplitudes / expected - 1)[active].max(initial=0)
        if gain.max() <= 0 and drift < 0.1:
            return Search(log_odds, state.channels(), rounds, converged=True, learnt_gains=True)
        amplitudes += 0.8 * (expected - amplitudes) * active
        if gain.max() > 0:
            device = gain.argmax()
            amplitudes[device], flips[device] = 0 if active[device] else expected[device], flips[device] + 1
    return Search(log_odds, state.channels(), rounds, converged=False, learnt_gains=True)


def _evidence(ratios: Real) -> Real:
    """Return each gain prior's log marginal likelihood, from log-likelihoods (gains, devices)."""
    evidence: Real = np.logaddexp.reduce(GAIN_PRIORS[:, :, None] + ratios, axis=1).sum(1)
    return evidence


def _prior_log_odds(active: Mask, rate: float | None) -> Real:
    """Return each device's prior log-odds given the others: for an unknown rate, Laplace's rule of succession."""
    rates = (active.sum() - active + 1) / (len(active) + 1) if rate is None else np.full(len(active), rate)
    log_odds: Real = logit(rates)
    return log_odds
