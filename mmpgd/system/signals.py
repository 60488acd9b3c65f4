"""Ctrl-C, SIGTERM and a closed terminal, turned into an orderly stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Self

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(KeyboardInterrupt):
    """A signal has stopped a run or a server. A run's finished trials are stored."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


class StopRequest:
    """Notes a signal, so that it is acted on between two steps, and not in the middle of a write or a clean-up."""

    def __init__(self) -> None:
        self._number: int | None = None
        self._at_once = False
        in_main_thread = threading.current_thread() is threading.main_thread()
        self._previous = {number: signal.getsignal(number) for number in SIGNALS if in_main_thread}
        if hasattr(signal, "SIGHUP") and self._previous.get(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
            del self._previous[signal.SIGHUP]

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def listen(self) -> None:
        """Install the handlers. ``ray.init`` installs its own, so call this again after it."""
        for number in self._previous:
            signal.signal(number, self._handle)

    def check(self) -> None:
        """Raise ``Stopped`` if a signal has come."""
        if self._number is not None:
            raise Stopped(self._number)

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Let a signal interrupt this block."""
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._number = number
        if self._at_once:
            self._at_once = False
            self.check()
