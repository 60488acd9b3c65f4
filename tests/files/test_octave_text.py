import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from saved import PAPER, Y, assert_clean, octave

import mmpgd
from mmpgd.files import octave_text
from mmpgd.files.containers import opened
from mmpgd.files.variables import SizeLimit, is_numeric

ARRAYS = {
    "pi": "1+2i",
    "[1 2 3; 4 5 NaN]": "[1+i 2; Inf NA]",
    "reshape(1:24, 2, 3, 4)": "reshape(1:24, 2, 3, 4) * (1+i) / 3",
    "true": "[true false; true true]",
    "single(pi)": "single([1+i 2; 3 4] / 3)",
    "int8(-3)": "uint16([1 2 3; 4 5 6])",
    "1:3": "0:0.1:0.3",
    "5:-2:0": "(1:3) * 0",
    "eye(2, 3) * 2": "eye(2) * i",
    "eye(3)(:, [2 3 1])": "eye(3)([2 3 1], :)",
    "sparse([1 0 3; 0 2 0])": "sparse([1 0 3; 0 2 0] * i)",
    "sparse([1 0 3; 0 2 0]) > 0": "sparse(2, 3)",
    "find([0 1 1])": "zeros(0, 3)",
}
OTHERS = r"""
    a = "x\n# name: Y\n# type: scalar\n5\n"; A = ['# '; '%d']; b = ''; B = repmat('#', [1 2 2]); c = {1, 'é'; {}, {2}};
    C = cell(1, 1, 2); d = struct('Y', {1, 2}); D = struct(); global e; e = 1; k = 5; g = @(x) x + k; F = @sin;
    h = inline('x + 1'); r = 1:20; s = 'text'; t.f = g; t.u.v = {g};
"""
SMALL = b"""# Created by Octave
# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: c
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: sparse complex matrix
# nnz: 1
# rows: 2
# columns: 2
2 1 (3,4)
# name: <cell-element>
# type: permutation matrix
# size: 2
# orient: c
2
1
# name: t
# type: string
# elements: 1
# length: 2
ab
# name: r
# type: double_range
# base, limit, increment
1 3 1
# name: m
# type: float matrix
# ndims: 3
 1 1 2
 5
 6
"""


def everything(variables):
    return {name: everything(one.members()) if one.members else one.read() for name, one in variables.items()}


def parsed(text):
    return everything(octave_text.variables(text, SizeLimit(1e-3)))


def test_every_type_equals_what_octave_saves_for_matlab():
    codes = [*ARRAYS, *ARRAYS.values()]
    values = "".join(f"x{index} = {code}; y{index} = double(full(x{index}));" for index, code in enumerate(codes))
    octave(f"{OTHERS} {values} save text.mat; save -v7 v7.mat y*")
    expected = scipy.io.loadmat("v7.mat")
    with opened("text.mat", 1) as variables:
        found = everything(variables)
    for index, code in enumerate(codes):
        ours, theirs = found[f"x{index}"], expected[f"y{index}"]
        assert ours.size == theirs.size == 0 or ours.shape == theirs.shape, code
        np.testing.assert_allclose(ours.ravel(), theirs.ravel(), rtol=1e-15, err_msg=code)
    assert "Y" not in found
    assert not any(is_numeric(found[name]) for name in "aAbBdgFhs")


def test_an_observation_in_each_of_octaves_formats(caplog):
    scipy.io.savemat("clean.mat", PAPER)
    octave(f"""
        load clean.mat; save -binary binary.mat; save -hdf5 hdf5.mat; save -v6 v6.mat; save -ascii ascii.txt Y;
        g = ones(20, 1); save -v4 v4.mat Y S sigma2 K g; {OTHERS} save workspace.mat; save -zip zipped.mat;
        R = squeeze(num2cell(R, [1 2])); p(2).data = struct('Y', Y, 'S', S, 'R', {{R}}, 'hbar', hbar); p = p(2);
        p.f = g; p.sigma2 = sigma2; save struct.mat p K;
        map = containers.Map(); try, save('object.mat', 'Y', 'S', 'sigma2', 'map', 'K'); end;
        save_header_format_string(''); K = 1; save appended.mat Y S sigma2 hbar R K; K = 3; save -append appended.mat K
    """)
    Path("windows.mat").write_bytes(b"\xef\xbb\xbf" + Path("struct.mat").read_bytes().replace(b"\n", b"\r\n"))
    for name in ("workspace", "zipped", "struct", "appended", "windows", "v6"):
        assert_clean(f"{name}.mat")
    np.testing.assert_allclose(mmpgd.load_problems("v4.mat")[0].received, Y)
    assert "Octave stops" not in caplog.text
    assert mmpgd.load_problems("object.mat")[0].n_active == 3 or "Octave stops saving at an object" in caplog.text
    with pytest.raises(mmpgd.InputError, match="save -v7"):
        mmpgd.load_problems("ascii.txt")
    advice = ""
    for name in ("binary", "hdf5"):
        with pytest.raises(mmpgd.InputError, match=f"Octave's -{name} format") as refusal:
            mmpgd.load_problems(f"{name}.mat")
        for index, save in enumerate(re.findall(r"save -\w+", str(refusal.value))):
            advice += f"clear; load {name}.mat; {save} new-{name}{index}.mat;"
    octave(advice)
    assert len([assert_clean(path) for path in Path().glob("new-*")]) == 4


def test_a_small_file_without_octave():
    found = parsed(SMALL)
    assert [cell.tolist() for cell in found["s"]["c"]] == [[[0, 0], [3 + 4j, 0]], [[0, 1], [1, 0]]]
    assert (found["r"].tolist(), found["m"].tolist()) == ([[1, 2, 3]], [[[5, 6]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL[:-1], "truncated"),
        (SMALL[:-3], "m is truncated or damaged: it has 1 numbers, and should have 2"),
        (SMALL[: SMALL.index(b"# name: t")], "lacks some of its members"),
        (SMALL.replace(b"# rows: 2", b"# rows: 2000000000"), "past the size limit"),
        (SMALL.replace(b"1 3 1", b"1 1e300 1"), "past the size limit"),
        (SMALL.replace(b"2 1 (", b"0 1 ("), "outside its shape"),
        (SMALL.replace(b" 5", b" five"), "m is damaged"),
        (b"# name: c\n# type: cell\n" * 5000, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(text, message):
    with pytest.raises(mmpgd.InputError, match=message):
        parsed(text)


@given(st.lists(st.integers(1, 3), min_size=2, max_size=4), st.data())
def test_any_complex_array_is_read_exactly(shape, data):
    count = int(np.prod(shape))
    values = data.draw(st.lists(st.complex_numbers(allow_nan=False), min_size=count, max_size=count))
    text = f"# name: x\n# type: complex matrix\n# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n"
    text += "".join(f" ({value.real:.17g},{value.imag:.17g})\n" for value in values)
    assert np.array_equal(parsed(text.encode())["x"], np.reshape(values, shape, order="F"))


WORDS = re.split(rb"(\s)", SMALL)
ODD = [b"", b"0", b"-1", b"999", b"9" * 18, b"9" * 5000, b"1e308", b"-1e308", b"NaN", b"Inf", b"1e-320", b"lazy_index"]


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.integers(0, len(WORDS) - 1), st.sampled_from(ODD) | st.sampled_from(WORDS) | st.binary(), max_size=5
    )
)
def test_any_change_gives_values_or_an_input_error_in_bounded_memory(changes):
    tracemalloc.start()
    try:
        assert isinstance(parsed(b"".join(changes.get(index, word) for index, word in enumerate(WORDS))), dict)
    except mmpgd.InputError as error:
        assert str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("end", [b"\r\n", b"\r", b"\r\r\n", b"  \n", b" \t\r\n"])
def test_line_ends_and_trailing_spaces_change_nothing(end):
    def values(text):
        found = octave_text.variables(text, SizeLimit(1))
        found |= found["s"].members()
        return [array.tolist() for array in (*found["c"].read(), *(found[name].read() for name in "trm"))]

    assert values(SMALL.replace(b"\n", end)) == values(SMALL)
    assert values(SMALL)[2:] == ["ab", [[1, 2, 3]], [[[5, 6]]]]
