"""The text of a ``.m`` file as tokens, grouped by their brackets. Text that does not parse still gives tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

Edit = tuple[int, int, str]
"""The text from one position to another, and what takes its place."""

OPENING_WORDS = {"function", "if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect", "spmd"}
CLOSING_WORDS = {"end", "until", "end_try_catch", "end_unwind_protect", *(f"end{word}" for word in OPENING_WORDS)}
_BEFORE_A_STATEMENT = {"else", "otherwise", "try", "do", "unwind_protect", "unwind_protect_cleanup"}
_KEYWORDS = {
    *OPENING_WORDS,
    *CLOSING_WORDS,
    *_BEFORE_A_STATEMENT,
    *("elseif", "case", "catch", "break", "continue", "return", "global", "persistent", "classdef"),
}
_COMPARING = ("<", "<=", ">", ">=", "==", "~=", "!=")
_DEEPEST = 100
_SPACE = re.compile(r"(?:[ \t]+|[%#].*|\.\.\..*\n?(?:[ \t]*[%#].*\n)*)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<name>[A-Za-z_]\w*)
    |(?P<number>(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?\w*)
    |(?P<string>'(?:[^'\n]|'')*+'?|"(?:[^"\\\n]|\\[\s\S]|"")*+"?)
    |(?P<separator>[,;\n])
    |(?P<group>[(\[{])
    |(?P<closing>[)\]}])
    |(?P<transpose>\.')
    |(?P<operator>[<>=~!]=|&&|\|\||\.?[-+*/\\^|&]=(?!=)|.)""",
    re.VERBOSE,
)
_WORDS = re.compile(r"""[ \t]+(?=[\w'"]|-\w|\.{0,2}/\S)(?:'[^'\n]*'|"[^"\n]*"|\.\.\..*\n|[^,;%#\n])*""")
"""What follows the name in ``hold on`` or ``save -v7 a.mat``."""


@dataclass
class Token:
    """A piece of code that lies from ``start`` to ``end`` in the text.

    Args:
        kind: name, field, keyword, number, string, operator, transpose, separator, words (of a command), or group.
        text: the piece itself. That of a group is its opening bracket.
        continues: it belongs to the operand before it, as an index, a field or a binary operator does.
        is_index: it is a group of indices or arguments.
        inside: a group's tokens.
    """

    kind: str
    text: str
    start: int
    end: int
    continues: bool = False
    is_index: bool = False
    inside: list["Token"] = field(default_factory=list)

    def is_one_of(self, kind: str, *texts: str) -> bool:
        """Say whether it is of this kind, and has one of these texts."""
        return self.kind == kind and self.text in texts


def parsed(text: str) -> list[Token]:
    """Return a file's outermost tokens, without comments.

    >>> [(token.text, token.continues) for token in parsed("[a' -b - c (1) 'x'] % note")[0].inside]
    [('a', False), ("'", True), ('-', False), ('b', True), ('-', True), ('c', True), ('(', False), ("'x'", False)]
    """
    text = _without_blocks(text)
    groups, at = [Token("group", "", 0, len(text))], 0
    while found := _TOKEN.match(text, _SPACE.match(text, at).end()):  # type: ignore[union-attr]
        group, token = groups[-1], Token(str(found.lastgroup), found[0], found.start(), found.end())
        if token.kind == "closing" and len(groups) > 1:
            groups.pop().end = token.end
        elif token.text != "\n" or group.text != "(":
            _classify(token, group, text, is_spaced=token.start > at)
            group.inside.append(token)
            if token.kind == "group" and len(groups) < _DEEPEST:
                groups.append(token)
            elif not group.text and (words := _WORDS.match(text, token.end)) and _may_be_a_command(group.inside):
                group.inside.append(token := Token("words", words[0], *words.span()))
        at = token.end
    return groups[0].inside


def levels(tokens: list[Token]) -> Iterator[list[Token]]:
    """Yield these tokens, and those inside each group, however deep."""
    yield tokens
    for token in tokens:
        if token.inside:
            yield from levels(token.inside)


def split(tokens: list[Token]) -> list[list[Token]]:
    """Cut tokens at their separators, into statements or arguments."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        parts.append([]) if token.kind == "separator" else parts[-1].append(token)
    return [part for part in parts if part]


def comparisons(level: list[Token]) -> Iterator[tuple[list[list[Token]], list[Token]]]:
    """Yield the operands and the signs of each ``a < b`` or ``a == b == c``. Only ``&``, ``|`` and ``=`` bind less."""
    operands: list[list[Token]] = [[]]
    signs: list[Token] = []
    for token in [*level, Token("separator", "", 0, 0)]:
        if token.is_one_of("operator", *_COMPARING):
            operands.append([])
            signs.append(token)
            continue
        is_looser = token.kind == "operator" and token.text[-1] in "&|="
        if is_looser or not token.continues:
            if signs:
                yield operands, signs
            operands, signs = [[]], []
        if not (is_looser or token.kind in ("separator", "keyword", "words")):
            operands[-1].append(token)


def _classify(token: Token, group: Token, text: str, *, is_spaced: bool) -> None:
    """Settle what depends on the tokens before this one. Within ``[]`` and ``{}``, a space can begin a new element."""
    before = group.inside[-1] if group.inside else Token("separator", "", 0, 0)
    is_parameters = before.text == "(" and len(group.inside) > 1 and group.inside[-2].text == "@"
    after_operand = before.kind in ("name", "field", "number", "string", "transpose", "group") and not is_parameters
    is_apart = is_spaced and (group.text == "[" or (group.text == "{" and not group.is_index))
    if token.kind == "name" and before.is_one_of("operator", "."):
        token.kind = "field"
    elif token.kind == "name" and token.text in _KEYWORDS and not group.text:
        token.kind = "keyword"
    elif token.text[0] == "'" and after_operand and not is_apart:
        token.kind, token.text, token.end = "transpose", "'", token.start + 1
    if not after_operand:
        token.continues = before.kind == "operator"
    elif token.kind == "group":
        token.continues = token.is_index = token.text != "[" and not is_apart
    elif token.kind in ("operator", "transpose"):
        is_sign = token.text in ("+", "-") and is_apart and text[token.end : token.end + 1] not in (" ", "\t")
        token.continues = not is_sign and token.text not in ("~", "!", "@")


def _may_be_a_command(tokens: list[Token]) -> bool:
    """Say whether the last token is a name that begins a statement, and not a line of an ``arguments`` block."""
    first = len(tokens) == 1 or tokens[-2].kind == "separator" or tokens[-2].is_one_of("keyword", *_BEFORE_A_STATEMENT)
    marks = (
        token
        for token in islice(reversed(tokens), 500)
        if token.kind == "keyword" or token.is_one_of("name", "arguments")
    )
    return first and tokens[-1].kind == "name" and next(marks, tokens[-1]).text != "arguments"


def _without_blocks(text: str) -> str:
    """Make each line of a block comment a plain comment of the same length."""
    depth = start = 0
    for mark in _BLOCK_MARK.finditer(text):
        start = start if depth else mark.start()
        if depth == 1 and mark[1] == "}":
            text = text[:start] + re.sub(".", "%", text[start : mark.end()]) + text[mark.end() :]
        depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return text
