"""Printing to a stream whose encoding lacks some characters, as a redirected one does on Windows."""

import codecs
import contextlib
import io
import sys
import unicodedata
from collections.abc import Iterator

_HANDLER = "mmpgd-spelled-out"
_SIGNS = {"−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "≤": "<=", "≥": ">=", "∞": "inf", "√": "sqrt"}
_SIGNS |= {"‖": "||", "†": "+", "²": "^2", "³": "^3", "ᴴ": "^H", "λ": "lambda", "Λ": "Lambda"}


@contextlib.contextmanager
def any_text_printable() -> Iterator[None]:
    """Let standard output and error take any text for a while. A character that they lack is spelled out.

    This covers what a user's detector prints too, which would otherwise fail. A closed stream drops the text.
    """
    with contextlib.ExitStack() as undo:
        for stream, redirect in ((sys.stdout, contextlib.redirect_stdout), (sys.stderr, contextlib.redirect_stderr)):
            if stream is None:
                undo.enter_context(redirect(io.StringIO()))
            elif isinstance(stream, io.TextIOWrapper):
                undo.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, _HANDLER)
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with contextlib.suppress(OSError, ValueError):  # it is flushed first, and its reader may have gone
        stream.reconfigure(errors=errors)


def _spelled_out(character: str) -> str:
    """Return ASCII for a character.

    >>> [_spelled_out(character) for character in "γΣ≤₀é"]
    ['gamma', 'Sigma', '<=', '0', 'e']
    """
    if character in _SIGNS:
        return _SIGNS[character]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].title() if character.isupper() else words[3].lower()
    plain = "".join(_SIGNS.get(part, part) for part in unicodedata.normalize("NFKD", character))
    return plain.encode("ascii", "ignore").decode() or ascii(character)[1:-1]


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled_out, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _replace)
