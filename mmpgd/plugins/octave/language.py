"""The little that has to be known about a ``.m`` file's text: its encoding, its comments and its first function."""

import codecs
import contextlib
import re

IDENTIFIER = r"[A-Za-z][A-Za-z0-9_]{0,62}"
_KEYWORD = re.compile(r"(?<![\w.])(case|if|elseif|while|switch|otherwise|else|return)\s*$")
_OPERAND_END = re.compile(r"""[\w)\]}.'"]""")
_MARK = re.compile(r"""[%#'"()\[\]{}]|\.\.\.""")
_STRINGS = {"'": re.compile(r"'(?:[^']|'')*+'"), '"': re.compile(r'"(?:[^"\\]|"")*+"')}
_FUNCTION = re.compile(r"function\b\s*(?:(\[[^\]]*\]|\w+)\s*=)?\s*[\w.]+[ \t]*(?:\(([^)]*)\))?")


def decoded(data: bytes) -> str:
    """Read a file as MATLAB may have saved it. Line numbers stay as they were."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("latin-1")
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "gb18030", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            break
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def without_comments(text: str) -> str:
    """Return the code alone. Where a quote may be either a string or a transpose, the rest of that line is kept.

    >>> without_comments("x = a'; % it's transposed\\n\\n%{\\nblock\\n%}\\nfprintf('%d', x)")
    "x = a';\\nfprintf('%d', x)"
    """
    lines, brackets, blocks = [], list[str](), 0
    for line in (line.strip() for line in text.split("\n")):
        if line in ("%{", "#{") or blocks:
            blocks += (line in ("%{", "#{")) - (line in ("%}", "#}"))
        elif code := line[: _end_of_code(line, brackets)].rstrip():
            lines.append(code)
    return "\n".join(lines)


def _end_of_code(line: str, brackets: list[str]) -> int:
    at = 0
    while found := _MARK.search(line, at):
        mark, start, at = found[0], found.start(), found.end()
        if mark in ("%", "#", "..."):
            return at if mark == "..." else start
        if mark in "([{":
            brackets.append(mark)
        elif mark in ")]}":
            del brackets[-1:]
        else:
            before = line[max(0, start - 80) : start]
            if mark == "'" and _OPERAND_END.fullmatch(before.rstrip()[-1:]) and not _KEYWORD.search(before):
                if not before[-1].isspace():
                    continue  # a transpose
                if brackets[-1:] not in (["["], ["{"]):
                    break
            if not (string := _STRINGS[mark].match(line, start)):
                break
            at = string.end()
    return len(line)


def signature(code: str) -> tuple[list[str], list[str]] | None:
    """Return the names of the outputs and inputs of the function that a file begins with, or None for a script."""
    found = _FUNCTION.match(code.replace("...\n", " "))
    return found and (re.findall(r"\w+", found[1] or ""), re.findall(r"\w+|~", found[2] or ""))
