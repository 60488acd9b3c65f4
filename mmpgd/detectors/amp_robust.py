"""Detection that learns how wrong the stored statistics are. It is this project's own; see docs/amp-robust.md.

The model is Y = Σ α_n s_n h_n^T + W of shape (L, M), where s_n may be any of a device's signatures, and W may have
impulses. The channel h_n differs from its stored statistics in phase, angle, scatterers and gain, as
``message_passing/mismatch_prior.py`` describes. Expectation propagation estimates the score

    log p(α_n = 1 | Y) − log p(α_n = 0 | Y),

and learns the size of each kind of mismatch from the same Y. A round takes O(N Q L (L + M)) operations.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mmpgd.detectors.amp_map import AmpMap
from mmpgd.detectors.base import ACTIVITY_GUESS, BuiltIn, Look, known_rate, signatures_of
from mmpgd.detectors.cwo import Cwo
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.loop import Beliefs, pass_messages, signature_norms, with_unit_pilots
from mmpgd.detectors.message_passing.mismatch_grid import MOST_RAMPS, Mismatch
from mmpgd.detectors.message_passing.mismatch_learning import WIDE_START, MismatchEp
from mmpgd.detectors.message_passing.moved_scatterers import with_moved_scatterers
from mmpgd.likelihood.model import Model
from mmpgd.problem import Detection, Pool, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields

LEAST_MOVED_FRACTION = 0.1
"""If at least this fraction of the scattered power has moved, the scatterers' new directions are looked for."""


@dataclass(frozen=True, kw_only=True)
class AmpRobust(BuiltIn):
    """Message passing that learns the stored statistics' errors from Y. Works for any pool, and without K.

    An active device's channel is h = u exp(jφ) h_δ + CN(0, u² R), with a wrong gain u, a wrong phase φ, a line of
    sight h_δ from a wrong angle, and a covariance R of which a part has moved. Expectation propagation estimates
    P(α_n = 1 | Y) and the size of each error. The method is this project's own, and docs/amp-robust.md describes it.

    It uses the pool's signatures and link gains, names each device's likeliest signature, and finds impulses in the
    noise. The score is a device's log-odds, and the threshold 0. The status gives what was learnt, in the terms of the
    scenario's fields, and starts with ``fallback`` where message passing diverged and ``amp-map`` answered instead.

    Args:
        iterations: the most rounds of each of its one or two passes.
        damping: the fraction of each update that is taken.
        use_n_active: use K, or the activity rate, where the problem has it. Otherwise learn the rate.

    Examples:
        >>> from mmpgd import Scenario
        >>> drawn = Scenario(phase_error_deg=180, snr_db=5).draw(seed=1)
        >>> found = AmpRobust().detect(drawn.problem)
        >>> bool(drawn.active[found.decide()].all()), found.status.split(", ")[:2]
        (True, ['converged', 'phase_error_deg=180'])
    """

    name: ClassVar[str] = "amp-robust"
    look: ClassVar[Look] = Look("AMP-Robust", "#e6550d", "v", "--", group="Ours", bold=True)
    uses: ClassVar[Input] = Input.NOISE | Input.K | Input.STATISTICS | Input.SIGNATURES | Input.LINK_GAINS
    revision: ClassVar[int] = 2
    iterations: int = 40
    damping: float = 0.6
    use_n_active: bool = True

    def __post_init__(self) -> None:
        set_fields(
            self,
            iterations=as_count("iterations", self.iterations),
            damping=as_number("damping", self.damping, 0.01, 1),
            use_n_active=as_flag("use_n_active", self.use_n_active),
        )

    def working_entries(self, sizes: Sizes) -> int:
        N, M, r = sizes.n_devices, sizes.n_antennas, sizes.rank
        ramps = 2 * min(M // 4, MOST_RAMPS) + 1
        rows = N * sizes.signatures * (10 * M + 6 * sizes.pilot_length + ramps * (r + 8) * sizes.access_points + r * r)
        return rows + 20 * sizes.access_points * sizes.pilot_length**2 + 3 * sizes.structured * r * (M + ramps)

    def _solve(self, problem: Problem) -> Detection:
        problem = problem if self.use_n_active else replace(problem, n_active=None, activity_rate=None)
        start = WIDE_START
        if not problem.pool.channel_power.any():
            problem, start = _with_guessed_power(problem), replace(WIDE_START, gain=5)
        model = with_unit_pilots(Model.of(problem), norms := signature_norms(problem.pool))
        scheme, beliefs = self._pass(model, problem, start)
        if beliefs.diverged:
            return self._fall_back(problem, beliefs.iterations)
        moved, rounds = scheme.mismatch.value("moved"), beliefs.iterations
        has_moved = moved >= LEAST_MOVED_FRACTION and len(scheme.all_sites) == 1
        if (
            has_moved
            and (corrected := with_moved_scatterers(model, scheme.observed(), beliefs.log_odds > 0, moved)) is not None
        ):
            second = self._pass(corrected, problem, start)
            rounds += second[1].iterations
            scheme, beliefs = (scheme, beliefs) if second[1].diverged else second
        mismatch = scheme.mismatch
        learnt = {  # a Gaussian's width is given as that of the uniform error with the same variance
            "phase_error_deg": round(mismatch.phase_deg),
            "angle_error_deg": round(math.sqrt(3) * mismatch.value("angle"), 1),
            "moved_share": moved,
            "gain_error_db": round(math.sqrt(3) * mismatch.value("gain"), 1),
            "noise_error_db": round(10 * math.log10(problem.noise_variance / scheme.sites.noise_variance), 1) + 0.0,
        } | _impulse_fields(scheme.impulses, scheme.sites.noise_variance)
        sends_one = problem.pool.sends == "one"
        ending = "converged" if beliefs.settled else "iteration-limit"
        return Detection(
            beliefs.log_odds,
            iterations=rounds,
            converged=beliefs.settled,
            status=", ".join([ending, *(f"{name}={value:g}" for name, value in learnt.items())]),
            threshold=0.0,
            channels=beliefs.channels / norms[:, None] if sends_one else None,
            signature=scheme.candidates.signature if sends_one and problem.pool.signatures is not None else None,
        )

    def _pass(self, model: Model, problem: Problem, start: Mismatch) -> tuple[MismatchEp, Beliefs]:
        known = known_rate(problem)
        rate = known or ACTIVITY_GUESS
        pool = problem.pool
        scheme = MismatchEp(
            model,
            rate=rate,
            count=problem.n_active,
            damping=self.damping,
            start=start,
            candidates=Candidates(signatures_of(pool) / signature_norms(pool)[:, None], pool.sends),
            link_gains=pool.link_gains,
        )
        return scheme, pass_messages(
            model, scheme, rate=rate, learn_rate=known is None, iterations=self.iterations, signal=scheme.signal
        )

    def _fall_back(self, problem: Problem, rounds: int) -> Detection:
        """Run ``amp-map`` with each mean as one more factor, which makes its phase and size unknown."""
        pool = problem.pool
        if pool.mean is not None:
            parts = [part for part in (pool.factors, pool.mean[..., None]) if part is not None]
            pool = replace(pool, mean=None, factors=np.concatenate(parts, axis=2))
        found = AmpMap().detect(replace(problem, pool=pool))
        return replace(found, iterations=rounds + found.iterations, status=f"fallback to amp-map ({found.status})")


def _impulse_fields(impulses: Impulses, noise_variance: float) -> dict[str, float]:
    """Describe the impulses for the status: how many symbols and samples were hit, and their mean strength."""
    symbols, samples = np.count_nonzero(impulses.symbol_noise), impulses.samples
    if symbols + samples == 0:
        return {}
    power = (impulses.symbol_noise.sum() + samples * impulses.power) / (symbols + samples)
    counts = {"impulse_symbols": float(symbols), "impulse_samples": float(samples)}
    return {name: count for name, count in counts.items() if count} | {
        "impulse_db": round(10 * math.log10(1 + power / noise_variance))
    }


def _with_guessed_power(problem: Problem) -> Problem:
    """Give a pool without statistics Rayleigh fading, at the geometric mean of the strongest powers that CWO finds."""
    pool, (L, N, Q) = problem.pool, signatures_of(problem.pool).shape
    every = Pool(pilots=signatures_of(pool).reshape(L, -1))
    powers = Cwo(sweeps=15).detect(replace(problem, pool=every)).scores.reshape(N, Q).sum(1)
    powers = np.sort(powers if pool.sends == "one" else powers / Q)[::-1]
    strongest = powers[: max(1, round((known_rate(problem) or ACTIVITY_GUESS) * N))]
    noise = problem.noise_variance / np.mean(signature_norms(pool) ** 2)
    power = np.exp(np.average(np.log(np.maximum(strongest, noise / 4)), weights=np.log1p(strongest / noise) + 1e-9))
    return replace(problem, pool=replace(pool, mean=None, factors=None, isotropic=np.full(N, power)))
