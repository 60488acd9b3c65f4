"""Subcarriers between a ``.m`` scenario and a ``.m`` detector."""

import shutil

import pytest

import mmpgd

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
WORLD = """function t = world(f)
N = 5; L = 6; t.subcarriers = 3; t.active = randperm(N, 2); t.sigma2 = 1e-8; t.S = []; t.Y = [];
t.channels = zeros(N, 3, f.M); t.channels(t.active, :, :) = complex(randn(2, 3, f.M), randn(2, 3, f.M));
for p = 1:3
    S = exp(2i * pi * rand(L, N)); t.S = [t.S; S];
    t.Y = [t.Y; S * reshape(t.channels(:, p, :), N, []) + 1e-4 * randn(L, f.M)];
end
"""
LEAST_SQUARES = """function found = mine(problem)
L = size(problem.Y, 1) / problem.subcarriers;
for p = 1:problem.subcarriers
    rows = (p - 1) * L + (1:L);
    found.channels(:, p, :) = problem.S(rows, :) \\ problem.Y(rows, :);
end
found.scores = sum(abs(found.channels(:, :)) .^ 2, 2);
"""


def test_the_channels_of_all_subcarriers_go_both_ways(project):
    project.write({"world.m": WORLD, "mine.m": LEAST_SQUARES})
    sweep = mmpgd.Sweep(name="s", scenario="world.m", axis={"M": [1, 2]}, detectors=["mine.m", "cwo"], trials=2)
    assert [point.draw(0).channels.shape for point in sweep.points] == [(5, 3, 1), (5, 3, 2)]
    table = mmpgd.run(sweep, serial=True, mlflow=False)
    assert not table["failures"].any() and not table["misses"].any()
    assert (table.loc[table["detector"] == "mine", "nmse_db"] < -50).all()
