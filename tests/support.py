"""Small sweeps, small detectors, and real processes."""

import contextlib
import itertools
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import mmpgd
from mmpgd.runner.driver import Placement, compute
from mmpgd.sweep.run import Run
from mmpgd.system import ports

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
MORE_DATA = Path(os.environ["MMPGD_TEST_DATA"]).resolve() if os.environ.get("MMPGD_TEST_DATA") else None
TINY = {"n_devices": 24, "n_active": 5, "n_antennas": 6, "pilot_length": 6, "n_scatterers": 2}
TINY_FLAGS = [f"--set={field}={value}" for field, value in TINY.items()]
PATIENCE = 900
"""Seconds after which a test gives up waiting. It only ends a test that hangs, so no load should reach it."""
MMPGD = [sys.executable, "-m", "mmpgd"]
# A prefix that starts a command as a script's "command &" does, however the tests themselves were started.
AS_BACKGROUND_JOB = [
    sys.executable,
    "-c",
    "import os, sys; from signal import *; signal(SIGINT, SIG_IGN); signal(SIGHUP, SIG_DFL);"
    " os.execvp(sys.argv[1], sys.argv[1:])",
]


@dataclass
class Matched:
    name: str = "matched"
    order: float = 2

    def detect(self, problem):
        return mmpgd.Detection(np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, self.order, axis=1))


def tiny(**changes):
    defaults = {"name": "tiny", "axis": {"snr_db": [-5, 5]}, "fixed": TINY, "detectors": ["mm-pgd", "cwo"], "trials": 6}
    return mmpgd.Sweep(**defaults | changes)


def store(*sweeps, folder="results"):
    """Compute serially, without showing anything."""
    return compute(list(map(Run.of, sweeps)), Path(folder).resolve(), Placement(serial=True))


def raw(folder):
    """The rows as plain pandas reads them, so that a doubled trial shows."""
    return pd.read_parquet(Path(folder) / "trials").sort_values(["point", "detector", "trial"]).reset_index(drop=True)


def assert_same_trials(folder, expected):
    ours, theirs = raw(folder), raw(expected)
    columns = ["point", "detector", "trial", "misses", "checksum"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns])
    assert np.array_equal(np.concatenate(ours["scores"]), np.concatenate(theirs["scores"]))


def environment(**more):
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | more


def call(*command, status=0, **options):
    options = {"env": environment(), "timeout": PATIENCE} | options
    done = subprocess.run(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == status, done.stdout
    return done.stdout


class Background:
    """A process in a session of its own, which is ended with all its descendants."""

    def __init__(self, *command, log, **options):
        self._log, self._family = Path(log).resolve(), set()
        with self._log.open("w") as file:
            options = {"env": environment(), "stdout": file, "stderr": file, "start_new_session": True} | options
            self.process = subprocess.Popen(list(map(str, command)), text=True, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        family = self.family()
        self.process.terminate()
        for process in psutil.wait_procs(family, timeout=10)[1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def family(self):
        """The process and those descendants, now or at an earlier call, that are still alive."""
        try:
            if self.process.poll() is None:
                parent = psutil.Process(self.process.pid)
                self._family |= {parent, *parent.children(recursive=True)}
        except psutil.NoSuchProcess:
            pass
        return [process for process in self._family if alive(process)]

    def each(self, question):
        """Each member of the family with its answer. One may end at any moment, and is then left out."""
        answers = {}
        for member in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                answers[member] = question(member)
        return answers

    def until(self, condition):
        def met():
            ended, found = self.process.poll() is not None, condition()
            assert found or not ended, self.output
            return found

        wait_for(met, lambda: self.output)

    def until_it_says(self, text):
        self.until(lambda: text in self.output)

    def line(self, pattern):
        """Wait for a finished line that matches as a whole. Other processes write to the same log."""

        def found():
            return re.search(f"^(?:{pattern})\n", self.output, re.M)

        self.until(found)
        return found()

    def finish(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.output


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition, describe=str, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, describe()
        time.sleep(0.05)


_PORTS = itertools.count(25000 + 200 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))


def free_port():
    """A port that no other test gets. It is below those that the system gives to any socket, so it stays free."""
    return next(filter(ports.free_port, _PORTS))
