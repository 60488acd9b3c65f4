"""What is the machine's fault, in this process and in a child, and what is the detector's own."""

import concurrent.futures
import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import TINY, store, tiny, wait_for

import mmpgd
from mmpgd.plugins import child
from mmpgd.plugins.faults import DetectorError, KilledError, MachineFaultError, MemoryFaultError
from mmpgd.plugins.remote import Remote
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial

POINT = Point(mmpgd.Scenario(**TINY), 0)


def raising(error):
    def act():
        raise error

    return act


def wrapped():
    try:
        np.empty(2**57, np.uint8)
    except MemoryError:
        raise ValueError("the solver failed") from None


def in_a_thread():
    with concurrent.futures.ThreadPoolExecutor() as threads:
        threads.submit(bytearray, 2**57).result()


def shell(script):
    return lambda: subprocess.run(["sh", "-c", script], check=True, capture_output=True)


def outcome_of(act):
    def mine(problem):
        acts[0]()

    acts = []
    entry = Entry.of(mine)
    acts.append(act)
    return run_trial(POINT, 0, [entry]).outcomes[0]


@pytest.mark.parametrize(
    ("act", "fault"),
    [
        (lambda: np.empty(2**57, np.uint8), MemoryFaultError),
        (lambda: np.empty((2**40, 2**40)), MemoryFaultError),
        (wrapped, MemoryFaultError),
        (in_a_thread, MemoryFaultError),
        (raising(ExceptionGroup("several", [KeyError(), MemoryError()])), MemoryFaultError),
        (raising(OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))), MemoryFaultError),
        (raising(RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to")), MemoryFaultError),
        (raising(RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB")), MemoryFaultError),
        (raising(RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.")), MemoryFaultError),
        (shell("echo std::bad_alloc >&2; exit 1"), MemoryFaultError),
        (shell("kill -KILL $$"), KilledError),
        (shell("sh -c 'kill -TERM $$'; exit $?"), KilledError),
        (lambda: Path("/dev/full").write_text("x"), MachineFaultError),
        (raising(BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))), MachineFaultError),
    ],
)
def test_a_fault_of_the_machine_is_no_outcome(act, fault):
    with pytest.raises(MachineFaultError) as raised:
        outcome_of(act)
    assert raised.type is fault


@pytest.mark.parametrize(
    "act",
    [
        lambda: np.linalg.inv(np.zeros((2, 2))),
        lambda: sys.exit(1),
        lambda: Path("no weights").read_bytes(),
        raising(ArithmeticError("MemoryError is only a word here")),
        shell("exit 3"),
        shell("kill -SEGV $$"),
    ],
)
def test_the_detectors_own_failure_is_one_even_while_its_caller_handles_a_lack_of_memory(act):
    try:
        raise MemoryError
    except MemoryError:
        assert outcome_of(act).error


def test_an_answer_is_dropped_if_the_detector_has_caught_a_signal():
    def stubborn(problem):
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGTERM)
        return np.zeros(24)

    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        store(tiny(detectors=[stubborn]))
    assert not list(Path("results").rglob("*.parquet"))


PROGRAM = """
import os, signal, subprocess, time
with open("calls", "a") as calls:
    calls.write("x")
count = os.path.getsize("calls")
"""


@pytest.fixture
def run(monkeypatch):
    """Runs a line of Python in a child, and returns how often that was tried."""

    def run(line):
        with Remote(PROGRAM + line) as remote:
            remote.apply(exec, {})
        return Path("calls").stat().st_size

    monkeypatch.setattr(child, "_memory_kills", lambda: 0)  # whatever else runs on this machine
    return run


def from_outside(name):
    return f"subprocess.run(['sh', '-c', 'kill -{name} $PPID']); time.sleep(600)"


@pytest.mark.parametrize("name", ["INT", "ABRT"])
def test_a_child_that_a_signal_ends_is_started_again(run, name):
    assert run(f"if count == 1: {from_outside(name)}") == 2


@pytest.mark.parametrize(
    ("line", "error", "message"),
    [
        (from_outside("KILL"), KilledError, "ended by SIGKILL"),
        ("bytearray(2**57)", MemoryFaultError, "runs out of memory"),
        ("os.write(2, b'what():  std::bad_alloc'); os.abort()", MemoryFaultError, "bad_alloc"),
        ("os.kill(os.getpid(), signal.SIGKILL)", DetectorError, "killed itself"),
    ],
)
def test_how_a_child_ends_says_whose_fault_it_is(run, line, error, message):
    with pytest.raises(error, match=message):
        run(line)


def test_a_time_limit_does_not_count_while_the_child_is_suspended():
    looks, process = [], child.Child("it")

    def answered(seconds):
        time.sleep(0.001)
        looks.append(seconds)
        return len(looks) > 20

    with contextlib.closing(process):
        started = psutil.Process(process.start(["sleep", "600"], {}).pid)
        started.suspend()
        wait_for(lambda: started.status() == psutil.STATUS_STOPPED)
        process.wait_for(answered, 0.002)
        looks.clear()
        started.resume()
        wait_for(lambda: started.status() != psutil.STATUS_STOPPED)
        with pytest.raises(DetectorError, match="time limit"):
            process.wait_for(answered, 0.002)
