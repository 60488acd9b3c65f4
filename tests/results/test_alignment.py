from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import TINY, store, tiny

import mmpgd
from mmpgd.runner.driver import Placement, compute
from mmpgd.sweep.point import Point
from mmpgd.sweep.run import Run


def computed(sweep):
    return store(sweep).computed


@pytest.mark.parametrize("grid", [np.arange(-0.3, 0.15, 0.1), np.arange(-0.3, 0.15, 0.1, dtype=np.float32)])
def test_rows_that_are_stored_under_rounding_errors_open_and_top_up(grid):
    sweep = tiny(axis={"snr_db": grid}, trials=1, detectors=["somp"])
    as_released = tuple(Point(mmpgd.Scenario(**TINY, snr_db=value), 0) for value in grid)
    compute([replace(Run.of(sweep), points=as_released)], Path("results").resolve(), Placement(serial=True))
    assert computed(sweep) == 0
    assert computed(replace(sweep, axis={"snr_db": [-0.3, -0.2, -0.1, 0, 0.1]}, trials=2)) == 5
    summary = mmpgd.Results().summary("tiny")
    assert (summary["snr_db"].tolist(), set(summary["trials"])) == (grid.tolist(), {2})


def test_values_without_a_short_decimal_meet_across_precisions():
    grid = np.geomspace(1, 10, 8)
    assert computed(tiny(axis={"snr_db": grid}, trials=1, detectors=["somp"])) == 8
    assert computed(tiny(axis={"snr_db": grid.astype(np.float32)}, trials=1, detectors=["somp"])) == 0
    assert len(mmpgd.Results().summary("tiny")) == 8
    assert computed(tiny(axis={"snr_db": grid + 1e-5}, trials=1, detectors=["somp"])) == 8
