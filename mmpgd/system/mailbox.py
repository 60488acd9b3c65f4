"""Messages between threads, and through pipes between processes, with no sender ever blocked."""

import contextlib
import pickle
import queue
import threading
from collections.abc import Callable
from typing import IO, Any, Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """A queue that is emptied at once."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[T] = queue.SimpleQueue()
        self.put = self._queue.put

    def take(self, seconds: float | None = None) -> list[T]:
        """Return all messages, after waiting at most so long for the first."""
        try:
            return [self._queue.get(timeout=seconds), *(self._queue.get() for _ in range(self._queue.qsize()))]
        except queue.Empty:
            return []


class Sender:
    """Writes messages to a pipe from a thread of its own. Those that nobody reads any more are dropped."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._mailbox = pipe, Mailbox[Any]()
        self.send = self._mailbox.put
        self._thread = in_background(self._write)

    def close(self, seconds: float) -> None:
        """End the pipe after the last message, and wait at most so long for that."""
        self.send(None)
        self._thread.join(seconds)

    def _write(self) -> None:
        with contextlib.suppress(OSError), self._pipe:
            while True:
                for message in self._mailbox.take():
                    if message is None:
                        return
                    pickle.dump(message, self._pipe, pickle.HIGHEST_PROTOCOL)
                self._pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Return a ``Sender``'s next message, or None if it has ended or died."""
    try:
        return pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        return None


def in_background(function: Callable[[], None]) -> threading.Thread:
    """Start a thread that does not keep the process alive."""
    thread = threading.Thread(target=function, daemon=True)
    thread.start()
    return thread
