#!/usr/bin/env python3
"""The time of ``make run``'s command, and of that command with nothing to compute, against another checkout.

    mkdir /tmp/old && git archive 92d1ab8 | tar -x -C /tmp/old
    python benchmarks/whole_run.py /tmp/old

Both checkouts run in this environment, in turns, after a first run that fills their caches. The CPU time is that of all
processes, Ray's included. Where other programs are running, only the CPU times can be compared.
"""

import argparse
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

HERE = Path(__file__).resolve().parents[1]


def timed(checkout: Path, results: Path, trials: int) -> tuple[float, float]:
    """Run exp8, and return its seconds and its CPU seconds."""
    command = [sys.executable, "-P", "-m", "mmpgd", "run", "exp8", f"--trials={trials}", f"--results={results}"]
    variables = os.environ | {"PYTHONPATH": str(checkout)}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    start, before, cpu = time.perf_counter(), os.times(), dict[int, float]()
    with tempfile.TemporaryFile("w+") as log:
        run = subprocess.Popen(command, env=variables, stdout=log, stderr=log)
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):  # nobody waits for these, so the system does not count them
                for raylet in (one for one in psutil.Process(run.pid).children(True) if one.name() == "raylet"):
                    cpu |= {child.pid: sum(child.cpu_times()[:2]) for child in raylet.children()}
            with contextlib.suppress(subprocess.TimeoutExpired):
                run.wait(0.25)
        seconds = time.perf_counter() - start
        if run.returncode:
            log.seek(0)
            sys.exit(log.read())
    return seconds, sum(os.times()[2:4]) - sum(before[2:4]) + sum(cpu.values())


def compare(title: str, pairs: list[list[tuple[float, float]]]) -> None:
    """Print the medians of this checkout and of the other one, and the median of their ratios."""
    for kind, unit in enumerate(("s", "s of CPU")):
        ours, other = (statistics.median(pair[side][kind] for pair in pairs) for side in (0, 1))
        ratio = statistics.median(pair[0][kind] / pair[1][kind] for pair in pairs)
        print(f"{title}: {ours:.1f} against {other:.1f} {unit}, a ratio of {ratio:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--trials", type=int, default=20, help="trials a point")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--stored", type=Path, help="a folder that has these trials: time only the run that finds them")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sides = [(HERE, Path(scratch, "ours")), (options.other.resolve(), Path(scratch, "other"))]
        for checkout, results in sides:
            if options.stored:
                shutil.copytree(options.stored, results)
            timed(checkout, results, options.trials if options.stored else 1)
        if not options.stored:
            pairs = []
            for _ in range(options.repeats):
                for _, results in sides:
                    shutil.rmtree(results)
                pairs.append([timed(*side, options.trials) for side in sides])
            compare("Into an empty folder", pairs)
        compare(
            "Nothing to compute", [[timed(*side, options.trials) for side in sides] for _ in range(options.repeats)]
        )


if __name__ == "__main__":
    main()
