"""The calls that Octave lacks or misreads, and the functions in ``supplied/`` that take them over."""

import re

from mmpgd.plugins.octave.scopes import ORDERING
from mmpgd.plugins.octave.syntax import Token

FORMS = {
    name: (function, re.compile(arguments))
    for names, function, arguments in [
        ("sum prod any all bounds", "mmpgd_reduce", r"[^,]*,(?!1$).*"),
        ("mean median mode", "mmpgd_reduce", r"x|[^,]*,(?!1$).*"),
        ("std var", "mmpgd_reduce", r"x|[^,]*,('.*|[^,]*,(?!1$).*)"),
        ("max min", "mmpgd_extreme", r"[^,]*,[^,]*,(?!1$).*"),
        ("cumsum cumprod cummax cummin", "mmpgd_accumulate", r"[^,]*,(?!1$).*"),
        ("sort", "mmpgd_sort", r".*'(comparisonmethod|missingplacement)'.*"),
        ("sortrows", "mmpgd_sortrows", r"[^,]*,([^,]*,.*|'.*)"),
        ("round", "mmpgd_round", r".*,.*"),
        ("rand randn randi eye", "mmpgd_like", r".*'like',[^,]*"),
        ("ismember", "mmpgd_ismember", r".*,.*"),
        ("unique", "mmpgd_unique", r".*'stable'.*"),
        ("cov", "mmpgd_cov", r"[^,]*,(?!1$).*"),
        ("corrcoef", "mmpgd_corrcoef", r"x|x,x"),
        ("eigs", "mmpgd_eigs", r".+"),
        ("svd", "mmpgd_svd", r"[^,]*,1"),
        ("func2str", "mmpgd_func2str", r"x"),
        ("qr", "mmpgd_qr", r".*'econ'.*"),
        (" ".join(ORDERING.values()), "mmpgd_compare", r".*,.*"),
    ]
    for name in names.split()
}
"""For each of Octave's functions, the one that takes over, and for which arguments; see ``outline_of``."""


def outline_of(arguments: list[list[Token]]) -> str:
    """Describe a call's arguments for the patterns of ``FORMS``. ``mmpgd_call.m`` does the same with their values."""
    return ",".join(map(_outline, arguments))


def _outline(argument: list[Token]) -> str:
    """Return ``1`` for a number, a text in small letters and single quotes, and ``x`` for most other arguments."""
    first, last = argument[0], argument[-1]
    if first is last and first.kind == "string":
        return "'" + re.sub(r"\W", "", first.text.lower()) + "'"
    if first is last and (first.kind == "number" or first.text == ":"):
        return ":" if first.text == ":" else "1"
    if is_named(argument):
        return f"'{first.text.lower()}',x"
    return "x,x,x" if last.text == "{" and [token.text for token in last.inside] == [":"] else "x"


def is_named(argument: list[Token]) -> bool:
    """Say whether an argument is ``Name=value``."""
    return len(argument) > 2 and argument[0].kind == "name" and argument[1].is_one_of("operator", "=")


def as_function_file() -> str:
    """Return ``FORMS`` as the text of ``mmpgd_forms.m``, for calls whose function is known only when they run."""
    patterns = {name: pattern.pattern.replace("'", "''") for name, (_, pattern) in FORMS.items()}
    lines = [f"forms.{name} = {{'{function}', '^(?:{patterns[name]})$'}};" for name, (function, _) in FORMS.items()]
    head = ["function all_forms = mmpgd_forms()", "persistent forms", "if isempty(forms)"]
    return "\n".join([*head, *lines, "end", "all_forms = forms;", "end\n"])
