"""Progress, on standard error."""

import os
import sys
import time

from tqdm import tqdm

PLAIN_LINE_SECONDS = 10.0


def say(message: str) -> None:
    """Print a line above the progress bar, if there is one."""
    tqdm.write(message, file=sys.stderr)
    sys.stderr.flush()


def _on_screen() -> bool:
    """Is standard error a terminal with a size? A container's may report none, and tqdm then draws nothing."""
    try:
        return sys.stderr.isatty() and min(os.get_terminal_size(sys.stderr.fileno())) > 0
    except OSError:
        return False


class Progress:
    """A bar with the time left on a terminal, and a plain line now and then elsewhere."""

    def __init__(self, total: int) -> None:
        self.done, self._total = 0, total
        self._bar = tqdm(total=total, unit="trial", smoothing=0.02, dynamic_ncols=True) if _on_screen() else None
        self._first_at = self._said_at = time.monotonic()

    def advance(self) -> None:
        """Count a trial."""
        self.done += 1
        now = time.monotonic()
        if self.done == 1:  # start-up and compilation say nothing about the rate
            self._first_at = now
        if self._bar is not None:
            self._bar.update()
        elif self.done > 1 and (now - self._said_at >= PLAIN_LINE_SECONDS or self.done == self._total):
            self._said_at, rate = now, (self.done - 1) / max(now - self._first_at, 1e-9)
            left = tqdm.format_interval(max(self._total - self.done, 0) / rate)
            say(f"{self.done}/{max(self._total, self.done)} trials, {rate:.1f} a second, {left} left")

    def expect(self, remaining: int) -> None:
        """Correct the total, after a point has stopped early."""
        self._total = self.done + remaining
        if self._bar is not None:
            self._bar.total = self._total

    def close(self) -> None:
        """End the bar."""
        if self._bar is not None:
            self._bar.close()
