"""The command or the script that is running, for a figure's metadata."""

import contextlib
import contextvars
import os
import shlex
import sys
from collections.abc import Iterator, Sequence

_words: contextvars.ContextVar[Sequence[str]] = contextvars.ContextVar("command", default=())


@contextlib.contextmanager
def running(words: Sequence[str]) -> Iterator[None]:
    """Take these words as the command, in place of the process's own arguments."""
    token = _words.set(words)
    try:
        yield
    finally:
        _words.reset(token)


def command() -> str:
    r"""Return it as one line. A script is named without its folder, which could identify a manuscript's author.

    >>> with running(["python", "/home/me/snr.py", "--label", "a=two\nlines"]):
    ...     command()
    "python snr.py --label 'a=two lines'"
    """
    if not _words.get() and "ipykernel" in sys.modules:
        return f"notebook {os.path.basename(os.environ.get('JPY_SESSION_NAME', ''))}".strip()
    program, *arguments = _words.get() or ["python", *filter(None, sys.argv)]
    if program == "python" and arguments:
        arguments[0] = os.path.basename(arguments[0])
    return "".join(letter if letter.isprintable() else " " for letter in shlex.join([program, *arguments]))
