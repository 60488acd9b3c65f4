"""The iteration of all message-passing detectors.

The model is Y = S X + W, with Y of shape (L, M). Row n of X (N, M) is x_n = α_n h_n. Each round has three steps:

    decouple    r_n = x_n + CN(0, T_n), for each device alone
    denoise     π_n = P(α_n = 1 | r_n), and the mean and variance of x_n given r_n
    update      the estimate of each device's interference, from those

An unknown activity rate is estimated after each round as ε = (Σ π_n + 1) / (N + 2).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.special import expit, logit

from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import Complex, Real, energy
from mmpgd.problem import Pool

SETTLED = 0.02
"""Message passing has settled when no activity probability moves by more than this."""

Outputs = TypeVar("Outputs")
Variance = TypeVar("Variance")


@dataclass(frozen=True, eq=False)
class Posterior(Generic[Variance]):
    """Each device's log-odds of being active, the mean of x_n = α_n h_n (N, M), and its variance."""

    log_odds: Real
    channels: Complex
    variance: Variance


class Scheme(Protocol[Outputs, Variance]):
    """A way to separate the devices, such as AMP or expectation propagation, and a prior for each device."""

    def decouple(self) -> Outputs:
        """Return each device's r_n = x_n + CN(0, T_n), in which the other devices count as Gaussian noise."""

    def denoise(self, outputs: Outputs, rate: float) -> Posterior[Variance]:
        """Return the posterior of each x_n given r_n, at this activity rate."""

    def update(self, outputs: Outputs, posterior: Posterior[Variance]) -> None:
        """Move the scheme's state toward the posterior."""

    @property
    def steady(self) -> bool:
        """Whether the iteration may end here, as far as the scheme's own state goes."""


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Each device's log-odds of being active, its channel estimate, the activity rate, and how the iteration ended."""

    log_odds: Real
    channels: Complex
    rate: float
    iterations: int
    settled: bool = False
    diverged: bool = False


def pass_messages(
    model: Model,
    scheme: Scheme[Outputs, Variance],
    *,
    rate: float,
    learn_rate: bool,
    iterations: int,
    signal: Callable[[], Complex] | None = None,
) -> Beliefs:
    """Repeat the scheme's three steps, until the activity probabilities settle or the estimate diverges.

    ``signal`` returns the scheme's estimate of Y without noise, where that is not the pilots times the channels.
    """
    N = len(model.mean)
    beliefs = Beliefs(np.full(N, logit(rate)), rate * model.mean, rate, 0)
    with np.errstate(all="ignore"):  # divergence is detected, and reported
        while beliefs.iterations < iterations and not beliefs.settled:
            count = beliefs.iterations + 1
            try:
                outputs = scheme.decouple()
                posterior = scheme.denoise(outputs, rate)
                if not (np.isfinite(posterior.log_odds).all() and np.isfinite(posterior.channels.sum())):
                    raise FloatingPointError
                scheme.update(outputs, posterior)
            except (np.linalg.LinAlgError, FloatingPointError):
                return replace(beliefs, iterations=count, diverged=True)
            on = expit(posterior.log_odds)
            settled = np.abs(on - expit(beliefs.log_odds)).max() < SETTLED and count > 4 and scheme.steady
            rate = float(on.sum() + 1) / (N + 2) if learn_rate else rate
            beliefs = Beliefs(posterior.log_odds, posterior.channels, rate, count, settled=bool(settled))
        # An estimate that explains Y far worse than X = 0 does has diverged, even if it is still finite.
        residual = model.received - (signal() if signal else model.pilots @ beliefs.channels)
        left, whole = energy(residual.ravel()), energy(model.received.ravel())
    return replace(beliefs, diverged=not left <= 4 * (whole + model.received.size * model.noise_variance))


def pilot_norms(pilots: Complex) -> Real:
    """Return ‖s_n‖, (N,)."""
    return np.sqrt(energy(pilots.T))


def signature_norms(pool: Pool) -> Real:
    """Return the root mean square of the norms of each device's signatures, (N,)."""
    if pool.signatures is None:
        return pilot_norms(pool.pilots)
    norms: Real = np.sqrt((np.abs(pool.signatures) ** 2).sum(0).mean(1))
    return norms


def with_unit_pilots(model: Model, norm: Real | None = None) -> Model:
    """Move each pilot's norm, or the given one, into its channel, which leaves the likelihood as it is."""
    norm = pilot_norms(model.pilots) if norm is None else norm
    if np.abs(norm - 1).max() < 1e-15:
        return model
    return replace(
        model,
        pilots=model.pilots / norm,
        mean=model.mean * norm[:, None],
        isotropic=model.isotropic * norm**2,
        factors=model.factors * norm[model.structured, None, None],
    )
