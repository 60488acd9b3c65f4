"""MATLAB code, changed so that Octave computes what MATLAB would. Line numbers stay as they were.

Octave cannot be given another ``<`` for doubles, and a function that hid its ``sum`` would slow every call. So only the
places that need it are changed, in the copy of the code that a trial runs:

- Each side of ``<``, ``<=``, ``>`` and ``>=`` is put in ``real()``. MATLAB compares real parts, and Octave moduli.
- A call in a form that Octave lacks or misreads, such as ``sum(x, [1 2])``, goes to a function in ``supplied/``.
- An argument ``Name=value`` becomes ``'Name', value``. Octave would assign to ``Name``, and pass only the value.
- An ``arguments`` block becomes assignments of its defaults.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from mmpgd.plugins.octave.arguments import default_edits
from mmpgd.plugins.octave.syntax import CLOSING_WORDS, OPENING_WORDS, Edit, Token, levels, parsed, split

_ORDERING = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_COMPARING = (*_ORDERING, "==", "~=", "!=")
_ALWAYS_REAL = (
    *("abs", "real", "imag", "angle", "norm", "numel", "length", "size", "ndims", "nnz"),
    *("nargin", "nargout", "toc", "eps", "pi", "inf", "Inf"),
)
_EVALUATING = ("eval", "evalc", "str2func", "inline")
_DECLARING = ("function", "classdef", "properties", "methods", "events", "enumeration", "arguments")
_FORMS = {
    name: (function, re.compile(arguments))
    for names, function, arguments in [
        ("sum prod mean median mode any all bounds", "mmpgd_reduce", r"[^,]*,(?!1$).*"),
        ("std var", "mmpgd_reduce", r"[^,]*,('.*|[^,]*,(?!1$).*)"),
        ("max min", "mmpgd_extreme", r"[^,]*,[^,]*,(?!1$).*"),
        ("cumsum cumprod cummax cummin", "mmpgd_accumulate", r"[^,]*,(?!1$).*"),
        ("sort", "mmpgd_sort", r".*'(comparisonmethod|missingplacement)'.*"),
        ("sortrows", "mmpgd_sortrows", r"[^,]*,([^,]*,.*|'.*)"),
        ("round", "mmpgd_round", r".*,.*"),
        ("rand randn randi eye", "mmpgd_like", r".*'like',[^,]*"),
        ("ismember", "mmpgd_ismember", r"[^,]*,[^,]*"),
        ("unique", "mmpgd_unique", r".*'stable'.*"),
        ("cov", "mmpgd_cov", r"[^,]*,(?!1$).*"),
        ("eigs", "mmpgd_eigs", r".*'(largest|smallest)(abs|real)'.*"),
        ("qr", "mmpgd_qr", r".*'econ'.*"),
        (" ".join(_ORDERING.values()), "mmpgd_compare", r".*,.*"),
    ]
    for name in names.split()
}
"""For each of Octave's functions, the one that takes over, and for which arguments; see ``_outline``."""


@dataclass(frozen=True)
class Translation:
    """A program's ``.m`` files as Octave is to run them.

    Args:
        files: the text of each, by its name.
        called: the names that it uses and does not define. Some may belong to a toolbox.
    """

    files: dict[str, str]
    called: frozenset[str]


@dataclass(frozen=True)
class _Scope:
    """A function's or a script's code.

    Args:
        own: the names that are variables there, or the user's own functions.
        is_open: it can get other variables, by ``load`` or from its caller.
    """

    tokens: list[Token]
    own: frozenset[str]
    is_open: bool


def translated(files: Mapping[str, str]) -> Translation:
    """Translate the files of one program.

    >>> text = "function y = f(a, b)\\ny = a - 1 < b & max(a, [], 'all') >= 0;"
    >>> translated({"f.m": text}).files["f.m"].splitlines()[1]
    "y = real(a - 1) < real(b) & real(mmpgd_extreme('max', a, [], 'all')) >= 0;"
    """
    trees = {name: parsed(text + "\n") for name, text in files.items()}
    paths = [PurePosixPath(name) for name in files]
    shared = {path.stem for path in paths if not path.parent.name.startswith("+")}
    scripts = {PurePosixPath(name).stem: tokens for name, tokens in trees.items() if _is_script(tokens)}
    defined = {name: _functions(tokens) for name, tokens in trees.items()}
    has_own_order = bool(shared.union(*defined.values()) & {*_ORDERING.values()})  # a class that defines its own <
    texts, called = {}, set[str]()
    for name, tokens in trees.items():
        edits: list[Edit] = []
        for part in _parts(tokens):
            code = [token for script in _names(part) & {*scripts} for token in scripts[script]] + part
            is_open = has_own_order or _is_script(part) or any(one[0].text == "load" for one in split(code))
            scope = _Scope(part, frozenset(shared | defined[name] | _variables(code)), is_open)
            edits += [*_edits(scope), *default_edits(part, files[name])]
            if not _is_script(part):  # a script that no function runs is a demonstration
                called |= _names(code) - scope.own
        texts[name] = _edited(files[name], edits)
    return Translation(texts, frozenset(called))


def _is_script(tokens: list[Token]) -> bool:
    return next((token.text for token in tokens if token.kind != "separator"), "") not in ("function", "classdef")


def _parts(tokens: list[Token]) -> list[list[Token]]:
    """Cut a file into its functions. A nested one stays with its parent, since they share their variables."""
    steps = [_step(token, after) for token, after in itertools.zip_longest(tokens, tokens[1:])]
    depths = list(itertools.accumulate(steps, initial=0))
    cuts = [
        at for at, one in enumerate(tokens) if one.is_one_of("keyword", "function") and (depths[-1] or not depths[at])
    ]
    return [tokens[start:stop] for start, stop in itertools.pairwise([0, *cuts, len(tokens)])]


def _step(token: Token, after: Token | None) -> int:
    """Return 1 where a block begins, and -1 where one ends."""
    if token.kind == "keyword":
        return (token.text in OPENING_WORDS) - (token.text in CLOSING_WORDS)
    return token.is_one_of("name", "arguments") and after is not None and after.text == "\n"


def _functions(tokens: list[Token]) -> set[str]:
    heads = [statement for statement in split(tokens) if statement[0].is_one_of("keyword", "function")]
    return {name for head in heads for name in [one.text for one in head if one.kind == "name"][-1:]}


def _variables(tokens: list[Token]) -> set[str]:
    """Return the names that are assigned to, declared, or taken as parameters."""
    found = set[str]()
    for statement in split(tokens):
        if statement[0].is_one_of("keyword", "function", "global", "persistent", "catch"):
            found |= _names(statement)
    for level in levels(tokens):
        target = None
        for before, token in itertools.pairwise([Token("separator", "", 0, 0), *level]):
            if not token.continues:
                target = token
            elif target and token.is_one_of("operator", "="):
                found |= {one.text for one in (target, *target.inside) if one.kind == "name" and not one.continues}
            elif token.text == "(" and before.is_one_of("operator", "@"):
                found |= _names(token.inside)
    return found


def _names(tokens: list[Token]) -> set[str]:
    """Return the names in some code, with those that it gives as text to ``feval`` or ``eval``."""
    names = set[str]()
    for level in levels(tokens):
        names |= {token.text for token in level if token.kind == "name"}
        for name, group in _calls(level):
            if name.text in (*_EVALUATING, "feval", "exist", "cellfun") and group.inside[:1]:
                names |= _names(parsed(group.inside[0].text[1:-1])) if group.inside[0].kind == "string" else set()
    return names


def _calls(level: list[Token]) -> Iterator[tuple[Token, Token]]:
    for name, group in itertools.pairwise(level):
        if name.kind in ("name", "field") and group.text == "(" and group.is_index:
            yield name, group


def _edits(scope: _Scope) -> Iterator[Edit]:
    real = "mmpgd_real" if scope.is_open or "real" in scope.own else "real"
    for statement in split(scope.tokens):
        if statement[0].text in _DECLARING and (statement[0].kind == "keyword" or len(statement) == 2):
            continue
        for level in levels(statement):
            for operand in _compared(level):
                if not _is_real(operand, scope):
                    yield operand[0].start, operand[0].start, f"{real}("
                    yield operand[-1].end, operand[-1].end, ")"
            for name, group in _calls(level):
                yield from _call_edits(name, group, scope)
            for sign, name in itertools.pairwise(level):
                if sign.text == "@" and name.is_one_of("name", *_ORDERING.values()) and name.text not in scope.own:
                    yield name.start, name.end, f"(a, b) mmpgd_compare('{name.text}', a, b)"


def _compared(level: list[Token]) -> Iterator[list[Token]]:
    """Yield the operands of ``<`` and its relatives. Only ``&``, ``|`` and assignments bind less tightly."""
    operand: list[Token] = []
    relation = None
    for token in [*level, Token("separator", "", 0, 0)]:
        is_relation = token.is_one_of("operator", *_COMPARING)
        is_looser = token.kind == "operator" and not is_relation and token.text[-1] in "&|="
        if is_relation or is_looser or not token.continues:
            if operand and (relation or token.text) in _ORDERING:  # in a < b < c, the second one's left side is real
                yield operand
            operand, relation = [], token.text if is_relation else None
        if not (is_relation or is_looser or token.kind in ("separator", "keyword", "words")):
            operand.append(token)


def _is_real(operand: list[Token], scope: _Scope) -> bool:
    """Say whether the text alone shows that a value is real. Each ``real()`` that is spared saves microseconds."""
    return all(
        token.is_one_of("operator", *"+-*/.")
        or (token.kind == "number" and token.text[-1] not in "ijIJ")
        or (token.is_one_of("name", *_ALWAYS_REAL) and token.text not in scope.own)
        or token.is_index
        for token in operand
    )


def _call_edits(name: Token, group: Token, scope: _Scope) -> Iterator[Edit]:
    arguments = split(group.inside)
    for first, second, *_ in itertools.takewhile(_is_named, reversed(arguments)):
        if len(arguments) > 1 or not _is_read(first.text, scope):  # Octave's own code has ischar(line = fgetl(f))
            yield first.start, first.end, f"'{first.text}'"
            yield second.start, second.end, ","
    if name.kind == "field" or name.text in scope.own:
        return
    outline = ",".join(map(_outline, arguments))
    if name.text in _FORMS and _FORMS[name.text][1].fullmatch(outline) and ":" not in outline:
        function = f"mmpgd_function('{name.text}')" if scope.is_open else f"'{name.text}'"
        yield name.start, name.end, _FORMS[name.text][0]
        yield group.start + 1, group.start + 1, f"{function}, "
    elif name.text == "norm" and outline == "x,'fro'":  # Octave's takes only two axes
        yield group.start + 1, group.start + 1, "("
        yield arguments[0][-1].end, arguments[0][-1].end, ")(:)"
    elif name.text in _EVALUATING and outline.startswith("'") and (code := arguments[0][0]).text[0] == "'":
        text = code.text[1:-1].replace("''", "'")
        text = _edited(text, list(_edits(_Scope(parsed(text), scope.own, scope.is_open))))
        yield code.start + 1, code.end - 1, text.replace("'", "''")


def _is_named(argument: list[Token]) -> bool:
    return len(argument) > 2 and argument[0].kind == "name" and argument[1].is_one_of("operator", "=")


def _is_read(name: str, scope: _Scope) -> bool:
    pairs = (pair for level in levels(scope.tokens) for pair in itertools.zip_longest(level, level[1:]))
    return any(token.is_one_of("name", name) and not (after and after.text == "=") for token, after in pairs)


def _outline(argument: list[Token]) -> str:
    """Return ``1`` for a number, a text in small letters and single quotes, and ``x`` for most other arguments."""
    first, last = argument[0], argument[-1]
    if first is last and first.kind == "string":
        return "'" + re.sub(r"\W", "", first.text.lower()) + "'"
    if first is last and (first.kind == "number" or first.text == ":"):
        return ":" if first.text == ":" else "1"
    if _is_named(argument):
        return f"'{first.text.lower()}',x"
    return "x,x,x" if last.text == "{" and [token.text for token in last.inside] == [":"] else "x"


def _edited(text: str, edits: list[Edit]) -> str:
    """Make the edits. Those at one position keep their order, but what closes an outer piece is last."""
    pieces, at = [], 0
    for start, stop, new in sorted(edits, key=lambda edit: (edit[0], edit[1], edit[2] in (")(:)", "; end"))):
        if start >= at:  # else it lies in a piece that is gone
            pieces += [text[at:start], new]
            at = stop
    return "".join([*pieces, text[at:]])
