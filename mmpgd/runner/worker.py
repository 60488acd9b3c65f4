"""What a worker does with a batch of trials. It imports only the packages that docs/cluster.md lists for workers."""

import contextlib
import io
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mmpgd.runner.payload import work
from mmpgd.sweep.trial import Trial
from mmpgd.validation import InputError


@dataclass
class Report:
    """The first trials of a batch, or all of them, and what kept the next one from finishing.

    Args:
        seconds: how long each trial took, with its draw.
        refusal: why the run has to stop.
        death: how a watched detector ended its process.
        out_of_memory: whether the system killed a watched detector for want of memory.
    """

    trials: list[Trial] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    refusal: str | None = None
    death: str | None = None
    out_of_memory: bool = False


def run(
    version: str,
    key: str,
    data: Any,
    variables: dict[str, str],
    tasks: Sequence[tuple[int, ...]],
    most_seconds: float,
    watched: bool,
) -> bytes:
    """Run the tasks, but start none after so many seconds. Return their report as one block."""
    os.environ.update(variables)
    report = _watch(version, key, data, tasks[0]) if watched else _run(version, key, data, tasks, most_seconds)
    with io.BytesIO() as block:
        _Packer(block, pickle.HIGHEST_PROTOCOL).dump(report)
        return block.getvalue()


class _Packer(pickle.Pickler):
    """Packs vectors as bare bytes, which the driver reads much faster than NumPy's own form."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "if":
            return np.frombuffer, (value.tobytes(), value.dtype)
        return NotImplemented


def _run(version: str, key: str, data: Any, tasks: Sequence[tuple[int, ...]], most_seconds: float) -> Report:
    report = Report()
    start = last = time.perf_counter()
    for task in tasks:
        try:
            trial = work(version, key, data, *task)
        except InputError as error:
            trial = str(error)
        if isinstance(trial, str):
            report.refusal = trial
            break
        now = time.perf_counter()
        report.trials.append(trial)
        report.seconds.append(now - last)
        if (last := now) - start > most_seconds:
            break
    return report


def _watch(version: str, key: str, data: Any, task: tuple[int, ...]) -> Report:
    """Run a task that has killed workers in a child process, to see whether its detector is really the cause."""
    with tempfile.TemporaryDirectory(prefix="mmpgd-") as name:
        folder, kills = Path(name), _memory_kills()
        (folder / "task").write_bytes(pickle.dumps((version, key, data, task)))
        script = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as worker; worker._be_watched(sys.argv[1])"
        status = subprocess.run([sys.executable, "-c", script, name, *sys.path], check=False).returncode
        if (folder / "report").exists():
            report: Report = pickle.loads((folder / "report").read_bytes())
            return report
        if status == -getattr(signal, "SIGKILL", 9) and _memory_kills() > kills:
            return Report(out_of_memory=True)
        how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
        if (folder / "drawn").exists():
            return Report(death=how)
        return Report(refusal=f"on {socket.gethostname()}, trial {task[1]} ends with {how} before any detector runs")


def _be_watched(name: str) -> None:
    folder = Path(name)
    version, key, data, task = pickle.loads((folder / "task").read_bytes())
    _run(version, key, data, [task[:2]], 0)
    (folder / "drawn").touch()
    (folder / "draft").write_bytes(pickle.dumps(_run(version, key, data, [task], 0)))
    (folder / "draft").rename(folder / "report")


def _memory_kills() -> int:
    """Count the processes that Linux has killed for want of memory, under a control group's limit too."""
    with contextlib.suppress(OSError):
        return int(dict(line.split() for line in Path("/proc/vmstat").read_text().splitlines()).get("oom_kill", 0))
    return 0
