import contextlib
import os
import sys
import termios

import pytest

from mmpgd.runner.progress import Progress


@pytest.mark.parametrize(("size", "shown"), [((24, 80), "100%|"), ((0, 0), "3/3 trials")])
def test_a_terminal_gets_a_bar_unless_it_has_no_size(monkeypatch, size, shown):
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, size)
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        progress = Progress(3)
        for _ in range(3):
            progress.advance()
        progress.close()
    output = b""
    with open(screen, "rb", buffering=0) as source, contextlib.suppress(OSError):  # how Linux ends a terminal
        while chunk := source.read(4096):
            output += chunk
    assert shown in output.decode()
