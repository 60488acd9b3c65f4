#!/usr/bin/env python3
"""amp-robust beside CWO in a small cell in which one thing is not as they are told. The tests combine the effects."""

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

import mmpgd
from mmpgd.numerics.arrays import Complex, Mask, Real
from mmpgd.report.tables import markdown_table

N, K, M, L = 60, 8, 24, 16
CELL = mmpgd.Scenario(
    n_devices=N, n_active=K, n_antennas=M, pilot_length=L, rician_db=5, snr_db=3, scatterers="per-device"
)
ANTENNAS, SYMBOLS = np.arange(M), np.arange(L)[:, None]
SURE = np.log(99)
"""The log-odds of the probability 0.99."""

Value = TypeVar("Value")
Changes = Mapping[str, Callable[[Value, Generator], Value]]


def amplitudes(random: Generator, low_db: float, high_db: float, *shape: int) -> Real:
    return np.asarray(10 ** (random.uniform(low_db, high_db, shape) / 20))


def gaussian(random: Generator, *shape: int) -> Complex:
    return np.asarray(random.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5)


def one_strong_device(channels: Complex, random: Generator) -> Complex:
    strong = np.arange(N) == np.abs(channels[:, 0]).argmax()
    return channels * np.where(strong, amplitudes(random, 20, 60), 1)[:, None]


CHANNELS: Changes[Complex] = {
    "one strong device": one_strong_device,
    "spread powers": lambda X, random: X * amplitudes(random, 0, 50, N, 1),
    "some have moved": lambda X, random: X * np.exp(2j * np.outer(random.random(N) < 0.4, ANTENNAS)),
    "calibration": lambda X, random: X * np.exp(7j * random.random(M)) * amplitudes(random, -2, 2, M),
    "visibility": lambda X, random: X * 2**0.5 * (random.integers(0, 2, (N, 1)) == ANTENNAS // (M // 2)),
}
PILOTS: Changes[Complex] = {"doppler": lambda S, random: S * np.exp(1j * SYMBOLS / L * random.uniform(-0.6, 0.6, N))}
RECEIVED: Changes[Complex] = {
    "interferer": lambda Y, random: Y + amplitudes(random, 10, 50) * gaussian(random, L, 1) @ gaussian(random, 1, M),
    "tone": lambda Y, random: Y + amplitudes(random, 10, 40) * np.exp(7j * random.random() * SYMBOLS),
    "noisy antennas": lambda Y, random: Y + (ANTENNAS % 8 == 0) * amplitudes(random, 10, 20) * gaussian(random, L, M),
    "dead antennas": lambda Y, random: Y * (ANTENNAS % 4 > 0),
    "impulses": lambda Y, random: Y + (random.random((L, M)) < 0.01) * 30 * gaussian(random, L, M),
}
TOLD: Changes[mmpgd.Problem] = {
    "no statistics": lambda problem, random: replace(problem, pool=mmpgd.Pool(pilots=problem.pool.pilots)),
    "no K": lambda problem, random: replace(problem, n_active=None),
    "wrong noise": lambda problem, random: replace(
        problem, noise_variance=problem.noise_variance * float(amplitudes(random, -30, 6))
    ),
}
EFFECTS = [*CHANNELS, *PILOTS, *RECEIVED, *TOLD]


def changed(value: Value, changes: Changes[Value], effects: Collection[str], random: Generator) -> Value:
    for name in sorted(set(effects) & set(changes)):
        value = changes[name](value, random)
    return value


def trials(
    effects: Collection[str], count: int, seed: int, cell: mmpgd.Scenario = CELL
) -> Iterator[tuple[mmpgd.Problem, Mask]]:
    """Yield problems with these effects, and who is active."""
    for trial in range(count):
        drawn, random = cell.draw(seed=seed, trial=trial), np.random.default_rng([seed, trial])
        assert drawn.channels is not None
        problem, pilots = drawn.problem, drawn.problem.pool.pilots
        noise = problem.received - pilots @ drawn.channels
        signal = changed(pilots, PILOTS, effects, random) @ changed(drawn.channels, CHANNELS, effects, random)
        received = changed(signal + noise, RECEIVED, effects, random)
        yield changed(replace(problem, received=received), TOLD, effects, random), drawn.active


def missed(found: mmpgd.Detection, active: Mask) -> int:
    return int(active.sum() - active[found.top(int(active.sum()))].sum())


def row(effects: Collection[str], count: int) -> list[str]:
    totals = np.zeros(4, dtype=int)
    for problem, active in trials(effects, count, seed=0):
        cwo, own = (mmpgd.detector(name).detect(problem) for name in ("cwo", "amp-robust"))
        totals += (
            missed(cwo, active),
            missed(own, active),
            ((own.scores > SURE) & ~active).sum(),
            (own.scores > SURE).sum(),
        )
    rates = [f"{misses / (K * count):.3f}" for misses in totals[:2]]
    return [", ".join(effects) or "nothing", *rates, f"{totals[2]} of {totals[3]}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    count = parser.parse_args().trials
    cases = [[], *([effect] for effect in EFFECTS), ["spread powers", "no statistics"], ["doppler", "no K"]]
    header = ["What is not as told", "P_MD of `cwo`", "P_MD of `amp-robust`", "Inactive among its devices above 0.99"]
    print(markdown_table(header, [row(effects, count) for effects in cases]))
