"""What the text of a ``.m`` scenario shows: the files that it can reach, and the fields that it reads."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from mmpgd.plugins.octave.language import IDENTIFIER
from mmpgd.plugins.octave.program import Program, code_in, is_named
from mmpgd.plugins.octave.syntax import Token, levels, parsed, split

_EVALUATING = {"eval", "evalc", "evalin", "assignin"}
_CALLING_BY_NAME = {*_EVALUATING, "feval", "str2func", "run", "source", "inline"}
_LOADING_BY_NAME = re.compile(r"""\b(load|importdata|matfile)\s*\((?!\s*(['"])[^'"]+\2\s*[,)])""")
_NOTHING = Token("separator", "", 0, 0)


def reached_files(program: Program, main: str) -> list[str]:
    """List the files that a function can use: those that its code names, those that these name, and so on.

    Code that calls by a computed name can reach all code, and code that loads by a computed name all data. The methods
    in ``@class`` folders always count, since an operator calls them without a name.
    """
    waiting = {name: PurePosixPath(name) for name in program.contents}
    reached, found, text = list[str](), [main], ""
    while found:
        reached += found
        text += "".join(f"{code}\n" for code in code_of(program, found).values())
        words, loads_any = set(re.findall(r"\w+", text)), bool(_LOADING_BY_NAME.search(text))
        for name in found:
            del waiting[name]
        found = [
            name
            for name, path in waiting.items()
            if words & _CALLING_BY_NAME
            or any(part.startswith("@") for part in path.parent.parts)
            or ((loads_any or is_named(path, text)) if path.suffix.lower() == ".mat" else path.stem in words)
            or is_named(path, text)
        ]
    return sorted(reached)


def code_of(program: Program, names: list[str]) -> dict[str, str]:
    """Return the code of the ``.m`` files among these, without its comments."""
    return {name: code_in(program.contents[name]) for name in names if name.lower().endswith(".m")}


@dataclass(frozen=True)
class FieldUse:
    """How a scenario's code uses its struct of fields.

    Args:
        read: the names that it reads as ``fields.name``, or tests with ``isfield``.
        required: those of them that it neither tests nor sets.
        possible: the further names that it may read, if it passes the struct on or computes a field's name.
        is_complete: whether it can read no other field than those in ``read``.
    """

    read: tuple[str, ...]
    required: tuple[str, ...]
    possible: tuple[str, ...]
    is_complete: bool

    @classmethod
    def of(cls, code: Mapping[str, str], struct: str) -> "FieldUse":
        """Look through the code of some files, in which the struct has the name ``struct``.

        >>> use = FieldUse.of({"w.m": "function t = w(f)\\nif isfield(f, 'N'), n = f.N; end\\nt.Y = f.snr;"}, "f")
        >>> use.read, use.required, use.is_complete
        (('N', 'snr'), ('snr',), True)
        """
        read, set_or_tested, possible, names, is_complete = set[str](), set[str](), set[str](), set[str](), True
        for level, is_test in _levels(code):
            for at, token in enumerate(level):
                first, second, third = [*level[at + 1 : at + 4], _NOTHING, _NOTHING, _NOTHING][:3]
                if token.kind == "string":
                    possible |= set(re.findall(IDENTIFIER, token.text))
                    set_or_tested.add(token.text[1:-1])
                elif token.kind == "field" and first.text != "=":
                    possible.add(token.text)
                elif token.kind == "name":
                    names.add(token.text)
                if not token.is_one_of("name", struct) or first.text == "=":
                    continue
                if second.kind == "field":
                    (set_or_tested if third.text == "=" else read).add(second.text)
                elif is_test and at == 0 and second.kind == "string" and third is _NOTHING:
                    read.add(second.text[1:-1])
                else:
                    is_complete = False
        if names & _EVALUATING or struct == "varargin":  # the fields may become variables
            possible, is_complete = possible | names, False
        others = () if is_complete else sorted(possible - read)
        return cls(tuple(sorted(read)), tuple(sorted(read - set_or_tested)), tuple(others), is_complete)


def _levels(code: Mapping[str, str]) -> Iterator[tuple[list[Token], bool]]:
    """Yield the tokens of each statement and bracket, and whether they are the arguments of ``isfield``."""
    for statement in (statement for text in code.values() for statement in split(parsed(text + "\n"))):
        if not statement[0].is_one_of("keyword", "function"):
            pairs = (pair for level in levels(statement) for pair in itertools.pairwise(level))
            tests = {id(group.inside) for name, group in pairs if name.is_one_of("name", "isfield")}
            yield from ((level, id(level) in tests) for level in levels(statement))
