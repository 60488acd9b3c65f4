"""The warnings at constructs that Octave reads differently. They come from the text alone, so no Octave is needed."""

import pytest

from mmpgd.plugins.octave import differences
from mmpgd.plugins.octave.scopes import reached_from, scopes_of

WARNED = {
    'for method = ["cd", "ml"], end': "list of strings",
    'x = ["cd"; "ml"];': "list of strings",
    'a = "cd"; x = [a b];': "list of strings",
    'x = "run" + k;': "added to",
    'a = "cd"; if a == b, end': "compared",
    'if a == "x", end': "compared",
    'x = "ab" < b;': "compared",
    'a = "cd"; x = a(1);': "indexed",
    'x = numel("cd");': "measured",
    'a = "cd"; for m = a, end': "measured",
    'x = regexp(a, "\\d");': "backslash",
    "arguments (Repeating), x (1, :), end": "repeating",
    "arguments (Output), y (1, :) double, end": "outputs",
    "randn('state', 1); x = gamrnd(2, 1);": "generators of their own",
    "x = pskmod(1, 4, pi / 4);": "Gray",
    "x = interp1(a, b, c, 'cubic');": "pchip",
    "eval(['x = a' sign 'b']);": "put together",
}
QUIET = [
    'if method == "cd" || "ml" ~= method, end',
    'x = sum(a, "all") + 1; y = {"a", "b"}; z = ["a"];',
    'fprintf("%d\\n", x); y = sprintf("%d\\n", x); error("no " + x); disp(["a" "b"]);',
    'a = "cd"; [a, b] = deal(a, 1); switch a, case "cd", end',
    "x = ['a', 'b']; y = 'a' + 1; % [\"a\", \"b\"]",
    "arguments (Output), y {mustBeReal}, end",
    "randn('state', 1); x = pskmod(1, 4, 0, 'gray'); eval('x = 1;');",
]


def notices(body):
    text = f"function y = mine(x)\n% a comment\n{body}\nend\n"
    return list(differences.notices({"mine.m": (text, scopes_of({"mine.m": text})["mine.m"])}))


@pytest.mark.parametrize(("body", "words"), WARNED.items())
def test_a_difference_is_named_with_its_file_and_line(body, words):
    (notice,) = notices(body)
    assert "(mine.m, line 3)" in notice
    assert words in notice


@pytest.mark.parametrize("body", QUIET)
def test_code_that_runs_as_in_matlab_gets_no_warning(body):
    assert not notices(body)


def test_many_places_give_one_warning():
    (notice,) = notices("\n".join(['x = "a" + 1;'] * 5))
    assert "(mine.m, line 3; mine.m, line 4; mine.m, line 5 and 2 more places)" in notice


@pytest.mark.parametrize(
    ("body", "reached"),
    [
        ("feval('sum', 1); disp('one more')", []),
        ("x = @one;", ["one.m", "lib/two.m"]),
        ("x = {'two'};", ["lib/two.m"]),
        ("run('code/setup.m')", ["setup.m"]),
        ("tools.three(Four())", ["+tools/three.m", "@Four/plus.m"]),
        ("feval(x)", ["one.m", "lib/two.m", "+tools/three.m", "@Four/plus.m"]),
    ],
)
def test_the_files_that_a_function_can_call(body, reached):
    files = {"mine.m": body, "one.m": "two()", "lib/two.m": "", "+tools/three.m": "", "@Four/plus.m": ""}
    texts = {name: f"function f(x)\n{text}\nend\n" for name, text in files.items()} | {"setup.m": "x = 1;"}
    assert reached_from("mine.m", scopes_of(texts)) == ["mine.m", *reached]
