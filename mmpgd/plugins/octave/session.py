"""One interpreter that lives on, and runs one program's functions on request."""

import atexit
import collections
import contextlib
import os
import selectors
import shutil
import subprocess
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from numpy.typing import ArrayLike, NDArray

from mmpgd.plugins.child import START_SECONDS, Child
from mmpgd.plugins.faults import DetectorError, MachineFaultError
from mmpgd.plugins.octave import diagnosis, differences, exchange, interpreter, stand_ins
from mmpgd.plugins.octave.program import Copy, Program, copied_name
from mmpgd.plugins.octave.scopes import reached_from

SERVER = Path(__file__).with_name("mmpgd_serve.m")
PRINTED_LINES = 20
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
"""Else glibc gives the problem's pages back after each trial, and taking them again costs 2 ms."""

_sessions: dict[tuple[str, str, str], "Session"] = {}
_lock = threading.RLock()


class Session:
    """The other side is ``mmpgd_serve.m``. Data crosses in files, and nothing of it is evaluated.

    Attributes:
        main: the file whose function is asked for. The first one decides which of Octave's packages are loaded.
        notices: what the user should be told of the last call. Each sentence lacks the detector's name at its start.
    """

    def __init__(self, program: Program, main: str) -> None:
        self.program, self.main, self.called = program, main, set[str]()
        self._needs: dict[str, tuple[set[str], list[str]]] = {}
        self.notices: list[str] = []
        command = interpreter.command()
        self._child = Child("Octave" if "--eval" in command else "MATLAB")
        self._folder, self._home = self._child.folder, self._child.folder / "code"
        self._pipes: list[int] = []
        self._printed: collections.deque[bytes] = collections.deque(maxlen=PRINTED_LINES)
        try:
            self._start(command)
        except BaseException as error:
            self.close()
            if isinstance(error, DetectorError | OSError):
                raise MachineFaultError(f"{command[0]} does not start: {error}\n{self._output()}".strip()) from error
            raise

    def _start(self, command: list[str]) -> None:
        self._copy = Copy(self.program, self._home, for_octave=self._child.title == "Octave")
        folders = os.pathsep.join(map(str, self._copy.search_path))
        stand_ins.write(self._folder)
        shutil.copy(SERVER, self._folder / "stand-ins")
        names = [" ".join(self._called_in(files)) for files in (self._copy.scopes, self._reached_from(self.main))]
        exchange.write(self._folder / "request", [str(self._home), folders, self.program.keeps_state, *names])
        for name in ("asked", "answered"):
            os.mkfifo(self._folder / name)
            self._pipes.append(os.open(self._folder / name, os.O_RDWR))  # so neither side's open waits for the other
        process = self._child.start(
            [*command, "addpath([pwd '/stand-ins']); mmpgd_serve"],
            _KEEP_MEMORY,
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self._listener = threading.Thread(target=self._listen, args=(process.stdout,), daemon=True)
        self._listener.start()
        self._child.wait_for(self._answered, START_SECONDS)
        lines = exchange.as_text(exchange.read(self._folder / "reply")[0]).splitlines()
        self._package_of = dict(line.split() for line in lines)
        self._packages = self._needs_of(self.main)[0]

    def _reached_from(self, main: str) -> list[str]:
        return reached_from(main, self._copy.scopes)

    def _called_in(self, files: Iterable[str]) -> list[str]:
        return sorted({name for file in files for scope in self._copy.scopes[file] for name in scope.called})

    def _needs_of(self, main: str) -> tuple[set[str], list[str]]:
        """Return the packages that a file's function needs, and what the user should be told of its code."""
        if main not in self._needs:
            files, given = self._reached_from(main), collections.defaultdict[str, list[str]](list)
            for name in filter(self._package_of.__contains__, self._called_in(files)):
                given[self._package_of[name]].append(name)
            notices = [
                f"is given {', '.join(names)} from Octave's {package} package, whose defaults may differ from MATLAB's."
                for package, names in given.items()
            ]
            code = {file: (self.program.contents[file].decode(), self._copy.scopes[file]) for file in files}
            self._needs[main] = set(given), [*notices, *differences.notices(code)]
        return self._needs[main]

    def can_run(self, program: Program, main: str) -> bool:
        """Say whether it has this code, and just the packages that it needs. A package can change other functions."""
        return self.program.key == program.key and self.alive and self._needs_of(main)[0] == self._packages

    @property
    def alive(self) -> bool:
        """Whether it can take a request."""
        return self._child.alive

    def close(self) -> None:
        """End the interpreter."""
        self._child.close()
        while self._pipes:
            os.close(self._pipes.pop())

    def ask(self, request: Sequence[ArrayLike | None], time_limit: float | None) -> list[NDArray[Any]]:
        """Return the reply. An error, a crash or the time limit is a ``DetectorError``."""
        self._printed.clear()
        try:
            (self._folder / "reply").unlink(missing_ok=True)
            exchange.write(self._folder / "request", request)
            os.write(self._pipes[0], b"1")
            self._child.wait_for(self._answered, time_limit)
            added, *reply = exchange.read(self._folder / "reply")
            self._copy.restore()
        except BaseException as error:
            self.close()
            if isinstance(error, DetectorError):
                context, process = self._context([]), self._child.process
                if self._child.title == "Octave" and process is not None and process.returncode == 1:
                    raise diagnosis.outside_signal(self._output()) from None
                raise error from context
            if isinstance(error, OSError | ValueError) and not isinstance(error, MachineFaultError):
                raise MachineFaultError(f"data for Octave cannot pass through {self._folder}: {error}") from error
            raise
        folders = exchange.as_text(added).split(os.pathsep)
        outside = [name for name in folders if os.path.isabs(name) and str(self._folder) not in name]
        self.notices = [*self._needs_of(self.main)[1], *diagnosis.outside_code(outside)]
        if len(reply) == 3:
            raise self._failure(*map(exchange.as_text, reply))
        return reply

    def _answered(self, seconds: float) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self._pipes[1], selectors.EVENT_READ)
            return bool(selector.select(seconds) and os.read(self._pipes[1], 1))

    def _listen(self, stream: IO[bytes]) -> None:
        with stream:
            while line := stream.readline(1000):
                self._printed.append(line)

    def _output(self) -> str:
        return self._as_at_home(b"".join(self._printed.copy()).decode(errors="replace").strip())

    def _as_at_home(self, text: str) -> str:
        """Name the user's files, not their copies."""
        for name in self.program.contents:
            if (copy := copied_name(name)) != name:
                text = text.replace(copy, name).replace(Path(copy).stem, Path(name).stem)
        return text.replace(str(self._home), self.program.folder)

    def _failure(self, message: str, frames: str, lacking: str) -> Exception:
        if lacking:
            return diagnosis.lacking_package(*lacking.split())
        frames_at = [frame.partition(" ") for frame in frames.splitlines()]
        places = [self._as_at_home(f"{file}, line {line}") for line, _, file in frames_at if str(self._home) in file]
        message = " ".join(self._as_at_home(message).split())
        error = DetectorError(f"{places[0]}: {message}" if places else message)
        error.__cause__ = self._context(places[1:])
        return error

    def _context(self, callers: list[str]) -> Exception | None:
        """Return what else may explain a failure, to be shown above it."""
        self._listener.join(0.02)
        lines = [f"called from {place}" for place in callers]
        lines += [f"It {notice}" for notice in self._needs_of(self.main)[1]]
        if self.program.left_out:
            lines.append(f"These files were too large to travel with it: {', '.join(self.program.left_out)}")
        if output := self._output():
            lines.append(f"It last printed:\n{output}")
        return DetectorError("\n".join(lines)) if lines else None


@contextlib.contextmanager
def session_for(program: Program, main: str, role: str) -> Iterator[Session]:
    """Lend this process's interpreter for a folder. Two folders have two, since their functions may share names.

    A scenario and a detector in one folder share an interpreter, unless they need different packages or the folder
    has changed between their readings. ``main`` is the file that is asking, and ``role`` says which of the two it is.
    """
    with _lock:
        session = next((one for one in _sessions.values() if one.can_run(program, main)), None)
        if session is None:
            for place, one in list(_sessions.items()):
                if place[:2] == (program.folder, role) and not (one.program.key == program.key and one.alive):
                    _sessions.pop(place).close()
            session = _sessions[program.folder, role, main] = Session(program, main)
        session.main = main
        yield session


@atexit.register
def close_all() -> None:
    """End this process's interpreters."""
    while _sessions:
        _sessions.popitem()[1].close()
