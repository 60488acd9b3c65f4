"""What a worker does with a batch of trials. It imports only the packages that docs/cluster.md lists for workers."""

import io
import os
import pickle
import signal
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmpgd.plugins.child import Child, own_folder
from mmpgd.plugins.faults import DetectorError, KilledError, MemoryFaultError, killed
from mmpgd.runner.messages import Cause
from mmpgd.runner.packed_plan import work
from mmpgd.sweep.trial import Trial
from mmpgd.system.signals import Stopped, StopRequest
from mmpgd.validation import InputError


@dataclass
class BatchResult:
    """The first trials of a batch, or all of them, and what kept the next one from finishing.

    Args:
        seconds: how long each trial took, with its draw.
        refusal: why the run has to stop.
        death: how a watched detector ended its process.
        fault: a lack of memory or a signal from outside, with its message. The other trials are handed out again.
    """

    trials: list[Trial] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    refusal: str | None = None
    death: str | None = None
    fault: tuple[Cause, str] | None = None

    def note(self, error: InputError) -> None:
        """Record what has ended the batch."""
        if isinstance(error, MemoryFaultError | KilledError):
            self.fault = Cause.MEMORY if isinstance(error, MemoryFaultError) else Cause.SIGNAL, str(error)
        else:
            self.refusal = str(error)


def run(
    version: str,
    key: str,
    data: Any,
    variables: dict[str, str],
    tasks: Sequence[tuple[int, ...]],
    most_seconds: float,
    watched: bool,
) -> bytes:
    """Run the tasks, but start none after so many seconds. Return their result as one block."""
    os.environ.update(variables)
    result = _watch(version, key, data, tasks[0]) if watched else _run(version, key, data, tasks, most_seconds)
    with io.BytesIO() as block:
        _Packer(block, pickle.HIGHEST_PROTOCOL).dump(result)
        return block.getvalue()


class _Packer(pickle.Pickler):
    """Packs vectors as bare bytes, which the driver reads much faster than NumPy's own form."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind in "if":
            return np.frombuffer, (value.tobytes(), value.dtype)
        return NotImplemented


def _run(version: str, key: str, data: Any, tasks: Sequence[tuple[int, ...]], most_seconds: float) -> BatchResult:
    """A trial during which a signal has come is dropped, since its detector may have caught the signal's exception."""
    result = BatchResult()
    start = last = time.perf_counter()
    try:
        with StopRequest() as stop:
            for task in tasks:
                with stop.at_once():
                    trial = work(version, key, data, *task)
                stop.check()
                if isinstance(trial, str):
                    raise InputError(trial)
                now = time.perf_counter()
                result.trials.append(trial)
                result.seconds.append(now - last)
                if (last := now) - start > most_seconds:
                    break
            stop.check()
    except InputError as error:
        result.note(error)
    except Stopped as stopped:
        if stopped.number != signal.SIGINT:
            signal.raise_signal(stopped.number)  # Ray's own handler now ends the worker
        result.note(killed(f"a worker's trial on {socket.gethostname()}", str(stopped)))
    return result


def _watch(version: str, key: str, data: Any, task: tuple[int, ...]) -> BatchResult:
    """Run a task that has killed workers in a child process, to see whether its detector is really the cause."""
    child, result = Child("its process"), BatchResult()

    def answered(seconds: float) -> bool:
        time.sleep(seconds)
        return (child.folder / "result").exists()

    try:
        (child.folder / "task").write_bytes(pickle.dumps((version, key, data, task)))
        child.start_python(__name__, "_be_watched")
        child.wait_for(answered, None)
        result = pickle.loads((child.folder / "result").read_bytes())
    except InputError as error:
        result.note(error)
    except DetectorError as error:
        if (child.folder / "drawn").exists():
            result.death = str(error)
        else:
            result.refusal = f"on {socket.gethostname()}, trial {task[1]} ends before any detector runs: {error}"
    finally:
        child.close()
    return result


def _be_watched() -> None:
    folder = own_folder()
    version, key, data, task = pickle.loads((folder / "task").read_bytes())
    _run(version, key, data, [task[:2]], 0)
    (folder / "drawn").touch()
    (folder / "draft").write_bytes(pickle.dumps(_run(version, key, data, [task], 0)))
    (folder / "draft").rename(folder / "result")
