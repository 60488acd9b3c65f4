import numba
import numpy as np
import pytest

from mmpgd.numerics import native


def test_with_numba_switched_off_a_loop_gives_the_same_and_the_times_get_a_warning(monkeypatch, caplog):
    def inverse(values):
        return 1 / values[0]

    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    native._warn_of_plain_python.cache_clear()
    before = native.compilations()
    assert [native.compiled(inverse)(np.array([value])) for value in (4.0, 0.0)] == pytest.approx([0.25, np.inf])
    assert native.compilations() == before
    assert caplog.text.count("NUMBA_DISABLE_JIT") == 1
