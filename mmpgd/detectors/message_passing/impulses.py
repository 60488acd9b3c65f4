"""Impulsive noise, found without being told: on single samples of Y, or on whole symbols.

With Σ the covariance of the residual E under the sites, sample i differs from its prediction from all others by

    e_i = (Σ⁻¹ E)_i / (Σ⁻¹)_ii          with the variance τ_i = 1 / (Σ⁻¹)_ii.

A symbol whose e are large on all antennas gets its own noise variance. A single sample is hit with a probability ρ by
CN(0, ψ), and the impulse's posterior mean is taken out of Y. Both ρ and ψ are learnt by expectation maximisation.
Y, E, e and τ have the shape (L, M). docs/amp-robust.md describes the method.
"""

import math

import numpy as np
from scipy.special import expit, logit

from mmpgd.detectors.message_passing.cavities import Sites
from mmpgd.numerics.arrays import Complex, Mask, Real, energy
from mmpgd.numerics.native import compiled

OUTLIER = 12.0
"""|e|² / τ is exponential with mean 1 without impulses. The search for them starts from the samples above this."""
EVIDENCE_OF_SAMPLES = 7.0
"""Impulses on samples must explain Y better than their absence by this many nats."""
EVIDENCE_OF_SYMBOL = 12.0
"""An impulse on a symbol needs this many nats. Half of either amount is enough to keep impulses that were found."""
MOST_STEPS = 6
"""The most updates of the impulses in one round of message passing."""


class Impulses:
    """What has been found in one Y.

    Attributes:
        symbol_noise: what each symbol's noise variance has beyond σ², (L,).
        rate, power: ρ and ψ. The rate is 0 where no impulses on samples are found.
        removed_precision: Σ (Σ⁻¹)_ii over the samples that were hit. Taking an impulse out takes the sample's own
            noise out too, and the estimate of σ² must allow for that.
    """

    def __init__(self, received: Complex) -> None:
        self._received, self._estimate = received, np.zeros_like(received)
        self.symbol_noise = np.zeros(len(received))
        self.rate = self.power = self.removed_precision = 0.0
        self._confirmed, self._variance = np.zeros(len(received), dtype=bool), np.zeros(received.shape)

    @property
    def found(self) -> bool:
        """Whether there are impulses of either kind."""
        return self.rate > 0 or bool(self.symbol_noise.any())

    @property
    def samples(self) -> int:
        """The expected number of single samples that were hit."""
        return math.ceil(self.rate * int(self._received[self.symbol_noise == 0].size) - 0.5)

    def cleaned(self) -> Complex:
        """Return the symbols that were not hit as a whole, without the impulses on their samples."""
        cleaned: Complex = (self._received - self._estimate)[self.symbol_noise == 0]
        return cleaned

    def remove(self, access_points: list[Sites]) -> bool:
        """Update the impulses, give them to the solved sites, and solve those again. Say if much has changed."""
        before = self.symbol_noise > 0, self._estimate.copy()
        for _ in range(MOST_STEPS):
            found, changed = self.found, self._step(access_points)
            if found or self.found:
                self._pass_to_sites(access_points)
            if not changed:
                break
        if not self._confirmed[self.symbol_noise > 0].all():
            self.symbol_noise = self.symbol_noise * self._confirmed
            self._pass_to_sites(access_points)
        if not (self.found or before[0].any() or before[1].any()):
            return False
        moved = np.abs(self._estimate - before[1]) ** 2 > OUTLIER * self._variance
        return bool(moved.any() or (before[0] != (self.symbol_noise > 0)).any())

    def _pass_to_sites(self, access_points: list[Sites]) -> None:
        cleaned = np.split(self._received - self._estimate, len(access_points), axis=1)
        for sites, received in zip(access_points, cleaned, strict=True):
            sites.symbol_noise = self.symbol_noise
            sites.set_received(received)
            sites.solve()

    def _step(self, access_points: list[Sites]) -> bool:
        solved = np.hstack([sites.solved() for sites in access_points])
        precision = np.hstack([one.inverses.diagonal(0, 1, 2).real.T @ one.antenna_weights.T for one in access_points])
        squares = (solved.real**2 + solved.imag**2) / precision
        if not self.found and squares.max() < OUTLIER and _symbol_evidence(squares).max() < EVIDENCE_OF_SYMBOL:
            return False
        scale = _scale(squares)
        self._variance = variance = np.maximum(1 / precision - self.symbol_noise[:, None], 1e-6 / precision) * scale
        errors = np.abs(residuals := solved / precision + self._estimate) ** 2
        if self._update_symbols(errors, variance, _independent_fraction(residuals / np.sqrt(variance))):
            return True
        if errors.shape[1] > 4:
            variance *= np.maximum(np.median(errors / variance, axis=1, keepdims=True) / (2 * math.log(2)), 1)
        before, clear = self._estimate.copy(), self.symbol_noise == 0
        self._update_samples(access_points, solved, precision, variance, clear)
        return bool((np.abs(self._estimate - before) ** 2 > OUTLIER * variance)[clear].any())

    def _update_symbols(self, errors: Real, variance: Real, independent: float) -> bool:
        """Give a symbol its own noise variance where that explains its |e|² better than single impulses do."""
        ratios, before = errors / variance, self.symbol_noise
        rate, power = _fit(errors, variance)
        as_samples = np.maximum(_sample_evidence(errors, variance, rate, power).sum(1), 0)
        evidence, needed = _symbol_evidence(ratios) - as_samples, EVIDENCE_OF_SYMBOL * np.where(before > 0, 0.5, 1)
        # A strong impulse shows in all other symbols' e, and makes them look dependent. So a symbol is first given a
        # provisional variance, and must be confirmed when the steps have ended.
        hit, self._confirmed = evidence > needed, independent * evidence > EVIDENCE_OF_SYMBOL / 2
        self.symbol_noise = np.where(hit, np.maximum(ratios.mean(1) - 1, 0) / (1 / variance).mean(1), 0)
        self._estimate[hit] = 0
        floor = variance.mean(1)
        return bool(np.abs(np.log((self.symbol_noise + floor) / (before + floor))).max() > 0.5)

    def _update_samples(
        self, access_points: list[Sites], solved: Complex, precision: Real, variance: Real, clear: Mask
    ) -> None:
        needed = EVIDENCE_OF_SAMPLES * (0.5 if self.rate else 1)
        rate, power = _fit(np.abs(solved / precision + self._estimate)[clear] ** 2, variance[clear])
        if rate:
            ends = np.cumsum([len(sites.antenna_weights) for sites in access_points])
            for sites, end in zip(access_points, ends, strict=True):
                first = int(end) - len(sites.antenna_weights)
                arrays = (solved, precision, variance, self._estimate, clear, sites.inverses, sites.antenna_weights)
                _estimate_impulses(*arrays, first, float(logit(rate)), power)
            errors, variance = np.abs(solved / precision + self._estimate)[clear] ** 2, variance[clear]
            rate, power = _fit(errors, variance)
            if rate and _sample_evidence(errors, variance, rate, power).sum() > needed:
                self.rate, self.power = rate, power
                hit = expit(_log_ratios(errors, variance, power) + logit(rate))
                self.removed_precision = float((hit * precision[clear]).sum())
                return
        self.rate = self.power = self.removed_precision = 0.0
        self._estimate[:] = 0


def _scale(squares: Real) -> Real:
    """Return by how much each antenna's typical |e|² exceeds its τ, (M,). Wrong statistics are not impulses."""
    whole = max(float(np.median(squares)) / math.log(2), 1.0)
    scale: Real = np.maximum(np.median(squares, axis=0) / (2 * math.log(2)), whole)
    return scale if len(squares) > 4 else np.full(len(scale), whole)


def _independent_fraction(residuals: Complex) -> float:
    """Return the fraction of a symbol's M residuals that count as independent.

    Signal that wrong statistics leave in E lies in few directions, so that a whole symbol is often large by chance. The
    squared correlation between two symbols is about one over the number of those directions.
    """
    L, M = residuals.shape
    rows = residuals / np.sqrt(np.maximum(energy(residuals), np.finfo(float).tiny))[:, None]
    correlation = (float(energy((rows @ rows.conj().T).ravel())) - L) / max(L * (L - 1), 1)
    return 1 / max(M * correlation, 1.0)


def _symbol_evidence(ratios: Real) -> Real:
    """Return how much a larger variance raises the log-likelihood of each symbol, from its |e|² / τ."""
    mean = np.maximum(ratios.mean(1), 1)
    evidence: Real = ratios.shape[1] * (mean - 1 - np.log(mean))
    return evidence


def _log_ratios(errors: Real, variance: Real, power: float) -> Real:
    ratios: Real = errors / variance * (power / (power + variance)) - np.log1p(power / variance)
    return ratios


def _sample_evidence(errors: Real, variance: Real, rate: float, power: float) -> Real:
    """Return how much impulses of this rate and power raise the log-likelihood of each sample."""
    if rate == 0:
        return np.zeros_like(errors)
    evidence: Real = np.logaddexp(math.log1p(-rate), math.log(rate) + _log_ratios(errors, variance, power))
    return evidence


def _fit(errors: Real, variance: Real) -> tuple[float, float]:
    """Return ρ and ψ from the |e|², or zeros if none stands out."""
    hit = (errors > OUTLIER * variance).astype(float)
    if not hit.any():
        return 0.0, 0.0
    for step in range(3):
        rate = min(float(hit.mean()), 0.5)
        power = float(max((hit * (errors - variance)).sum(), 4 * (hit * variance).sum()) / hit.sum())
        if step < 2:
            hit = expit(_log_ratios(errors, variance, power) + logit(rate))
    return rate, power


@compiled
def _estimate_impulses(
    solved: Complex,
    precision: Real,
    variance: Real,
    estimate: Complex,
    clear: Mask,
    inverses: Complex,
    antenna_weights: Real,
    first: int,
    prior: float,
    power: float,
) -> None:
    """Move the estimates on one access point's antennas to their posterior means, and keep Σ⁻¹ E in step.

    An impulse also shows in the predictions of its antenna's other samples. So the largest change is made first.
    """
    L = len(solved)
    for antenna in range(len(antenna_weights)):
        m = first + antenna
        for _ in range(2 * L):
            largest, chosen, change = 0.01, -1, 0j
            for k in range(L):
                error, tau = solved[k, m] / precision[k, m] + estimate[k, m], variance[k, m]
                square, gain = (error.real**2 + error.imag**2) / tau, power / (power + tau)
                step = -estimate[k, m]
                if square > 2:  # below this, an impulse's posterior mean is negligible
                    step += error * gain / (1 + (1 + power / tau) * np.exp(-prior - square * gain))
                size = (step.real**2 + step.imag**2) / tau
                if clear[k] and size > largest:
                    largest, chosen, change = size, k, step
            if chosen < 0:
                break
            estimate[chosen, m] += change
            for group in range(len(inverses)):
                for k in range(L):
                    solved[k, m] -= antenna_weights[antenna, group] * inverses[group, k, chosen] * change
