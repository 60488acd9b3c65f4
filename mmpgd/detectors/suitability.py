"""Warnings that observations are outside the ``Limits`` of a built-in detector, or have parts that it ignores.

The problems are those of one file, with unit-norm pilots. Each check uses all of them together and allows for chance,
so that a file without faults gives no warning.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mmpgd.detectors import DETECTORS
from mmpgd.detectors.base import Limits
from mmpgd.detectors.inputs import Input, holds
from mmpgd.likelihood.blocks import by_subcarrier
from mmpgd.numerics.arrays import Indices, energy
from mmpgd.problem import Pool, Problem

MISMATCH = 10**0.5
"""The factor by which a power may differ from the file's account of it."""
DEVIATIONS = 4
BETTER = "Try --detector amp-robust"


def warnings(name: str, problems: Sequence[Problem], declared: Sequence[Indices]) -> Iterator[str]:
    """Yield the text of each warning, given a detector's name and the devices that it declared in each problem.

    Nothing is known of a user's detector, so it gets only the warnings that hold for all.
    """
    pool, limits = problems[0].pool, DETECTORS[name].limits if name in DETECTORS else Limits()
    if name in DETECTORS and (ignored := _ignored_part(name, problems[0])):
        yield ignored
        return  # the other warnings would only be its consequences
    subcarriers, problems = pool.subcarriers, [by_subcarrier(problem)[0] for problem in problems]
    pool = problems[0].pool  # the signs below are looked for on the first subcarrier
    powers = pool.channel_power[pool.channel_power > 0]
    spread = 10 * math.log10(powers.max() / powers.min()) if len(powers) else 0
    if spread > limits.power_range_db + 0.01:
        yield (
            f"the devices' powers span {spread:.0f} dB, and beyond {limits.power_range_db} dB {name} misses weak"
            f" devices that others find. {BETTER}, or cwo."
        )
    count, L = max(map(len, declared)), len(pool.pilots)
    could_do_better = len(powers) or not limits.best_without_statistics
    if could_do_better and count > limits.active_per_symbol * L * subcarriers:
        better = BETTER if len(powers) else "Try --detector cwo"
        yield f"{count} active devices are too many for {name} with {L * subcarriers} pilot symbols. {better}."
    if limits.trusts_statistics and len(powers):
        if level := _power_mismatch(pool, problems):
            yield (
                f"the received power is {level} than the channel statistics, K and the noise variance allow, and {name}"
                f" takes them as exact. Check their units. {BETTER}, or cwo."
            )
        elif _means_are_absent(pool, problems):
            yield (
                f"the channels' means do not show in the signal, and {name} takes them as exact. Their phases may be"
                f" stale, or they may be conjugated. {BETTER}, or cwo."
            )
    if excess := _unexplained_db(problems, declared):
        yield (
            f"what the declared devices leave unexplained has {excess:.0f} dB more power than the noise. Devices are"
            " missed, K or the noise variance is too small, or the noise has impulses."
            + f" {BETTER}."
            * (name != "amp-robust")
        )


def _ignored_part(name: str, problem: Problem) -> str | None:
    """Warn of a part of the model without which a built-in detector solves another problem."""
    pool = problem.pool
    signs = {
        Input.SIGNATURES: f"each device has {pool.n_signatures} signatures, but {name} sees only its pilot",
        Input.LINK_GAINS: f"{name} ignores the link gains, and takes all access points as one array",
        Input.SUBCARRIERS: f"{name} runs on each of the {pool.subcarriers} subcarriers alone, and adds its scores",
    }
    if pool.link_gains is not None and not np.ptp(pool.link_gains):
        del signs[Input.LINK_GAINS]
    for part, sign in signs.items():
        if part not in DETECTORS[name].uses and holds(problem, part):
            peers = [other for other, kind in DETECTORS.items() if part in kind.uses and kind.look.group != "Ours"]
            return f"{sign}. {', or '.join([BETTER, *peers])}."
    return None


def _power_mismatch(pool: Pool, problems: Sequence[Problem]) -> str | None:
    """Compare the energy per antenna with that of the K weakest and the K strongest devices, and the noise."""
    powers, (L, M) = np.sort(pool.channel_power), problems[0].received.shape
    counts = [problem.n_active for problem in problems]
    total = sum(float(energy(problem.received).sum()) for problem in problems) / M
    noises = np.array([L * problem.noise_variance for problem in problems])
    tolerance = DEVIATIONS * np.linalg.norm(noises) / math.sqrt(L * M)
    factor = MISMATCH if sum(count or 0 for count in counts) >= 10 else MISMATCH**4  # a few channels can all fade
    if total < sum(powers[: count or 0].sum() for count in counts) / factor + noises.sum() / 2 - tolerance:
        return "far lower"
    if total > sum(powers[::-1][:count].sum() for count in counts) * factor + noises.sum() + tolerance:
        return "far higher"
    return None


def _means_are_absent(pool: Pool, problems: Sequence[Problem]) -> bool:
    """Correlate Y with every s_n h̄_n^T. The sum has the mean Σ |h̄_n|² over the active, whoever they are."""
    if pool.mean is None:
        return False
    strengths = energy(pool.mean)
    fading = strengths * (0 if pool.isotropic is None else pool.isotropic)  # h̄^H R h̄
    if pool.factors is not None:
        fading = fading + energy(np.einsum("nm,nmr->nr", pool.mean.conj(), pool.factors))
    strengths, fading = np.sort(strengths), np.sort(fading)
    found = expected = variance = 0.0
    for problem in problems:
        if problem.n_active:
            beams = problem.received @ pool.mean.conj().T
            found += float(np.vdot(pool.pilots, beams).real)
            variance += float(energy(beams).sum()) / (2 * len(beams))  # as for pilots that are independent of Y
            variance += float(fading[-problem.n_active :].sum()) / 2
            expected += float(strengths[: problem.n_active].sum())
    return found < min(expected - DEVIATIONS * math.sqrt(variance), 0.7 * expected)


def _unexplained_db(problems: Sequence[Problem], declared: Sequence[Indices]) -> float | None:
    """Outside the span of the active devices' signatures there is only noise."""
    left = dimensions = 0.0
    for problem, found in zip(problems, declared, strict=True):
        (L, M), pool = problem.received.shape, problem.pool
        columns = pool.pilots[:, found] if pool.signatures is None else pool.signatures[:, found].reshape(L, -1)
        if columns.shape[1] < L:
            basis = np.linalg.qr(columns).Q
            outside = problem.received - basis @ (basis.conj().T @ problem.received)
            left += float(energy(outside).sum()) / problem.noise_variance
            dimensions += (L - columns.shape[1]) * M
    return 10 * math.log10(left / dimensions) if left > MISMATCH * dimensions + DEVIATIONS**2 else None
