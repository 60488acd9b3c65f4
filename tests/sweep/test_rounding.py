import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmpgd
from mmpgd.sweep.rounding import meant


@given(st.integers(-30, 30), st.integers(1, 25), st.integers(1, 21), st.integers(-3, 9))
def test_a_decimal_grid_is_the_same_however_it_is_made(first, step, count, exponent):
    typed = [float(f"{first + step * index}e{exponent}") for index in range(count)]
    start, stride = typed[0], float(f"{step}e{exponent}")
    made = [np.array(typed, np.float32), np.float32(typed).tolist()]
    for kind in (np.float64, np.float32) if count > 2 else ():
        made += [
            np.linspace(start, typed[-1], count, dtype=kind),
            np.arange(start, typed[-1] + stride / 2, stride, dtype=kind),
            kind(start) + kind(stride) * np.arange(count, dtype=kind),
        ]
    for grid in made:
        assert meant(grid) == typed


@given(st.lists(st.floats(allow_nan=False) | st.floats(width=32, allow_nan=False), max_size=6))
def test_no_value_moves_by_more_than_rounding(grid):
    scale = max((abs(value) for value in grid if abs(value) < np.inf), default=0)
    assert meant(grid) == pytest.approx(grid, rel=1e-6, abs=2e-5 * scale)


@pytest.mark.parametrize(
    "grid", [[1e-15, 1e-3, 1.0], [3e9, 3e9 + 1, 3e9 + 2], [1 / 3, 2 / 3, 1.0], [10**-14.5, 1.0], [0.999999999, 1.0]]
)
def test_values_that_are_meant_stay(grid):
    assert meant(grid) == grid


def test_a_sweep_has_one_point_for_them_wherever_they_are_given():
    def ids(**given):
        return [point.id for point in mmpgd.Sweep(name="s", **given).points]

    plain = ids(axis={"near_fraction": [0.3]})
    assert ids(axis={"near_fraction": [0.1 * 3, np.float32(0.3), 0.3]}) == plain
    assert ids(fixed={"Near-Fraction": 0.1 * 3}) == ids(scenario=mmpgd.Scenario(near_fraction=0.1 * 3)) == plain
    assert len(ids(axis={"near_fraction": [1 / 3, 1 - 2 / 3, np.float32(1 / 3)]})) == 1
    assert ids(axis={"snr_db": [0.1 * 3 - 0.3, 5]}) == ids(axis={"snr_db": [0, 5]})
