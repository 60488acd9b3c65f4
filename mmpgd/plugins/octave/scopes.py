"""The functions and scripts of a program: which names are their own, and which other files they can reach."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from mmpgd.plugins.octave.syntax import CLOSING_WORDS, OPENING_WORDS, Token, levels, parsed, split

ORDERING = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
EVALUATING = ("eval", "evalc", "str2func", "inline")
_DECLARING = ("function", "classdef", "properties", "methods", "events", "enumeration", "arguments")
_NAME_IN_QUOTES = re.compile(r"""['"](?:.*?[/\\@.])??(\w+)(?:\.m)?['"]""")


@dataclass(frozen=True)
class Scope:
    """A function's or a script's code.

    Args:
        own: the names that are variables there, or the user's own functions.
        is_open: it can get other variables, by ``load`` or from its caller.
        called: the other names that it uses. Some may belong to a toolbox.
    """

    tokens: list[Token]
    own: frozenset[str]
    is_open: bool
    called: frozenset[str] = frozenset()

    def statements(self) -> Iterator[list[Token]]:
        """Yield the statements that compute, and not those that declare."""
        for statement in split(self.tokens):
            if not (statement[0].text in _DECLARING and (statement[0].kind == "keyword" or len(statement) == 2)):
                yield statement

    def is_function(self, token: Token, *names: str) -> bool:
        """Say whether a token names one of these functions of MATLAB's, and nothing of the user's."""
        return token.is_one_of("name", *names) and token.text not in self.own


def scopes_of(files: Mapping[str, str]) -> dict[str, list[Scope]]:
    """Cut each file of a program into its scopes."""
    trees = {name: parsed(text + "\n") for name, text in files.items()}
    paths = [PurePosixPath(name) for name in files]
    shared = {path.stem for path in paths if not path.parent.name.startswith("+")}
    scripts = {PurePosixPath(name).stem: tokens for name, tokens in trees.items() if _is_script(tokens)}
    defined = {name: _functions(tokens) for name, tokens in trees.items()}
    has_own_order = bool(shared.union(*defined.values()) & {*ORDERING.values()})  # a class that defines its own <
    of_callers = set[str]().union(*map(_variables, trees.values())) if scripts else set[str]()

    def scope(name: str, part: list[Token]) -> Scope:
        code = [token for script in names_in(part) & {*scripts} for token in scripts[script]] + part
        is_open = has_own_order or _is_script(part) or any(one[0].text == "load" for one in split(code))
        own = frozenset(shared | defined[name] | _variables(code))
        return Scope(part, own, is_open, frozenset(names_in(code) - own - (of_callers if _is_script(part) else set())))

    return {name: [scope(name, part) for part in _parts(tokens)] for name, tokens in trees.items()}


def reached_from(main: str, scopes: Mapping[str, list[Scope]]) -> list[str]:
    """List the files that a function may call: those that it names, those that these name, and so on.

    Code that calls by a computed name may call every function. A class is reached with all its methods.
    """
    waiting, reached, found = {name: PurePosixPath(name) for name in scopes}, list[str](), [main] * (main in scopes)
    while found:
        reached += found
        for name in found:
            del waiting[name]
        mentioned = {word for name in found for scope in scopes[name] for word in _mentioned(scope)}
        calls_any = any(_calls_by_computed_name(scope) for name in found for scope in scopes[name])
        found = [
            name
            for name, path in waiting.items()
            if mentioned & {path.stem, *(part[1:] for part in path.parts if part[0] == "@")}
            or (calls_any and not all(_is_script(scope.tokens) for scope in scopes[name]))
        ]
    return reached


def _mentioned(scope: Scope) -> set[str]:
    """Return the names in some code, with the members of packages and the texts that are one name."""
    tokens = [token for level in levels(scope.tokens) for token in level]
    quoted = (_NAME_IN_QUOTES.fullmatch(token.text) for token in tokens if token.kind == "string")
    words = (word for token in tokens if token.kind in ("field", "words") for word in re.findall(r"\w+", token.text))
    return {*names_in(scope.tokens), *(found[1] for found in quoted if found), *words}


def _calls_by_computed_name(scope: Scope) -> bool:
    return any(
        scope.is_function(name, *EVALUATING, "feval") and not (is_text(first) or first[0].text == "@")
        for level in levels(scope.tokens)
        for name, group in calls_in(level)
        for first in split(group.inside)[:1]
    )


def is_text(argument: list[Token]) -> bool:
    """Say whether an argument is just a text in quotes."""
    return len(argument) == 1 and argument[0].kind == "string"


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
            found |= names_in(statement)
    for level in levels(tokens):
        target = None
        for before, token in itertools.pairwise([Token("separator", "", 0, 0), *level]):
            if not token.continues:
                target = token
            elif target and token.is_one_of("operator", "="):
                found |= {one.text for one in (target, *target.inside) if one.kind == "name" and not one.continues}
            elif token.text == "(" and before.is_one_of("operator", "@"):
                found |= names_in(token.inside)
    return found


def names_in(tokens: list[Token]) -> set[str]:
    """Return the names in some code, with those that it gives as text to ``feval`` or ``eval``."""
    names = set[str]()
    for level in levels(tokens):
        names |= {token.text for token in level if token.kind == "name"}
        for name, group in calls_in(level):
            if name.text in (*EVALUATING, "feval", "exist", "cellfun") and group.inside[:1]:
                names |= names_in(parsed(group.inside[0].text[1:-1])) if group.inside[0].kind == "string" else set()
    return names


def calls_in(level: list[Token]) -> Iterator[tuple[Token, Token]]:
    """Yield each name that round brackets follow, and those brackets."""
    for name, group in itertools.pairwise(level):
        if name.kind in ("name", "field") and group.text == "(" and group.is_index:
            yield name, group
