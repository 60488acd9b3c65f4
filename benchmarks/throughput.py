#!/usr/bin/env python3
"""Trials a second on two Ray workers, against two plain processes, after start-up. Keep the machine idle."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import mmpgd
from mmpgd.results.writer import Writer
from mmpgd.runner import driver
from mmpgd.runner.plan import Plan
from mmpgd.sweep.trial import run_trial
from mmpgd.system.signals import StopRequest

TRIALS, ROUNDS = 100, 3
SWEEP = mmpgd.Sweep(name="default", trials=TRIALS)


def plain(trials: range) -> None:
    for trial in trials:
        run_trial(SWEEP.points[0], trial, SWEEP.entries())


def main() -> None:
    rates: dict[str, list[float]] = {"plain": [], "ray": []}
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(2) as pool,
        StopRequest() as stop,
        driver._executor(Plan([SWEEP]), driver.Placement(workers=2), stop) as executor,
    ):
        contestants = {
            "plain": lambda: pool.map(plain, [range(0, TRIALS, 2), range(1, TRIALS, 2)], 1),
            "ray": lambda: driver._drive(Plan([SWEEP]), executor, Writer(Path(folder)), stop, driver.Tally()),
        }
        for _ in range(1 + ROUNDS):  # they take turns, and the first round is start-up
            for name, contestant in contestants.items():
                start = time.perf_counter()
                contestant()
                rates[name].append(TRIALS / (time.perf_counter() - start))
    for name, measured in rates.items():
        print(name, " ".join(f"{rate:.1f}" for rate in measured[1:]), "trials a second")
    print(f"Ray reaches {sum(rates['ray'][1:]) / sum(rates['plain'][1:]):.0%} of the plain processes' rate.")


if __name__ == "__main__":
    main()
