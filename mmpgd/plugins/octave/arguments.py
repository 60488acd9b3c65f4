"""A function's ``arguments`` block, as statements that Octave can run. Its validators are not called."""

import re
from collections.abc import Iterator

from mmpgd.plugins.octave.syntax import Edit, Token, split

_OPENING = re.compile(r"arguments(\s*\(\s*(In|Out)put\s*\))?")
_CONVERTING = re.compile(r"double|single|logical|char|u?int(8|16|32|64)")
_SIZE_TESTS = {"1,1": "isscalar", "1,:": "isrow", ":,1": "iscolumn", ":,:": "ismatrix"}


def block_edits(function: list[Token], text: str) -> Iterator[Edit]:
    """Turn ``n (1, 1) double = 5`` into an assignment, and collect ``options.tol = 1`` from name-value arguments."""
    head, *statements = split(function) or [[]]
    if not (head and head[0].is_one_of("keyword", "function") and head[-1].text == "("):
        return
    parameters = [token for token in head[-1].inside if token.kind != "separator"]
    while statements and (found := _OPENING.fullmatch(text, statements[0][0].start, statements[0][-1].end)):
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
        yield opening[0].start, opening[-1].end, first
        yield closing[0].start, closing[0].end, ""
        for line in lines:
            yield from _line_edits(line, fields, "" if found[2] == "Out" else conversion(line))


def _is_field(line: list[Token]) -> bool:
    return len(line) > 2 and line[2].kind == "field"


def _line_edits(line: list[Token], fields: list[str], converting: str) -> Iterator[Edit]:
    name, sign = line[0].text, next((token for token in line if token.is_one_of("operator", "=")), None)
    if sign is None:
        yield line[0].start, line[-1].end, converting
        return
    if _is_field(line):
        start = f"if ~isfield({name}, '{line[2].text}'), {name}.{line[2].text} ="
    else:
        start = f"mmpgd_refuse_name({name}, {{{', '.join(map(repr, fields))}}}); " if fields else ""
        start = f"if exist('{name}', 'var'), {start}else, {name} ="
    yield line[0].start, sign.end, start
    yield line[-1].end, line[-1].end, f"; end; {converting}"


def conversion(line: list[Token]) -> str:
    """Return the statement that gives an argument its declared size and class, or nothing if it declares neither."""
    name, rest = (f"{line[0].text}.{line[2].text}", line[3:]) if _is_field(line) else (line[0].text, line[1:])
    sizes = [one[0].text for one in split(rest.pop(0).inside)] if rest and rest[0].text == "(" else []
    kind = rest[0].text if rest and rest[0].kind == "name" else ""
    if line[0].kind != "name" or kind == "string":  # Octave's text has a column for each letter
        return ""
    kind = kind if _CONVERTING.fullmatch(kind) else ""
    tests = [f"isa({name}, '{kind}')"] if kind else []
    if sizes:
        tests.append(f"{test}({name})" if (test := _SIZE_TESTS.get(",".join(sizes))) else "0")
    if not tests:
        return ""
    is_given = f"isfield({line[0].text}, '{line[2].text}')" if _is_field(line) else f"exist('{name}', 'var')"
    wanted = ", ".join("NaN" if size == ":" else size for size in sizes)
    call = f"mmpgd_argument({name}, '{name}', [{wanted}], '{kind}')"
    return f"if {is_given} && ~({' && '.join(tests)}), {name} = {call}; end"
