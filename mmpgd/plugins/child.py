"""A process that runs a user's code, and never outlives the one that started it."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mmpgd.plugins.faults import DetectorError, MachineFaultError

T = TypeVar("T")

START_SECONDS = 300.0
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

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


class KilledError(DetectorError):
    """The child got SIGKILL, from someone else or from its own code."""


class Child:
    """A process in a group of its own, with a temporary folder. Ctrl-C reaches only its parent, which closes it."""

    def __init__(self, title: str) -> None:
        self.title, self.folder = title, Path(tempfile.mkdtemp(prefix="mmpgd-code-")).resolve()
        self._watcher: subprocess.Popen[bytes] | None = None
        self.process: subprocess.Popen[bytes] | None = None
        self._owner = os.getpid()

    def start(self, command: Sequence[str], variables: Mapping[str, str], **options: Any) -> subprocess.Popen[bytes]:
        """Start it, on one BLAS thread."""
        variables = os.environ | ONE_THREAD | dict(variables)
        try:
            self.process = subprocess.Popen(command, env=variables, start_new_session=True, **options)
            self._watcher = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _WATCHER, str(self.process.pid), str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            if hasattr(os, "fork"):
                self._watcher.wait()
        except OSError as error:
            raise MachineFaultError(f"{self.title} cannot be started: {error}") from error
        return self.process

    @property
    def alive(self) -> bool:
        """Whether it runs, and is this process's own: a fork inherits the object, but not the child."""
        return self._owner == os.getpid() and self.process is not None and self.process.poll() is None

    def wait_for(self, answered: Callable[[float], bool], limit: float | None) -> None:
        """Wait until ``answered(seconds to wait)``. Raise if the child ends first, or ``limit`` seconds pass."""
        start, kills = time.monotonic(), _memory_kills()
        while not answered(0.05):
            if not self.alive and not answered(0.05):
                raise self._ending(kills)
            if limit is not None and time.monotonic() - start > limit:
                raise DetectorError(f"it was stopped at the time limit of {limit:g} s")

    def _ending(self, earlier_kills: int) -> Exception:
        status = self.process.returncode if self.process else 0
        if status in (-9, 137):
            if _memory_kills() > earlier_kills:
                return MachineFaultError(f"{self.title} was killed for lack of memory: use fewer --workers")
            return KilledError(f"{self.title} was killed")
        if status in (-signal.SIGTERM, -signal.SIGINT):
            return KilledError(f"{self.title} was ended by {signal.Signals(-status).name}")
        how = f"crashed ({signal.strsignal(-status)})" if status < 0 else f"exited with status {status}"
        return DetectorError(f"{self.title} {how}")

    def close(self) -> None:
        """End it and all that it has started, and remove its folder."""
        if self._owner != os.getpid():
            return
        if self.process is not None and self._watcher is not None and self._watcher.stdin is not None:
            with contextlib.suppress(OSError):
                getattr(os, "killpg", os.kill)(self.process.pid, 9)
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
    """A kill may be the machine's doing. It is the detector's only if it happens again."""
    try:
        return attempt()
    except KilledError:
        return attempt()


def _memory_kills() -> int:
    """Count the processes that Linux has killed for lack of memory, under any control group."""
    with contextlib.suppress(OSError):
        if found := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0
