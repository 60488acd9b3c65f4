import importlib.util
import sys
from pathlib import Path

import pytest

from mmpgd.numerics import native

SOURCE = "from mmpgd.numerics.native import compiled\n\n@compiled\ndef triple(x):\n    return 3 * x\n"


def call_afresh(monkeypatch):
    """Call the loop as a new process would, and say whether its code came from the cache."""
    spec = importlib.util.spec_from_file_location("loops", Path("loops.py").resolve())
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "loops", module)
    spec.loader.exec_module(module)
    assert module.triple(14) == 42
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
