import numpy as np
import pytest
import scipy.io
import scipy.sparse
from saved import CLEAN, NORMS, PAPER, POOL, WRITERS, assert_clean

import mmpgd


@pytest.mark.parametrize("name", ["a.npz", "v7.mat"])
@pytest.mark.parametrize(
    "others", [{"R": 500.0, "s": "text", "k": 2}, {"r": NORMS, "y": "text"}, {"S": POOL.pilots, "K": 3}]
)
def test_other_uses_of_a_letter_and_equal_copies_do_no_harm(name, others):
    WRITERS[name](name, CLEAN | others)
    assert_clean(name)


def test_a_letter_in_the_other_case_is_mentioned(caplog):
    np.savez("a.npz", **{name.replace("K", "k"): value for name, value in PAPER.items()})
    assert_clean("a.npz")
    assert caplog.messages == ["Reading k as n_active."]


def test_text_in_place_of_an_array_is_named():
    scipy.io.savemat("a.mat", PAPER | {"hbar": "text"})
    with pytest.raises(mmpgd.InputError, match="hbar must be an array of numbers"):
        mmpgd.load_problems("a.mat")
    scipy.io.savemat("a.mat", PAPER | {"Y": "text"})
    with pytest.raises(mmpgd.InputError, match=r"missing received .* Y \(not numbers\)"):
        mmpgd.load_problems("a.mat")


def test_a_large_struct_that_is_not_needed_is_passed_over(caplog):
    scipy.io.savemat("a.mat", {"log": {"x": np.zeros(10**5)}, "a": {"b": {"c": PAPER}}})
    assert_clean("a.mat", size_limit_gb=5e-4)
    assert "log takes" in caplog.text
