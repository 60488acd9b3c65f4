import importlib.util
import subprocess
import sys
import types
from pathlib import Path

import pytest

from mmpgd.numerics import frozen_values, native

SOURCE = "from mmpgd.numerics.native import compiled\n\n@compiled\ndef triple(x):\n    return 3 * x\n"


def call_afresh(monkeypatch, expected=42):
    """Call the loop as a new process would, and say whether its code came from the cache."""
    spec = importlib.util.spec_from_file_location("loops", Path("loops.py").resolve())
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "loops", module)
    spec.loader.exec_module(module)
    assert module.triple(14) == expected
    return bool(native._dispatchers.pop().stats.cache_hits)


def one_bit(data):
    """Change the machine code's header, which still unpickles."""
    return data.replace(b"\x7fELF", b"\x7fELG") if b"\x7fELF" in data else data[:-9] + b"\0" + data[-8:]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(suffix, monkeypatch):
    Path("loops.py").write_text(SOURCE)
    assert not call_afresh(monkeypatch)
    for damage in (lambda _: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data)), one_bit):
        (path,) = Path().rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert [call_afresh(monkeypatch), call_afresh(monkeypatch)] == [False, True]


def other_module(monkeypatch, source):
    module = types.ModuleType("other")
    exec(source, vars(module))
    monkeypatch.setitem(sys.modules, "other", module)


def test_a_constant_of_another_module_is_not_kept_and_its_other_names_do_not_matter(monkeypatch):
    Path("loops.py").write_text("from other import FACTOR\n" + SOURCE.replace("3 *", "FACTOR *"))
    for source, expected, cached in [
        ("FACTOR = 3", 42, False),
        ("FACTOR = 3; MORE = 1", 42, True),
        ("FACTOR = 2", 28, False),
    ]:
        other_module(monkeypatch, source)
        assert call_afresh(monkeypatch, expected) == cached


@pytest.mark.parametrize(
    ("use", "source"),
    [
        ("other.A", "A = {}"),
        ("sum([other.A * k for k in range(x)])", "A = {}"),
        ("other.A[1][0]", "A = 0.5, ({}, 'a')"),
        ("other.A[x]", "import numpy; A = numpy.zeros(5000); A[2500] = {}"),
        ("other.A.FIRST.value", "import enum; A = enum.Enum('A', dict(FIRST={}))"),
        ("other.A(x)", "def A(x): return {} * x"),
        ("other.A(x)", "def A(x, y={}): return y * x"),
        ("other.A(x)", "import numba; B = {}; A = numba.njit(lambda x: B if x else A(1))"),
        ("other.A(x)", "A = (lambda y: lambda x: x * y)({})"),
    ],
)
def test_every_way_to_take_a_value_from_another_module_is_seen(use, source, monkeypatch):
    def checksum(text):
        other_module(monkeypatch, text)
        return frozen_values.checksum(eval(f"lambda x: {use}", {"other": sys.modules["other"]}))

    assert checksum(source.format(1)) == checksum("UNUSED = 7\n" + source.format(1)) != checksum(source.format(2))


def test_the_checksum_of_a_loop_is_the_same_in_another_process():
    code = "from mmpgd.detectors import rcwo; from mmpgd.numerics.frozen_values import checksum"
    code += "; found = checksum(rcwo._sweep)"
    exec(code, here := {})
    assert subprocess.check_output([sys.executable, "-c", f"{code}; print(found)"], text=True).strip() == here["found"]
