"""State evolution: what ``mmv-amp`` achieves as N, K and L grow in proportion (Liu and Yu, arXiv 1706.06438).

For Gaussian pilots and Rayleigh fading, each matched-filter output becomes r = x + CN(0, τ² I), of shape (M,). The
effective noise τ² is the fixed point of

    τ² ← σ² + (N / L) E‖x − E[x | r]‖² / M.

‖r‖² then has a gamma distribution under both hypotheses, so the error rates are incomplete gamma functions.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammainc, gammaincc, logit

from mmpgd.numerics.arrays import Real
from mmpgd.problem import Sizes

ENOUGH = 2000
"""So many rounds reach the fixed point."""
_NODES = np.linspace(-25, 25, 401)
_WEIGHTS = expit(_NODES) * expit(-_NODES) * (_NODES[1] - _NODES[0])
"""The trapezoidal rule for the logistic distribution."""


def effective_noise(sizes: Sizes, gains: Real, rounds: int = ENOUGH) -> float:
    """Return τ² / σ² after some rounds, for equally likely gains β / σ². It falls to a fixed point from X = 0.

        τ² ← σ² + (N / L) E[ε β τ² / (β + τ²) + φ (1 − φ) |r|² β² / ((β + τ²)² M)]

    Over both states, E[φ (1 − φ) |r|²] = ε M (β + τ²) E[1 − φ(x)], with x ~ Gamma(M + 1) of scale β + τ².
    And 1 − φ(x) is the probability that a logistic variable exceeds the log-odds at x, so this is a mean of
    incomplete gamma functions.
    """
    M, load, rate = sizes.n_antennas, sizes.n_active / sizes.pilot_length, sizes.n_active / sizes.n_devices
    noise = 1 + load * float(gains.mean())
    for _ in range(min(rounds, ENOUGH)):
        snr = (gains / noise)[:, None]
        missed = gammainc(M + 1, np.maximum(M * np.log1p(snr) - logit(rate) + _NODES, 0) / snr) @ _WEIGHTS
        noise, before = 1 + load * float(np.mean(gains * (noise + gains * missed) / (gains + noise))), noise
        if abs(noise - before) < 1e-7 * noise:
            break
    return noise


def predict(sizes: Sizes, gains: Real, rounds: int = ENOUGH) -> dict[str, float]:
    """Return summary columns after some rounds, for Gaussian pilots and equally likely gains β / σ².

    The last round's scores have the noise that it starts with, and its estimate's error is what it leaves.

    Examples:
        >>> sizes = Sizes(n_devices=8000, n_active=400, n_antennas=16, pilot_length=800)
        >>> round(predict(sizes, np.ones(1))["threshold_p_md"], 4)
        0.1586
    """
    M, rate = sizes.n_antennas, sizes.n_active / sizes.n_devices
    if not 0 < rate < 1:
        return {}
    snr, noise = gains / effective_noise(sizes, gains, rounds - 1), effective_noise(sizes, gains, rounds)

    def errors(threshold: float) -> tuple[float, float]:
        """Return P_MD and P_FA of a threshold on the log-likelihood ratio."""
        x = np.maximum(threshold + M * np.log1p(snr), 0) / snr
        return float(gammainc(M, x).mean()), float(gammaincc(M, x * (1 + snr)).mean())

    def balanced(weight: float) -> float:
        """Return P_MD where it is this many times P_FA."""
        span = M * float(np.log1p(snr.max())) + 50
        return errors(brentq(lambda t: np.dot(errors(t), (1, -weight)), -span, span))[0]

    (p_md, p_fa), top = errors(0), balanced((1 - rate) / rate)
    return {
        "p_md": top,
        "p_fa": top * rate / (1 - rate),
        "p_equal": balanced(1),
        "threshold_p_md": p_md,
        "threshold_p_fa": p_fa,
        "p_error": rate * p_md + (1 - rate) * p_fa,
        "nmse_db": float(10 * np.log10((noise - 1) * sizes.pilot_length / (sizes.n_active * gains.mean()))),
    }
