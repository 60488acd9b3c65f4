import struct
import zlib
from pathlib import Path

import pytest
import scipy.io
import scipy.sparse
from saved import NOISE, PAPER, assert_clean
from support import MORE_DATA

from mmpgd.files.containers import opened


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_matlabs_own_files(version):
    with opened(MORE_DATA / "matlab" / f"array-{version}.mat", 1) as variables:
        assert variables["a2x2x2"].read().tolist() == [[[1, 1], [3, 2]], [[4, 3], [2, 4]]]
        assert variables["empty"].read().size == 0
    with opened(MORE_DATA / "matlab" / f"complex-{version}.mat", 1) as variables:
        assert variables["imaginary"].read().tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    with opened(MORE_DATA / "matlab" / f"struct-{version}.mat", 1) as variables:
        assert variables["s"].members()["c"].read().tolist() == [[1, 2, 3]]


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, *parts):
    return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))


def an_object(name):
    """A string, as MATLAB saves it: a class name, and a reference into data at the end of the file."""
    reference = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24)))
    return matrix(17, element(1, name), element(1, b"MCOS"), element(1, b"string"), reference)


@pytest.mark.parametrize("compressed", [False, True])
def test_objects_beside_the_arrays_and_inside_a_struct(compressed, caplog):
    scipy.io.savemat("a.mat", {name: value for name, value in PAPER.items() if name != "sigma2"})
    one = element(5, struct.pack("<ii", 1, 1))
    noise = matrix(6, one, element(1, b""), element(9, struct.pack("<d", NOISE)))
    fields = struct.pack("<HHi", 5, 4, 8) + element(1, b"g".ljust(8, b"\0") + b"sigma2\0\0")
    shared = matrix(9, one, element(1, b""), element(2, b"x"))
    more = [
        an_object(b"title"),
        an_object(b"y"),
        matrix(2, one, element(1, b"p"), fields, an_object(b""), noise),
        shared,
    ]
    if compressed:
        more = [struct.pack("<II", 15, len(data)) + data for data in map(zlib.compress, more)]
    saved = Path("a.mat").read_bytes()
    Path("a.mat").write_bytes(saved[:128] + more[0] + saved[128:] + b"".join(more[1:]))
    assert_clean("a.mat")
    assert caplog.messages == ["Not used from a.mat: p.g (not numbers), title, y"]


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_matlabs_own_objects():
    scipy.io.savemat("a.mat", PAPER)
    objects = (MORE_DATA / "matlab" / "user_defined_classdefs-v7.mat").read_bytes()
    Path("a.mat").write_bytes(objects + Path("a.mat").read_bytes()[128:])
    assert_clean("a.mat")
