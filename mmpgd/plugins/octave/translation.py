"""MATLAB code, changed so that Octave computes what MATLAB would. Line numbers stay as they were.

Octave cannot be given another ``<`` for doubles, and a function that hid its ``sum`` would slow every call. So only the
places that need it are changed, in the copy of the code that a trial runs:

- Each side of ``<``, ``<=``, ``>`` and ``>=`` is put in ``real()``. MATLAB compares real parts, and Octave moduli.
- A call in a form that Octave lacks or misreads, such as ``sum(x, [1 2])``, goes to a function in ``supplied/``.
- An argument ``Name=value`` becomes ``'Name', value``. Octave would assign to ``Name``, and pass only the value.
- A function that is named by a handle or by text goes there too, if the arguments turn out to need it.
- ``a == "text"`` becomes ``strcmp(a, "text")``. Octave would compare letter by letter.
- An ``arguments`` block becomes statements that set its defaults, sizes and classes.

``differences.py`` lists these for the manual, with what is not mended.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from mmpgd.plugins.octave.arguments import block_edits
from mmpgd.plugins.octave.forms import FORMS, is_named, outline_of
from mmpgd.plugins.octave.scopes import EVALUATING, ORDERING, Scope, calls_in, is_text, scopes_of
from mmpgd.plugins.octave.syntax import Edit, Token, comparisons, levels, parsed, split

_ALWAYS_REAL = (
    *("abs", "real", "imag", "angle", "norm", "numel", "length", "size", "ndims", "nnz"),
    *("nargin", "nargout", "toc", "eps", "pi", "inf", "Inf"),
)
_MAPPING = ("cellfun", "arrayfun", "structfun", "bsxfun", "accumarray")
"""They give a function no options, and are faster with Octave's own ``@sum`` or ``@max``."""
_WRONG_WITHOUT_OPTIONS = ("ismember", "eigs", "cov", "corrcoef", *ORDERING.values())


@dataclass(frozen=True)
class Translation:
    """A program's ``.m`` files as Octave is to run them.

    Args:
        files: the text of each, by its name.
        scopes: the functions or the script in each, as the user has written them.
    """

    files: dict[str, str]
    scopes: dict[str, list[Scope]]


def translated(files: Mapping[str, str]) -> Translation:
    """Translate the files of one program.

    >>> text = "function y = f(a, b)\\ny = a - 1 < b & max(a, [], 'all') >= 0;"
    >>> translated({"f.m": text}).files["f.m"].splitlines()[1]
    "y = real(a - 1) < real(b) & real(mmpgd_extreme('max', a, [], 'all')) >= 0;"
    """
    scopes, texts = scopes_of(files), {}
    for name, text in files.items():
        edits = [edit for scope in scopes[name] for edit in (*_edits(scope), *block_edits(scope.tokens, text))]
        texts[name] = _edited(text, edits)
    return Translation(texts, scopes)


def _edits(scope: Scope) -> Iterator[Edit]:
    for statement in scope.statements():
        calls = [call for level in levels(statement) for call in calls_in(level)]
        mapping = {id(group.inside) for name, group in calls if scope.is_function(name, *_MAPPING)}
        for level in levels(statement):
            yield from _comparison_edits(level, scope)
            for name, group in calls_in(level):
                yield from _call_edits(name, group, scope)
            for sign, name, after in zip(level, level[1:], [*level[2:], None], strict=False):
                if sign.text != "@" or (after and after.text == "."):
                    continue
                if scope.is_function(name, *ORDERING.values()):
                    yield name.start, name.end, f"(a, b) mmpgd_compare('{name.text}', a, b)"
                elif scope.is_function(name, *(_WRONG_WITHOUT_OPTIONS if id(level) in mapping else FORMS)):
                    yield sign.start, name.end, f"mmpgd_handle('{name.text}')"


def _comparison_edits(level: list[Token], scope: Scope) -> Iterator[Edit]:
    real = "mmpgd_real" if scope.is_open or "real" in scope.own else "real"
    for operands, signs in comparisons(level):
        for operand, sign in zip(operands, [signs[0], *signs], strict=True):  # of a < b < c, (a < b) is real already
            if operand and sign.text in ORDERING and not _is_real(operand, scope):
                yield operand[0].start, operand[0].start, f"{real}("
                yield operand[-1].end, operand[-1].end, ")"
        if is_mended_equality(operands, signs):
            yield operands[0][0].start, operands[0][0].start, "strcmp(" if signs[0].text == "==" else "~strcmp("
            yield signs[0].start, signs[0].end, ","
            yield operands[1][-1].end, operands[1][-1].end, ")"


def is_mended_equality(operands: list[list[Token]], signs: list[Token]) -> bool:
    """Say whether a comparison is ``a == "text"``. With a single letter, code for Octave may mean each letter of a."""
    texts = [operand[0].text for operand in operands if is_text(operand)]
    has_string = any(text[0] == '"' and len(text) - text.startswith('"\\') != 3 for text in texts)
    return has_string and all(operands) and len(signs) == 1 and signs[0].text not in ORDERING


def _is_real(operand: list[Token], scope: Scope) -> bool:
    """Say whether the text alone shows that a value is real. Each ``real()`` that is spared saves microseconds."""
    return all(
        token.is_one_of("operator", *"+-*/.")
        or (token.kind == "number" and token.text[-1] not in "ijIJ")
        or (token.is_one_of("name", *_ALWAYS_REAL) and token.text not in scope.own)
        or token.is_index
        for token in operand
    )


def _call_edits(name: Token, group: Token, scope: Scope) -> Iterator[Edit]:
    arguments = split(group.inside)
    for first, second, *_ in itertools.takewhile(is_named, reversed(arguments)):
        if len(arguments) > 1 or not _is_read(first.text, scope):  # Octave's own code has ischar(line = fgetl(f))
            yield first.start, first.end, f"'{first.text}'"
            yield second.start, second.end, ","
    if name.kind == "field" or name.text in scope.own:
        return
    outline = outline_of(arguments)
    if name.text in FORMS and FORMS[name.text][1].fullmatch(outline) and ":" not in outline:
        if scope.is_open and outline == "x" and name.text not in _WRONG_WITHOUT_OPTIONS:
            return  # mode(k) may well index a variable that was loaded
        function = f"mmpgd_function('{name.text}')" if scope.is_open else f"'{name.text}'"
        yield name.start, name.end, FORMS[name.text][0]
        yield group.start + 1, group.start + 1, f"{function}, "
    elif name.text == "norm" and outline == "x,'fro'":  # Octave's takes only two axes
        yield group.start + 1, group.start + 1, "("
        yield arguments[0][-1].end, arguments[0][-1].end, ")(:)"
    elif name.text in EVALUATING and outline.startswith("'") and (code := arguments[0][0]).text[0] == "'":
        text = code.text[1:-1].replace("''", "'")
        text = _edited(text, list(_edits(replace(scope, tokens=parsed(text)))))
        yield code.start + 1, code.end - 1, text.replace("'", "''")
    if name.text in ("feval", "str2func", *_MAPPING) and arguments:
        yield from _by_name_edits(name, group, arguments[0], scope)


def _by_name_edits(name: Token, group: Token, function: list[Token], scope: Scope) -> Iterator[Edit]:
    """Send a function that is named by text to the one that takes it over. A computed name is looked up as it runs."""
    if is_text(function):
        text = function[0].text[1:-1].removeprefix("@")
        if text in (_WRONG_WITHOUT_OPTIONS if name.text in _MAPPING else FORMS) and text not in scope.own:
            first, last = (name, group) if name.text == "str2func" else (function[0], function[0])
            yield first.start, last.end, f"mmpgd_handle('{text}')"
    elif name.text not in _MAPPING and function[0].text != "@" and outline_of([function]) == "x":
        first, last = (name, group) if name.text == "str2func" else (function[0], function[-1])
        yield first.start, first.start, "mmpgd_handle("
        yield last.end, last.end, "".join(f", '{own}'" for own in sorted(scope.own & FORMS.keys())) + ")"


def _is_read(name: str, scope: Scope) -> bool:
    pairs = (pair for level in levels(scope.tokens) for pair in itertools.zip_longest(level, level[1:]))
    return any(token.is_one_of("name", name) and not (after and after.text == "=") for token, after in pairs)


def _edited(text: str, edits: list[Edit]) -> str:
    """Make the edits, and keep the lines. Those at one position keep their order, but what ends a piece is last."""
    pieces, at = [], 0
    for start, stop, new in sorted(edits, key=lambda edit: (edit[0], edit[1], edit[2].startswith((")(:)", "; end")))):
        if start >= at:  # else it lies in a piece that is gone
            pieces += [text[at:start], new, " ...\n" * text.count("\n", start, stop)]
            at = stop
    return "".join([*pieces, text[at:]])
