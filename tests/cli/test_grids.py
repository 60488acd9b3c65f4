import math
import tracemalloc
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmpgd import InputError
from mmpgd.cli.grids import MOST_VALUES, parse_grid, parse_settings


@pytest.mark.parametrize(
    "text",
    [
        *("-10,-5,0", "-10:5:0", "[-10,-5,0]", "[-10 -5 0]", "-10,-5,0,", "-10 -5  0", " -10 , -5 , 0 ", "-10:5:4"),
        *("(-10, -5, 0,)", "{-10,-5,0}", "[-10; -5; 0]", "[ -10 : 5 : 0 ]", "'[-10 -5 0]'", "[[-10 -5 0]]"),
        *("-10:5:-5,0", "-1e1:+5:0", "−10,\N{EN DASH}5,0", "[-10.  -5.   0.]", "-10\t-5\n0"),
    ],
)
def test_one_grid_in_many_spellings(text):
    assert parse_grid(text) == [-10, -5, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:0.1:0.3", [0.0, 0.1, 0.2, 0.3]),
        ("-.3:.3:.3", [-0.3, 0.0, 0.3]),
        ("10:-5:0", [10, 5, 0]),
        ("2:4", [2, 3, 4]),
        ("5:1:5", [5]),
        ("0:0.6666666666666667:2", [0.0, 0.6666666666666667, 1.3333333333333335, 2.0]),
        ("1e2:1e2:2e2,1e3,-1e-3,2.0", [100, 200, 1000, -0.001, 2.0]),
        ("Rayleigh -Inf TRUE", [-math.inf, -math.inf, True]),
        ("{'shared', \"per-device\"}", ["shared", "per-device"]),
        ("'urban macro' rural", ["urban macro", "rural"]),
        (r"my data/a b.npy, C:\x y", ["my data/a b.npy", r"C:\x y"]),
    ],
)
def test_values_and_their_types(text, expected):
    assert repr(parse_grid(text)) == repr(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,,2", "missing"),
        ("[]", "missing"),
        ("-10:0:5", "step in the middle"),
        ("0:10:2", "step in the middle"),
        ("10:5:0", "cannot step from 10 to 0"),
        ("0:5:", "start:step:stop"),
        ("0:1:2:3", "start:step:stop"),
        ("0:1:inf", "finite"),
        ("0:nan:1", "finite"),
        ("0:1e-300:1e299", "more than the 10,000 values"),
        ("1:9000,1:9000", "at most 10,000"),
    ],
)
def test_bad_grids_are_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_grid(text)


def test_settings_add_up_under_any_spelling_and_are_bounded():
    assert parse_settings(["SNR-dB=0,5", "snr_db = 5.0 10"], ["snr_db"]) == {"snr_db": [0, 5, 10]}
    with pytest.raises(InputError, match="1,000,000 points"):
        parse_settings(["a=1:1000", "b=1:1000"], [])


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("rician_db", ["rician_db"], [-math.inf, None, 12, 3, True]),
        ("mine.model", ["rician_db"], ["Rayleigh", None, "12", 3, True]),
        ("mine.model", [], ["Rayleigh", None, "12", 3, True]),
        ("fading", [], ["Rayleigh", "none", "12", 3, True]),
    ],
)
def test_a_user_s_words_stay_text(name, fields, expected):
    assert parse_settings([f"{name}=Rayleigh,none,'12',3,true"], fields) == {name: expected}


@given(st.integers(-999, 999), st.integers(-99, 99).filter(bool), st.integers(0, 40), st.integers(0, 6))
def test_a_range_equals_its_values_typed_out(start, step, steps, places):
    typed = [str(Decimal(start + index * step).scaleb(-places)) for index in range(steps + 1)]
    assert parse_grid(f"{typed[0]}:{Decimal(step).scaleb(-places)}:{typed[-1]}") == list(map(float, typed))


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from([*"019::,; []()'\"-.e/", "inf", "nan", "1e308", "9" * 5000])).map("".join))
def test_any_text_gives_values_or_an_input_error_in_bounded_memory(text):
    tracemalloc.start()
    try:
        assert 1 <= len(parse_grid(text)) <= MOST_VALUES
    except InputError as error:
        assert str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20e6
