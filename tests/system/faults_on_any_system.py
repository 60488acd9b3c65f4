"""Runs the detectors that its arguments name, and writes what became of each into outcomes.json."""

import ctypes
import errno
import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mmpgd
from mmpgd.publishing.publisher import Publisher
from mmpgd.system import processes


def works(problem):
    return np.arange(problem.pool.n_devices)


def raises(problem):
    raise RuntimeError("Unknown error in the solver")


def crashes(problem):
    ctypes.string_at(0)


def exits(problem):
    os._exit(0)


def hangs(problem):
    time.sleep(600)


def lacks_memory(problem):
    raise MemoryError


def fills_the_disk(problem):
    raise OSError(errno.ENOSPC, "There is not enough space on the disk")


def is_interrupted(problem):
    signal.raise_signal(signal.SIGINT)


def describes_its_process(problem):
    raise RuntimeError(f"own group: {os.getpgid(0) == os.getpid()}, threads: {os.environ['VECLIB_MAXIMUM_THREADS']}")


def is_interrupted_apart(problem):
    is_interrupted(problem)


TIME_LIMITS = dict.fromkeys((crashes, exits, describes_its_process, is_interrupted_apart), 600) | {hangs: 0.05}
"""With a time limit, a detector has a process of its own."""


def outcome(name):
    detector, sizes = globals()[name], {"n_devices": 12, "n_active": 2, "n_antennas": 4, "pilot_length": 4}
    sweep = mmpgd.Sweep(name=name, scenario="rayleigh", fixed=sizes, detectors=[detector], trials=1)
    try:
        mmpgd.run(sweep, results=name, serial=True, mlflow=False, time_limit=TIME_LIMITS.get(detector))
    except mmpgd.TrialsFailedError:
        return f"failed: {pd.read_parquet(f'{name}/trials')['error'][0]}"
    except (mmpgd.InputError, KeyboardInterrupt) as error:
        return f"stopped: {error}"
    return "done"


if __name__ == "__main__":
    Publisher.publish, Publisher.imports = lambda *_: None, lambda _: []
    found = {name: outcome(name) for name in sys.argv[1:]}
    Path("outcomes.json").write_text(json.dumps(found | {"platform": processes.sys.platform}))
