"""The ``Detection`` of ``amp-robust`` and ``amp-online``, with a status that says what was learnt."""

import math
from dataclasses import replace

import numpy as np

from mmpgd.detectors.amp_map import AmpMap
from mmpgd.detectors.message_passing.first_powers import first_powers
from mmpgd.detectors.message_passing.images import without_certain_images
from mmpgd.detectors.message_passing.impulses import Impulses
from mmpgd.detectors.message_passing.single_pass import Pass
from mmpgd.detectors.message_passing.slot import Slot, Units
from mmpgd.problem import Detection, Problem


def answer(problem: Problem, units: Units, slot: Slot, last: Pass) -> Detection:
    """Return the last pass's scores, and its channels in the units of the problem."""
    beliefs, sends_one = last.beliefs, problem.pool.sends == "one"
    if beliefs.diverged:
        return _by_amp_map(problem, units, slot, last)
    ending = "converged" if beliefs.settled else "iteration-limit"
    return Detection(
        without_certain_images(last) if slot.count is None else beliefs.log_odds,
        iterations=beliefs.iterations,
        converged=beliefs.settled,
        status=", ".join([ending, *(f"{name}={value:g}" for name, value in _learnt(slot, last).items())]),
        threshold=0.0,
        channels=(beliefs.channels / units.scale[:, None]).reshape(problem.channel_shape) if sends_one else None,
        signature=last.scheme.candidates.signature if sends_one and problem.pool.signatures is not None else None,
    )


def _learnt(slot: Slot, last: Pass) -> dict[str, float]:
    """A Gaussian's width is given as that of the uniform error with the same variance."""
    scheme, mixture = last.scheme, last.scheme.mixture
    mismatch, noise = mixture.learning.mismatch, scheme.noise_variance
    always = {
        "phase_error_deg": round(mismatch.phase_deg),
        "angle_error_deg": round(math.sqrt(3) * mismatch.value("angle"), 1),
        "moved_share": last.moved,
        "gain_error_db": round(math.sqrt(3) * mismatch.value("gain"), 1),
        "noise_error_db": round(10 * math.log10(slot.noise_variance / noise), 1) + 0.0,
    }
    blocks = len(scheme.subcarriers[0])
    found = {
        "wrong_share": last.wrong_share,
        "misfit": mixture.misfit,
        "access_points": blocks * (blocks > 1),
    }
    found |= _impulse_fields(scheme.impulses, noise)
    return always | {name: value for name, value in found.items() if value} | last.interference.fields(noise)


def _impulse_fields(impulses: list[Impulses], noise_variance: float) -> dict[str, float]:
    """Describe the impulses: how many symbols and samples were hit, and their mean strength."""
    symbols = sum(int(np.count_nonzero(one.symbol_noise)) for one in impulses)
    samples = sum(one.samples for one in impulses)
    power = sum(one.symbol_noise.sum() + one.samples * one.power for one in impulses) / max(symbols + samples, 1)
    strength = round(10 * math.log10(1 + power / noise_variance))
    return {"impulse_symbols": symbols, "impulse_samples": samples, "impulse_db": strength}


def _by_amp_map(problem: Problem, units: Units, slot: Slot, last: Pass) -> Detection:
    """Run ``amp-map`` with each mean as one more factor, which makes its phase and size unknown."""
    pool = problem.pool
    if pool.mean is not None:
        parts = [part for part in (pool.factors, pool.mean[..., None]) if part is not None]
        pool = replace(pool, mean=None, factors=np.concatenate(parts, axis=2))
    if not pool.channel_power.any():
        powers = first_powers(slot, last.interference).sum(1) + slot.noise_variance
        pool = replace(pool, isotropic=powers / units.scale**2)
    found = AmpMap().detect(replace(problem, pool=pool))
    rounds = last.beliefs.iterations + found.iterations
    return replace(found, iterations=rounds, status=f"fallback to amp-map ({found.status})")
