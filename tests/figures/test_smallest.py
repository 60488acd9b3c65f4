"""The table, the figure, the exports and the MLflow runs of a search, on a scenario whose answers are known."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from support import store

import mmpgd
from mmpgd.catalogue.summary_sources import ResultsSummaries
from mmpgd.cli import main


@dataclass(frozen=True)
class Step:
    """The active device is found from the length ``need`` on, and never below."""

    length: int = 1
    need: int = 1

    def draw(self, *, seed, trial):
        received = [[2 if self.length >= self.need else 0.5], [1]]
        pool = mmpgd.Pool(pilots=[[1, 0], [0, 1]])
        problem = mmpgd.Problem(received=received, pool=pool, noise_variance=1, n_active=1)
        return mmpgd.Realization(problem=problem, active=[True, False])


def energy(problem):
    return abs(problem.received[:, 0])


def search(**changes):
    goal = mmpgd.Smallest("length", low=2, high=12, target=0.5)
    return mmpgd.Sweep(
        **{"name": "s", "scenario": Step(), "smallest": goal, "detectors": [energy], "trials": 20} | changes
    )


def test_every_view_has_the_answers_and_marks_those_beyond_the_range(capsys):
    returned = mmpgd.run(search(axis={"need": [1, 5, 9, 13]}), serial=True, mlflow=False)
    pd.testing.assert_frame_equal(returned, mmpgd.Results().smallest("s"))
    printed = re.findall(r"^(\d+) +energy +(\S+) +(\[.*\]|-)", capsys.readouterr().out, re.M)
    assert printed == [("1", "2", "[≤2, 2]"), ("5", "5", "[5, 5]"), ("9", "9", "[9, 9]"), ("13", ">12", "-")]

    figure = mmpgd.Analysis().figure("s", labels={"energy": "Proposed"})
    (axes,) = figure.axes
    beyond = next(tick.get_position()[1] for tick in axes.get_yticklabels() if tick.get_text() == ">12")
    assert axes.lines[0].get_xydata().tolist() == [[1, 2], [5, 5], [9, 9], [13, beyond]]
    assert axes.get_ylabel() == r"Smallest length for $P_\mathrm{MD}$ ≤ 0.5"
    assert "Grey band: the target is not reached" in figure.caption

    assert main(["export", "s", "--output=."]) == 0
    assert r"2 {\tiny[$\leq$2, 2]} & 5 {\tiny[5, 5]} & 9 {\tiny[9, 9]} & $>$12" in Path("s-table.tex").read_text()
    assert pd.read_csv("s.csv")["smallest"].tolist()[:3] == [2, 5, 9]
    (run,) = ResultsSummaries(mmpgd.Results()).presentation("s").runs()
    assert [(step, value) for name, value, step in run.metrics if name == "smallest"] == [(1, 2), (5, 5), (9, 9)]
    with pytest.raises(mmpgd.InputError, match="only kind of figure is curves"):
        mmpgd.Analysis().figure("s", kind="roc")


def test_without_an_axis_the_detectors_stand_side_by_side_and_a_doubt_is_in_the_caption():
    def contrary(problem):
        return -energy(problem)

    store(search(fixed={"need": 7}, detectors=[energy, contrary]))
    figure = mmpgd.Analysis().figure("s", detectors=["energy", "contrary"])
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["energy", "contrary"]
    assert figure.axes[0].lines[0].get_ydata().tolist() == [7]
    assert "The metric does not fall steadily for contrary." in figure.caption
