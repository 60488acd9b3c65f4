import contextlib
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mmpgd
from mmpgd.plugins.octave import options
from mmpgd.sweep.detector_text import BUILT_IN
from mmpgd.sweep.entry import Entry

WORDS = [*BUILT_IN, "iterations", "evaluator", "sweeps", "a.m", "1e400", "nan", "-inf", "9" * 400, "true", "none", "5"]
SOUP = st.lists(st.sampled_from([*WORDS, *":::===,[]'\" ~/\0\n−"]) | st.text(max_size=3), max_size=9).map("".join)
VALUES = st.sampled_from(WORDS) | st.floats().map(str) | st.integers().map(str) | SOUP


@st.composite
def with_options(draw):
    name = draw(st.sampled_from([*BUILT_IN, "a.m"]))
    known = list(BUILT_IN[name].__dataclass_fields__) if name in BUILT_IN else ["sweeps", "x-y", "é"]
    pairs = draw(st.lists(st.tuples(st.sampled_from(known), VALUES), max_size=3))
    return ":".join([name, *map("=".join, pairs)])


@settings(max_examples=400)
@given(SOUP | with_options())
@example("mm-pgd:iterations=" + "9" * 5000)
@example("mm-pgd:" * 10**5)
@example("a.m" + ":x='" * 2400)
@example("a.m:x=" + ": " * 4900)
@example("a.m:" * 2400)
@example("x" * 9000 + ".m")
@example("a.m:x=\ud800")
def test_any_text_gives_a_detector_whose_label_names_it_or_an_input_error(text):
    Path("a.m").write_text("function s = a(p, o)\ns = o.sweeps;")
    tracemalloc.start()
    try:
        with contextlib.suppress(mmpgd.InputError):
            found = None
            found = Entry.of(text).identity
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
    if found and found.built_in:
        assert Entry.of(found.label).identity == found


@given(st.text("ab:= '\"[]1,", max_size=8) | st.floats(allow_nan=False) | st.booleans() | st.none())
def test_a_files_option_is_read_as_it_is_written(value):
    if not (isinstance(value, str) and "'" in value and '"' in value):
        assert options.split(f"a.m:x={options.written(value)}:y=1") == ("a.m", [("x", value), ("y", 1)])


@pytest.mark.parametrize("text", ["MM_PGD:Iterations=1e2", " mm-pgd : iterations = 100.0 :", "Mm-Pgd:ITERATIONS=100"])
def test_spellings_of_one_detector(text):
    assert Entry.of(text).identity == Entry.of(mmpgd.detector("mm-pgd", iterations=100)).identity
    assert Entry.of(text).identity.label == "mm-pgd:iterations=100"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mm-pgd:iterations=1:Iterations=2", "given twice"),
        ("mm-pgd:50", "write it like"),
        ("genie:x=1", "genie has no options"),
        ("mm-pgd:iteration=1", "Did you mean 'iterations'"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(mmpgd.InputError, match=message):
        Entry.of(text)
