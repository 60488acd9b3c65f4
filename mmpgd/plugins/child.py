"""A process that runs a user's code, and never outlives the one that started it."""

import collections
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import psutil

from mmpgd.plugins.faults import (
    DetectorError,
    KilledError,
    MachineFaultError,
    killed,
    lack_of_memory_in,
    memory_fault,
    outside_signal,
)
from mmpgd.system.mailbox import in_background
from mmpgd.system.processes import ONE_THREAD, OWN_GROUP

T = TypeVar("T")

START_SECONDS = 300.0
LONGEST_STEP_SECONDS = 1.0
"""A longer gap between two looks at a child means that the job was suspended, which a time limit does not count."""
_FOLDER, _OWN_KILL = "MMPGD_CHILD_FOLDER", "killed-itself"
_WINDOWS_ERRORS, _WINDOWS_NO_MEMORY = range(0xC0000000, 0xD0000000), (0xC0000017, 0xC000012D)
"""Windows has no signals for a crash. It ends the process with one of these statuses."""

# Its input closes when the parent ends, even by SIGKILL. A child in an endless loop could not notice that by itself.
# It leaves the family by a fork, since Ray kills a worker's descendants together. Any input dismisses it.
_WATCHER = """
import os, shutil, sys
if (hasattr(os, "fork") and os.fork()) or sys.stdin.read(1):
    os._exit(0)
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


class _CrashError(DetectorError):
    """The child has died of a signal that its own code causes, though a person can send most of these too."""


class Child:
    """A process in a group of its own, with a temporary folder. Ctrl-C reaches only its parent, which closes it."""

    def __init__(self, title: str) -> None:
        self.title, self.folder = title, Path(tempfile.mkdtemp(prefix="mmpgd-code-")).resolve()
        self._watcher: subprocess.Popen[bytes] | None = None
        self.process: subprocess.Popen[bytes] | None = None
        self._owner = os.getpid()
        self._printed: collections.deque[bytes] = collections.deque(maxlen=4)
        self._listener: threading.Thread | None = None

    def start(self, command: Sequence[str], variables: Mapping[str, str], **options: Any) -> subprocess.Popen[bytes]:
        """Start it, on one BLAS thread."""
        variables = os.environ | ONE_THREAD | dict(variables)
        try:
            self.process = subprocess.Popen(command, env=variables, **OWN_GROUP, **options)
            self._watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _WATCHER, str(self.process.pid), str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                **OWN_GROUP,
            )
            if hasattr(os, "fork"):
                self._watcher.wait()
        except OSError as error:
            raise MachineFaultError(f"{self.title} cannot be started: {error}") from error
        return self.process

    def start_python(self, module: str, function: str, **options: Any) -> subprocess.Popen[bytes]:
        """Call a function of mmpgd's in a new Python, which finds the modules that this one finds."""
        program = (
            f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as child; child._prepare(); "
            f"from {module} import {function}; {function}()"
        )
        folders = [*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])]
        command = [sys.executable, "-c", program, *folders]
        process = self.start(command, {_FOLDER: str(self.folder)}, stderr=subprocess.PIPE, **options)
        self._listener = in_background(lambda: self._pass_on(process.stderr))
        return process

    def _pass_on(self, stream: IO[bytes] | None) -> None:
        """Keep the end of the child's standard error. A native library says only there why it ends the process."""
        assert stream is not None
        with stream:
            while text := os.read(stream.fileno(), 2**16):
                self._printed.append(text)
                with contextlib.suppress(OSError), open(2, "wb", closefd=False) as ours:
                    ours.write(text)

    @property
    def alive(self) -> bool:
        """Whether it runs, and is this process's own: a fork inherits the object, but not the child."""
        return self._owner == os.getpid() and self.process is not None and self.process.poll() is None

    def wait_for(self, answered: Callable[[float], bool], limit: float | None) -> None:
        """Wait until ``answered(seconds to wait)``. Raise if the child ends first, or ``limit`` seconds pass."""
        waited, last, kills = 0.0, time.monotonic(), _memory_kills()
        while not answered(0.05):
            if not self.alive:
                if answered(0.05):
                    return
                raise self._ending(kills)
            step, last = time.monotonic() - last, time.monotonic()
            if limit is not None and not self._is_suspended():
                waited += min(step, LONGEST_STEP_SECONDS)
                if waited > limit and not answered(0):
                    raise DetectorError(f"it was stopped at the time limit of {limit:g} s")

    def _is_suspended(self) -> bool:
        with contextlib.suppress(psutil.Error):
            return self.process is not None and psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED
        return False

    def _ending(self, earlier_kills: int) -> Exception:
        """Say why the child has ended. Only a crash, an exit or a SIGKILL of its own is the detector's doing."""
        status = self.process.returncode if self.process else 0
        if status in (-9, 137) and _memory_kills() > earlier_kills:
            return memory_fault(self.title, "the system has killed it for lack of memory")
        if status in _WINDOWS_NO_MEMORY:
            return memory_fault(self.title, f"Windows has ended it with the status 0x{status:X}")
        if (self.folder / _OWN_KILL).exists():
            return _CrashError(f"{self.title} killed itself")
        if name := outside_signal(status):
            return killed(self.title, name)
        if self._listener is not None:
            self._kill_group()  # the processes that it has started hold its standard error open
            self._listener.join(10)
        if line := lack_of_memory_in(b"".join(self._printed.copy())[-4000:].decode(errors="replace")):
            return memory_fault(self.title, line)
        if status in _WINDOWS_ERRORS:
            return _CrashError(f"{self.title} crashed (status 0x{status:X})")
        if status < 0:
            return _CrashError(f"{self.title} crashed ({signal.strsignal(-status)})")
        return DetectorError(f"{self.title} exited with status {status}")

    def _kill_group(self) -> None:
        if self.process is not None:
            with contextlib.suppress(OSError):
                getattr(os, "killpg", os.kill)(self.process.pid, 9)

    def close(self) -> None:
        """End it and all that it has started, and remove its folder."""
        if self._owner != os.getpid():
            return
        if self.process is not None and self._watcher is not None and self._watcher.stdin is not None:
            self._kill_group()
            with contextlib.suppress(OSError):
                self._watcher.stdin.write(b"done")
        for process in filter(None, (self._watcher, self.process)):
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin and process.stdin.close()
        self._watcher = None
        shutil.rmtree(self.folder, ignore_errors=True)


def again_if_killed(attempt: Callable[[], T]) -> T:
    """Try once more if a signal ends the child.

    A second signal from outside stops the run. A crash is the detector's unless the second attempt succeeds.
    """
    try:
        return attempt()
    except KilledError:
        return attempt()
    except _CrashError:
        with contextlib.suppress(KilledError):  # as when a detector that keeps state cannot go on in a new process
            return attempt()
        raise


def own_folder() -> Path:
    """In a child that ``start_python`` has started, return the folder that it shares with its parent."""
    return Path(os.environ[_FOLDER])


def _prepare() -> None:
    """In a Python child, let SIGINT end the process, and leave a note if its own code sends it SIGKILL.

    No other signal is noted. A library's handler often sends the signal that it has caught to its own process again.
    """
    note, pid = own_folder() / _OWN_KILL, os.getpid()
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("os.kill", "os.killpg") and arguments in ((pid, 9), (0, 9)):
            note.touch()

    sys.addaudithook(watch)


def _memory_kills() -> int:
    """Count the processes that Linux has killed for lack of memory, under any control group."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0
