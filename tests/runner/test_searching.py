"""Searches, on a scenario whose answer is known."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import store, tiny

import mmpgd
from mmpgd.runner import driver
from mmpgd.runner.placement import Placement
from mmpgd.sweep.run import Run

POOL = mmpgd.Pool(pilots=np.eye(2))


@dataclass(frozen=True)
class Coin:
    """The active device is the weaker one with the probability 2 ** -(length / halving)."""

    length: int = 1
    halving: float = 1.0

    def draw(self, *, seed, trial):
        is_weak = np.random.default_rng([seed, trial]).random() < 2 ** -(self.length / self.halving)
        problem = mmpgd.Problem(received=[[0.5 if is_weak else 2], [1]], pool=POOL, noise_variance=1, n_active=1)
        return mmpgd.Realization(problem=problem, active=[True, False])


def energy(problem):
    return abs(problem.received[:, 0])


def contrary(problem):
    return -abs(problem.received[:, 0])


def coins(**changes):
    goal = mmpgd.Smallest("length", low=1, high=12, target=0.35)
    given = {"name": "s", "scenario": Coin(), "smallest": goal, "detectors": [energy], "trials": 80}
    return mmpgd.Sweep(**given | changes)


def answers(folder="results"):
    return mmpgd.Results(folder).smallest("s")


def test_it_finds_each_answer_and_its_probes_are_ordinary_points():
    sweep = coins(axis={"halving": [1, 3]})
    spent, found = store(sweep).computed, answers()
    assert found["halving"].tolist() == [1, 3]
    assert ((found["smallest_low"] <= [2, 5]) & (found["smallest_high"] >= [2, 5]) & (found["note"] == "")).all()
    probes = mmpgd.Results().summary("s")
    assert found["trials"].sum() == probes["trials"].sum() == spent < 12 * 80
    assert store(sweep).computed == 0
    fullest = probes.loc[probes["trials"].idxmax()]
    fixed = {name: fullest[name] for name in ("length", "halving")}
    assert store(coins(name="plain", smallest=None, fixed=fixed, trials=fullest["trials"])).computed == 0
    assert mmpgd.Results().summary("plain")["misses"][0] == fullest["misses"]


def test_a_stopped_search_says_so_and_resumes_to_the_same_answer(monkeypatch):
    sweep, rounds, drive = coins(fixed={"halving": 3}), iter(range(2)), driver.drive
    whole = store(sweep, folder="whole").computed

    def stopping(*arguments):
        if next(rounds, None) is None:
            raise KeyboardInterrupt
        drive(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "drive", stopping)
        store(sweep)
    part = answers().iloc[0]
    assert "unfinished" in part["note"]
    assert store(sweep).computed == whole - part["trials"]
    pd.testing.assert_frame_equal(answers(), answers("whole"))


def test_it_says_what_is_amiss_and_keeps_the_detectors_of_earlier_runs(caplog):
    store(coins(trials=20, detectors=[contrary]))
    store(coins(trials=21))
    found = answers().set_index("detector")
    assert (math.isnan(found["smallest"]["contrary"]), found["smallest_high"]["contrary"]) == (True, math.inf)
    assert found["smallest"]["energy"] in (1, 2, 3)
    assert "s: contrary: The range does not reach the target 0.35: p_md is 1 at length=12" in caplog.text
    store(coins(name="rare", trials=20, metric="p_md_at_0.001"))
    assert "P_FA = 0.001 needs" in mmpgd.Results().smallest("rare")["note"][0]


@dataclass(frozen=True)
class Edited(Coin):
    def draw(self, *, seed, trial):
        drawn, sign = super().draw(seed=seed, trial=trial), -1 if self.length == 2 and Path("edited").exists() else 1
        return replace(drawn, problem=replace(drawn.problem, received=sign * drawn.problem.received))


def test_a_change_that_shows_in_a_late_round_outdates_the_other_detectors_and_is_told_once(capsys):
    sweep = coins(scenario=Edited(), smallest=mmpgd.Smallest("length", low=1, high=13, target=0.35), trials=20)
    store(replace(sweep, detectors=[energy, lambda problem: energy(problem) ** 2]))
    Path("edited").touch()
    assert [store(sweep).computed > 0 for _ in range(2)] == [True, False]
    assert capsys.readouterr().err.count("Edited has changed") == 1
    store(sweep, folder="fresh")
    pd.testing.assert_frame_equal(answers(), answers("fresh"))


def test_a_users_metric_that_rises_again_is_reported():
    def bowl(realization, _):
        return (len(realization.problem.received) - 10) ** 2 / 4

    goal = mmpgd.Smallest("Pilot-Length", low=4, high=22, target=1)
    fixed = {"n_devices": 8, "n_active": 2, "n_antennas": 2}
    sweep = coins(scenario="rayleigh", fixed=fixed, smallest=goal, detectors=["somp"], trials=3)
    store(replace(sweep, metrics={"bowl": bowl}, metric="bowl"))
    found = answers().iloc[0]
    assert (found["field"], found["smallest"]) == ("pilot_length", 8)
    assert "does not fall steadily" in found["note"]


def test_ray_gives_the_answer_of_one_process_for_a_continuous_field():
    goal = mmpgd.Smallest("snr_db", low=-20, high=20, target=0.4)
    sweep = tiny(name="s", axis={}, smallest=goal, detectors=["cwo"], trials=20)
    store(sweep, folder="serial")
    driver.compute([Run.of(sweep)], Path("results").resolve(), Placement(workers=1))
    pd.testing.assert_frame_equal(answers(), answers("serial"))
    found = answers().iloc[0]
    assert -20 < found["smallest_low"] < found["smallest"] < found["smallest_high"] < 20


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fixed": {"length": 3}}, "searched by smallest"),
        ({"until": mmpgd.Until(misses=3)}, "no until"),
        ({"smallest": "length"}, "must be a Smallest"),
        ({"smallest": mmpgd.Smallest("length", low=1.5, high=3, target=1)}, "whole numbers, so low"),
        ({"smallest": mmpgd.Smallest("lenght", low=1, high=3, target=1)}, "length"),
        ({"smallest": mmpgd.Smallest("cwo.sweeps", low=1, high=3, target=1)}, "on the axis"),
    ],
)
def test_bad_requests_are_refused(changes, words):
    with pytest.raises(mmpgd.InputError, match=words):
        replace(coins(), **changes)


def test_a_failed_trial_that_later_rounds_try_again_is_counted_once():
    def fails_on_weak_ones(problem):
        return energy(problem) if problem.received[0, 0] == 2 else None

    tally, probes = store(coins(detectors=[fails_on_weak_ones])), mmpgd.Results().summary("s")
    assert tally.computed > probes["trials"].sum()
    assert tally.failed == probes["failures"].sum()
