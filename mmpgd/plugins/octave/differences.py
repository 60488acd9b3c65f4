"""The one list of where Octave is known to differ from MATLAB. It gives the warnings, and the manual's table."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from mmpgd.plugins.octave.arguments import conversion
from mmpgd.plugins.octave.forms import outline_of
from mmpgd.plugins.octave.scopes import Scope, calls_in
from mmpgd.plugins.octave.stand_ins import BODIES, supplied_names
from mmpgd.plugins.octave.syntax import Token, comparisons, levels, split
from mmpgd.plugins.octave.translation import is_mended_equality

Finder = Callable[[Scope], Iterator[Token]]
MOST_PLACES = 3
_PRINTING = ("disp", "display", "error", "warning", "assert", "fprintf", "printf", "puts", *BODIES)
_NOT_FROM_RAND = {"gamrnd", "exprnd", "chi2rnd", "poissrnd", "betarnd", "trnd", "frnd", "nbinrnd", "randg", "random"}


@dataclass(frozen=True)
class Difference:
    """A construct, and what happens to it here. Both texts are Markdown.

    Args:
        find: yields the places that get a warning. It is None if the construct is mended, or the text cannot show it.
    """

    construct: str
    effect: str
    find: Finder | None = None


def _computing_levels(scope: Scope) -> Iterator[list[Token]]:
    """Leave out the statements that only print or draw."""
    for statement in scope.statements():
        if not scope.is_function(statement[0], *_PRINTING):
            yield from levels(statement)


def _string_test(scope: Scope) -> Callable[[list[Token]], bool]:
    """Return a test for a text in double quotes, and for a variable that is given one in this scope."""

    def is_quoted(tokens: list[Token]) -> bool:
        return len(tokens) == 1 and tokens[0].text[0] == '"'

    names = {one[0].text for one in split(scope.tokens) if is_quoted(one[2:]) and one[1].text == "="}
    return lambda tokens: is_quoted(tokens) or (len(tokens) == 1 and tokens[0].is_one_of("name", *names))


def _lists_of_strings(scope: Scope) -> Iterator[Token]:
    is_string = _string_test(scope)
    for level in _computing_levels(scope):
        for group, after in itertools.zip_longest(level, level[1:]):
            if group.text == "[" and not (after and after.text == "="):
                starts = [at for at, token in enumerate(group.inside) if not token.continues]
                pieces = (group.inside[start:stop] for start, stop in itertools.pairwise([*starts, None]))
                elements = [piece for piece in pieces if piece[0].kind != "separator"]
                if len(elements) > 1 and any(map(is_string, elements)):
                    yield group


def _strings_as_operands(scope: Scope) -> Iterator[Token]:
    is_string = _string_test(scope)
    for level in _computing_levels(scope):
        for operands, signs in comparisons(level):
            if any(map(is_string, operands)) and not is_mended_equality(operands, signs):
                yield signs[0]
        for pair in itertools.pairwise(level):
            first, second = pair
            is_operation = any(token.is_one_of("operator", "+") for token in pair) or second.is_index
            is_loop = level[0].text in ("for", "parfor") and first.text == "=" and second is level[-1]
            if (is_operation or is_loop) and (is_string([first]) or is_string([second])):
                yield first
        for name, group in calls_in(level):
            if scope.is_function(name, "numel", "length", "size", "isempty", "isscalar", "ischar", "isstring"):
                yield from (name for first in split(group.inside)[:1] if is_string(first))


def _backslashes(scope: Scope) -> Iterator[Token]:
    found = list(_computing_levels(scope))
    formats = {id(group.inside) for level in found for name, group in calls_in(level) if name.text.endswith("printf")}
    for level in found:
        if id(level) not in formats:
            yield from (token for token in level if token.text[0] == '"' and "\\" in token.text)


def _other_arguments_blocks(scope: Scope) -> Iterator[Token]:
    statements = split(scope.tokens)
    for at, (name, *rest) in enumerate(statements):
        if name.is_one_of("name", "arguments") and len(rest) == 1:
            words = {token.text for token in rest[0].inside}
            lines = itertools.takewhile(lambda line: line[0].kind != "keyword", statements[at + 1 :])
            if "Repeating" in words or ("Output" in words and any(map(conversion, lines))):
                yield name


def _calls_of(names: str, is_meant: Callable[[str, Scope], bool]) -> Finder:
    """Find the calls of some functions, by the outline of their arguments."""

    def find(scope: Scope) -> Iterator[Token]:
        for name, group in (call for level in _computing_levels(scope) for call in calls_in(level)):
            if scope.is_function(name, *names.split()) and is_meant(outline_of(split(group.inside)), scope):
                yield name

    return find


def _untranslated_evals(scope: Scope) -> Iterator[Token]:
    for name, group in (call for level in _computing_levels(scope) for call in calls_in(level)):
        for code in split(group.inside)[:1] if scope.is_function(name, "eval", "evalc") else ():
            if len(code) > 1 or code[0].text[0] != "'":
                yield name


DIFFERENCES = (
    Difference(
        "`<`, `<=`, `>`, `>=`",
        "They compare real parts, as in MATLAB. Octave alone would compare complex numbers by modulus. Each side that "
        "may be complex costs a call of `real`, which shows in the time of a tight loop.",
    ),
    Difference(
        "`max`, `min`, `sort` of complex numbers",
        "Both languages order by modulus and then by angle. `'ComparisonMethod'` works.",
    ),
    Difference(
        "`sum`, `prod`, `mean`, `median`, `mode`, `std`, `var`, `any`, `all`, `max`, `min`, `bounds`",
        "They take `'all'`, several axes, `'omitnan'` and empty arrays.",
    ),
    Difference("`ismember`", "It names the first match, also of complex numbers and with `'rows'`."),
    Difference("`eigs`", "It takes MATLAB's names and options, and orders the eigenvalues as MATLAB does."),
    Difference(
        "Other forms",
        "`Name=value`, `cov(x, y)`, `corrcoef(z)`, `cumsum(x, 'reverse')`, `round(x, n)`, `randn(n, 'like', z)`, "
        "`qr(A, 'econ')`, `svd(A, 0)`, `sortrows(A, 'descend')`, `unique(x, 'stable')` and `norm(X, 'fro')` work.",
    ),
    Difference("`feval`, `str2func` and handles such as `@sum`", "They reach the mended functions too."),
    Difference('`method == "cd"`, and `~=`', "They compare whole texts, as in MATLAB."),
    Difference(
        "An `arguments` block",
        "Its defaults, name-value options, sizes and classes work. Validators such as `mustBeReal` are not called.",
    ),
    Difference(
        "`rng`",
        "It seeds, saves and restores the generators of all distributions. MATLAB would draw other numbers.",
    ),
    Difference("`RandStream`", "It fails, and says that mmpgd seeds the generators for each trial."),
    Difference(
        ", ".join(f"`{name}`" for name in supplied_names()),
        "They are supplied, and a function of your own comes first. `feature('numCores')` is 1. `qammod` and "
        "`qamdemod` use Gray coding by default, and take the orders 2, 8 and the powers of 4.",
    ),
    Difference(
        "A toolbox function, such as `chi2inv` or `awgn`",
        "Its Octave package is loaded for the code that can call it, with a notice, since its defaults may differ from "
        "MATLAB's. Without the package the run stops, and names the command that installs it.",
    ),
    Difference("`A \\ b` with many solutions", "Octave returns the shortest, and MATLAB a sparse one."),
    Difference("`table`, `string`, `datetime`", "Octave has none of them, so the call fails."),
    Difference(
        'A list of strings, such as `["cd", "ml"]`',
        "Octave joins them into one row of letters. Write `{'cd', 'ml'}` for a list, or `['cd', 'ml']` to join them.",
        _lists_of_strings,
    ),
    Difference(
        "A string in double quotes that is added to, compared, indexed or measured",
        "It is one value in MATLAB, and a row of letters in Octave. Use single quotes, with `strcmp` and `[a, b]`.",
        _strings_as_operands,
    ),
    Difference(
        "A string in double quotes with a backslash",
        "Octave reads an escape sequence there, and MATLAB does not. Use single quotes.",
        _backslashes,
    ),
    Difference(
        "An `arguments` block for repeating arguments or for outputs",
        "Its sizes and classes are not applied. Convert the values in the function's body.",
        _other_arguments_blocks,
    ),
    Difference(
        "`rand('state', s)` or `randn('seed', s)` beside `gamrnd`, `exprnd`, `chi2rnd` or `poissrnd`",
        "In Octave these distributions have generators of their own, which it does not set. Use `rng`.",
        _calls_of("rand randn", lambda outline, scope: outline[:1] == "'" and bool(scope.called & _NOT_FROM_RAND)),
    ),
    Difference(
        "`pskmod` or `pskdemod` without an order of symbols",
        "Octave's default is binary, and that of recent MATLAB is Gray. Name the order: `pskmod(x, M, 0, 'gray')`.",
        _calls_of("pskmod pskdemod", lambda outline, _: outline.count(",") < 3),
    ),
    Difference(
        "`interp1` with `'cubic'`",
        "Octave takes it for `'pchip'`, and recent MATLAB for cubic convolution. Name `'pchip'` or `'spline'`.",
        _calls_of("interp1", lambda outline, _: "'cubic'" in outline),
    ),
    Difference(
        "`eval` of text that is put together, or in double quotes",
        "That text runs by Octave's rules, by which `<` compares complex numbers by modulus.",
        _untranslated_evals,
    ),
)


def notices(code: Mapping[str, tuple[str, list[Scope]]]) -> Iterator[str]:
    """Yield a warning for each difference that some files hold, given the text and the scopes of each."""
    for difference in DIFFERENCES:
        found = {
            (name, text.count("\n", 0, token.start) + 1)
            for name, (text, scopes) in code.items()
            for scope in scopes
            for token in (difference.find(scope) if difference.find else ())
        }
        if places := [f"{name}, line {line}" for name, line in sorted(found)]:
            more = f" and {len(places) - MOST_PLACES} more places" if len(places) > MOST_PLACES else ""
            where = "; ".join(places[:MOST_PLACES]) + more
            yield f"may not compute what MATLAB would ({where}). {difference.construct}: {difference.effect}"
