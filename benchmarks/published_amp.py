"""The time of gmmv-amp and amp-si at their papers' sizes, beside their formulas in plain NumPy.

The tests hold the detectors' outputs against the same plain functions.
"""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.special import expit, logit
from scipy.stats import norm

import mmpgd
from mmpgd.numerics.native import one_thread

REPEATS = 5


def plain_gmmv_amp(S: Any, Y: Any, weight: float = 1) -> tuple[Any, Any, int]:
    """Return λ, X (P, N, M) and the number of rounds, from the pilots (P, L, N) and Y (P, L, M)."""
    (P, L, N), M, S2, SH = S.shape, Y.shape[2], abs(S) ** 2, S.conj().mT
    power = np.sum(abs(Y) ** 2, 1, keepdims=True)
    noise = power / (101 * L)
    tau, mu = (power - L * noise) / S2.sum((1, 2), keepdims=True), 0
    c = np.linspace(0, 10, 1024)[1:]
    f = (1 + c**2) * norm.cdf(-c) - c * norm.pdf(c)
    lam = L / N * np.max((1 - 2 * f * N / L) / (1 + c**2 - 2 * f))
    x, v, V, Z, rounds, settled = np.zeros((P, N, M), complex), tau * np.ones((P, N, M)), 1, Y, 0, False
    while rounds < 200 and not settled:
        new_V = 0.3 * V + 0.7 * S2 @ v
        Z, V = 0.3 * Z + 0.7 * (S @ x - new_V * (Y - Z) / (noise + V)), new_V
        D = 1 / (S2.mT @ (1 / (noise + V)))
        C = x + D * (SH @ ((Y - Z) / (noise + V)))
        ratio = weight * (np.log(D / (D + tau)) + abs(C) ** 2 / D - abs(C - mu) ** 2 / (D + tau))
        pi, A, B = lam / (lam + (1 - lam) * np.exp(-ratio)), (tau * C + mu * D) / (D + tau), tau * D / (D + tau)
        before, x = x, pi * A
        v = pi * (abs(A) ** 2 + B) - abs(x) ** 2
        mu = x.sum(1, keepdims=True) / pi.sum(1, keepdims=True)
        tau = np.sum(pi * (abs(mu - A) ** 2 + B), 1, keepdims=True) / pi.sum(1, keepdims=True)
        k = 1 + V / noise
        noise, lam = np.mean(abs(Y - Z) ** 2 / k**2 + V / k, 1, keepdims=True), pi.mean((0, 2), keepdims=True)
        rounds, settled = rounds + 1, bool(np.linalg.norm(x - before) < 1e-5 * np.linalg.norm(before))
    return lam.ravel(), x, rounds


def plain_amp_si(S: Any, g: Any, slots: Iterable[Any], rate: float, stay: float) -> list[tuple[Any, Any]]:
    """Return the log-odds and X of each slot."""
    (L, N), SH, start, prior, answers = S.shape, S.conj().T, rate * (1 - stay) / (1 - rate), logit(rate), []

    def ratio(R: Any, t: float) -> Any:
        return np.sum(abs(R) ** 2, 1) * (1 / t - 1 / (g + t)) - R.shape[1] * np.log1p(g / t)

    for Y in slots:
        X, Z = np.zeros((N, Y.shape[1]), complex), Y
        for damping in [1] + [0.95] * 59:
            t, R = np.mean(abs(Z) ** 2), SH @ Z + X
            a, p = g / (g + t), expit(prior + ratio(R, t))
            J = np.mean(a * p) * np.eye(Y.shape[1]) + (R.conj().T * (a**2 * p * (1 - p) / t)) @ R / N
            X = damping * (a * p)[:, None] * R + (1 - damping) * X
            Z = Y - S @ X + N / L * Z @ J
        last = ratio(SH @ Z + X, t)
        answers.append((prior + last, X))
        stays, starts = (np.logaddexp(np.log(chance) + last, np.log1p(-chance)) for chance in (stay, start))
        prior = logit(rate) + stays - starts
    return answers


def compare(title: str, ours: Callable[[], object], plain: Callable[[], object]) -> None:
    """Print the least CPU time of each, which are called in turn."""
    times = np.zeros((REPEATS, 2))
    for repeat, which in np.ndindex(REPEATS, 2):
        start = time.process_time()
        (ours, plain)[which]()
        times[repeat, which] = time.process_time() - start
    own, other = 1000 * times.min(0)
    print(f"{title:<34} {own:7.1f} ms, plain NumPy {other:7.1f} ms, {other / own:.1f} times as fast")


def time_gmmv_amp(P: int) -> None:
    scenario = mmpgd.experiment("ofdm-paper").with_values({"n_subcarriers": [P], "pilot_length": [30]}).points[0]
    problem, detector = scenario.draw(0).problem, mmpgd.detector("gmmv-amp")
    S, Y = (np.stack(np.split(array, P)) for array in (problem.pool.pilots, problem.received))
    compare(f"gmmv-amp, P = {P}, L = 30", lambda: detector.detect(problem), lambda: plain_gmmv_amp(S, Y))


def time_amp_si() -> None:
    problem = mmpgd.experiment("markov-paper").points[-1].draw(0).problem
    S, g, detector = problem.pool.pilots, problem.pool.isotropic, mmpgd.detector("amp-si")
    compare(
        "amp-si, one slot", lambda: detector.detect(problem), lambda: plain_amp_si(S, g, [problem.received], 0.1, 0.55)
    )


if __name__ == "__main__":
    with one_thread():
        for subcarriers in (1, 4, 16):
            time_gmmv_amp(subcarriers)
        time_amp_si()
