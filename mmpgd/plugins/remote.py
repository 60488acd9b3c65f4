"""A copy of a user's object in a new Python process: as a worker gets it, and where any call can be stopped."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, Self

from mmpgd.numerics.native import one_thread
from mmpgd.plugins import shipping
from mmpgd.plugins.child import START_SECONDS, Child, again_if_killed
from mmpgd.plugins.faults import DetectorError, MachineFaultError, raise_if_machine_fault


class Remote:
    """Starts the process at the first call, and again after one that crashed or ran out of time.

    It can be pickled, and then starts a process of its own.

    Args:
        value: what to send.
        user: the user's object inside ``value``, if that is not the value itself.
    """

    def __init__(self, value: object, user: object = None) -> None:
        try:
            self._data = shipping.pack(value, [value if user is None else user])
        except Exception as error:
            raise_if_machine_fault(error)
            raise MachineFaultError(f"it cannot be sent to another process ({error})") from error
        self._child: Child | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_data": self._data, "_child": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the process."""
        if self._child is not None:
            self._child.close()
        self._child = None

    def call(self, method: str, /, *arguments: object, **keywords: object) -> Any:
        """Call a method of the copy."""
        return self.apply(_call_method, method, arguments, keywords)

    def apply(self, function: Callable[..., Any], *arguments: object, time_limit: float | None = None) -> Any:
        """Return ``function(the copy, *arguments)``, for a function of mmpgd's. A failure is a ``DetectorError``."""

        def attempt() -> Any:
            if self._child is None or not self._child.alive:
                self._start()
            return self._ask((function, arguments), time_limit)

        return again_if_killed(attempt)

    def _start(self) -> None:
        self.close()
        self._child, self._answers = Child("its process"), queue.SimpleQueue[tuple[str, Any]]()
        try:
            process = self._child.start_python(__name__, "serve", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            threading.Thread(target=_listen, args=(process.stdout, self._answers), daemon=True).start()
            self._ask(self._data, START_SECONDS)
        except DetectorError as error:
            self.close()
            raise MachineFaultError(f"it cannot be loaded in another process: {error}") from error

    def _ask(self, request: object, limit: float | None) -> Any:
        """Send a request. The limit starts when the child has read it, and so has imported what it names."""
        child, got = self._child, []
        assert child is not None and child.process is not None and child.process.stdin is not None

        def answered(seconds: float) -> bool:
            with contextlib.suppress(queue.Empty):
                got.append(self._answers.get(timeout=seconds))
                return True
            return False

        try:
            with contextlib.suppress(OSError):  # it has ended. Windows does not call that a broken pipe
                pickle.dump(request, child.process.stdin)
                child.process.stdin.flush()
            child.wait_for(answered, START_SECONDS)
            child.wait_for(answered, limit)
        except BaseException:
            self.close()
            raise
        kind, answer = got[-1]
        if kind == "machine":
            raise answer
        if kind == "error":
            raise DetectorError(answer[0]) from DetectorError(answer[1])
        return answer


def _listen(stream: IO[bytes], answers: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
        try:
            while True:
                data = pickle.load(stream)
                try:
                    answers.put(pickle.loads(data))
                except Exception as error:
                    answers.put(("error", ("its answer cannot be read", repr(error))))
        except MemoryError as error:  # else the caller would wait until the time limit
            answers.put(_failure(error))


def _call_method(value: object, method: str, arguments: tuple[object, ...], keywords: dict[str, object]) -> Any:
    return getattr(value, method)(*arguments, **keywords)


def serve() -> None:
    """Be the other process. What the user's code prints goes to standard error, and it has no input."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, value = sys.stderr, None

    def send(answer: bytes) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    with contextlib.suppress(EOFError, BrokenPipeError), one_thread():
        while True:
            request = pickle.load(requests)
            send(pickle.dumps(("started", None)))
            try:
                if isinstance(request, bytes):
                    value, answer = shipping.unpack(request), pickle.dumps(("value", None))
                else:
                    answer = pickle.dumps(("value", request[0](value, *request[1])))
            except (Exception, SystemExit) as error:
                answer = pickle.dumps(_failure(error))
            send(answer)


def _failure(error: BaseException) -> tuple[str, Any]:
    try:
        raise_if_machine_fault(error)
    except MachineFaultError as fault:
        return "machine", fault
    lines = traceback.format_exception(error)
    return "error", (traceback.format_exception_only(error)[-1].strip(), "".join(lines).strip())
