#!/usr/bin/env python3
"""Trials a second on two Ray workers, against two plain processes, after start-up. Keep the machine idle."""

import argparse
import multiprocessing
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import mmpgd
from mmpgd.results.writer import Writer
from mmpgd.runner.driving import Tally, drive
from mmpgd.runner.placement import Placement
from mmpgd.runner.plan import Plan
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.worker_check import WorkerCheck
from mmpgd.runner.workers import Workers
from mmpgd.sweep.run import Run
from mmpgd.sweep.trial import run_trial
from mmpgd.system.signals import StopRequest

ROUNDS = 3
SWEEP = mmpgd.Sweep(name="default")


def plain(trials: range) -> None:
    for trial in trials:
        run_trial(SWEEP.points[0], trial, SWEEP.entries())


def main(trials: int) -> None:
    sweep = replace(SWEEP, trials=trials)
    rates: dict[str, list[float]] = {"plain": [], "ray": []}
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(2) as pool,
        StopRequest() as stop,
        Workers(Placement(workers=2), stop) as workers,
        workers.executor(Plan([Run.of(sweep)])) as executor,
    ):

        def in_processes() -> None:
            pool.map(plain, [range(0, trials, 2), range(1, trials, 2)], 1)

        def on_ray() -> None:
            plan = Plan([Run.of(sweep)])
            check = WorkerCheck(Recomputer(stop, lambda entry: entry, None), draws_apart=False)  # nothing is compared
            check.take(plan, [])
            drive(plan, executor, Writer(Path(folder)), stop, Tally(), check, set())

        for _ in range(1 + ROUNDS):  # they take turns, and the first round is start-up
            for name, contestant in (("plain", in_processes), ("ray", on_ray)):
                start = time.perf_counter()
                contestant()
                rates[name].append(trials / (time.perf_counter() - start))
    for name, measured in rates.items():
        print(name, " ".join(f"{rate:.1f}" for rate in measured[1:]), "trials a second")
    print(f"Ray reaches {sum(rates['ray'][1:]) / sum(rates['plain'][1:]):.0%} of the plain processes' rate.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="trials a round")
    main(parser.parse_args().trials)
