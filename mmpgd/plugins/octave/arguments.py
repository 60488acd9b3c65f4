"""A function's ``arguments`` block, as statements that Octave can run. Defaults are set, and no check is made."""

import re
from collections.abc import Iterator

from mmpgd.plugins.octave.syntax import Edit, Token, split

_OPENING = re.compile(r"arguments(\s*\(\s*(In|Out)put\s*\))?")


def default_edits(function: list[Token], text: str) -> Iterator[Edit]:
    """Turn ``n (1, 1) double = 5`` into an assignment, and collect ``options.tol = 1`` from name-value arguments."""
    head, *statements = split(function) or [[]]
    if not (head and head[0].is_one_of("keyword", "function") and head[-1].text == "("):
        return
    parameters = [token for token in head[-1].inside if token.kind != "separator"]
    while statements and _OPENING.fullmatch(text, statements[0][0].start, statements[0][-1].end):
        end = next((at for at, statement in enumerate(statements) if statement[0].is_one_of("keyword", "end")), 0)
        if not end or not parameters:
            return
        opening, *lines, closing = statements[: end + 1]
        del statements[: end + 1]
        fields = [line[2].text for line in lines if _is_field(line)]
        first = ""
        if fields:
            names, last = ", ".join(f"'{field}'" for field in fields), parameters[-1]
            first = f"{last.text} = mmpgd_options(varargin, {{{names}}});"
            yield last.start, last.end, "varargin"
        yield _replaced(text, opening[0].start, opening[-1].end, first)
        yield _replaced(text, closing[0].start, closing[0].end, "")
        for line in lines:
            yield from _default(line, text, fields)


def _is_field(line: list[Token]) -> bool:
    return len(line) > 2 and line[2].kind == "field"


def _default(line: list[Token], text: str, fields: list[str]) -> Iterator[Edit]:
    name, sign = line[0].text, next((token for token in line if token.is_one_of("operator", "=")), None)
    if sign is None:
        yield _replaced(text, line[0].start, line[-1].end, "")
        return
    if _is_field(line):
        start = f"if ~isfield({name}, '{line[2].text}'), {name}.{line[2].text} ="
    else:
        start = f"mmpgd_refuse_name({name}, {{{', '.join(map(repr, fields))}}}); " if fields else ""
        start = f"if exist('{name}', 'var'), {start}else, {name} ="
    yield _replaced(text, line[0].start, sign.end, start)
    yield line[-1].end, line[-1].end, "; end"


def _replaced(text: str, start: int, stop: int, new: str) -> Edit:
    return start, stop, new + " ...\n" * text.count("\n", start, stop)
