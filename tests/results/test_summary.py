import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, Matched, store, tiny

import mmpgd
from mmpgd.runner.plan import Plan
from mmpgd.sweep.run import Run
from mmpgd.sweep.trial import run_trial

SPARSE = mmpgd.RayleighScenario(
    n_devices=16, n_active=2, n_antennas=3, pilot_length=4, snr_db=-2, activity="bernoulli", pilots="gaussian"
)
SWEEP = mmpgd.Sweep(name="sparse", scenario=SPARSE, detectors=["cwo", Matched()], trials=60)


def test_every_metric_follows_from_the_trials_when_k_varies():
    store(SWEEP)
    own, bare = mmpgd.Results().summary("sparse").to_dict("records")
    trials = mmpgd.Results().trials("sparse").query("detector == 'cwo'")
    drawn = [SPARSE.draw(trial=trial) for trial in range(60)]
    answers = [mmpgd.detector("cwo").detect(one.problem) for one in drawn]
    active, scores = np.array([one.active for one in drawn]), np.array([one.scores for one in answers])
    misses = np.array([(~on[one.top(on.sum())]).sum() for on, one in zip(active, answers, strict=True)])
    decided = scores > np.array([[one.threshold] for one in answers])
    assert set(active.sum(1)) >= {0, 1, 2, 3}
    expected = {
        "active_total": active.sum(),
        "silent_total": (~active).sum(),
        "p_md": misses.sum() / active.sum(),
        "p_fa": misses.sum() / (~active).sum(),
        "p_exact": (misses == 0).mean(),
        "threshold_p_md": (~decided[active]).mean(),
        "threshold_p_fa": decided[~active].mean(),
        "p_error": (decided != active).mean(),
        "nmse_db": 10 * np.log10(trials["error_energy"].sum() / sum(np.sum(abs(one.channels) ** 2) for one in drawn)),
    }
    assert {name: own[name] for name in expected} == pytest.approx(expected)
    curve = np.array([[(scores[~active] > t).mean(), (scores[active] <= t).mean()] for t in [-1, *np.unique(scores)]])
    assert own["p_equal"] == pytest.approx(np.interp(0, curve[:, 1] - curve[:, 0], curve[:, 1]))
    for name in mmpgd.metrics.METRICS.keys() - {
        "p_signature",
        "threshold_p_signature",
        "p_message",
        "threshold_p_message",
    }:
        assert own[f"{name}_low"] < own[name] < own[f"{name}_high"]
    assert np.isnan([bare["threshold_p_md"], bare["threshold_p_fa_high"], bare["p_error"]]).all()
    assert mmpgd.Results().paired("sparse", "CWO", "matched")["difference"][0] == pytest.approx(
        own["p_md"] - bare["p_md"]
    )


def test_without_an_active_device_there_is_no_miss_rate():
    summary = mmpgd.run(replace(SWEEP, fixed={"n_active": 0}, trials=3), serial=True, mlflow=False)
    assert summary[["p_md", "auc", "p_equal", "nmse_db"]].isna().all(axis=None)
    assert summary[["p_fa", "p_exact"]].to_numpy().tolist() == [[0, 1]] * 2


def test_a_failed_trial_declares_nobody():
    def flaky(problem):
        assert problem.received[0, 0].real > 0
        return mmpgd.Detection(np.zeros(16), threshold=-1, channels=np.zeros((16, 3)))

    store(replace(SWEEP, detectors=[flaky]))
    row, trials = mmpgd.Results().summary("sparse").iloc[0], mmpgd.Results().trials("sparse")
    K, failed = trials["active"].map(len), trials["error"].notna()
    assert row["threshold_p_md"] == pytest.approx(K[failed].sum() / K.sum())
    assert row["threshold_p_fa"] == pytest.approx((16 - K)[~failed].sum() / (16 - K).sum())
    assert (row["nmse_db"], row["p_exact"]) == pytest.approx((0, (trials["misses"] == 0).mean()))


@pytest.mark.parametrize("until", [mmpgd.Until(misses=10, least_trials=2), mmpgd.Until(width=0.35, least_trials=2)])
def test_the_run_and_the_summary_stop_at_the_same_trial_when_k_varies(until):
    sweep = replace(SWEEP, until=until, detectors=["cwo"])
    plan = Plan([Run.of(sweep)])
    for task in reversed(list(plan.tasks())):
        plan.accept(task, run_trial(plan.points[0], task.trial, plan.entries))
    store(sweep)
    row = mmpgd.Results().summary("sparse").iloc[0]
    assert 2 < row["trials"] == plan._progress[0].goals[0].trials < 60
    assert row["misses"] >= 10 if until.misses else row["p_md_high"] - row["p_md_low"] <= 0.35
    assert store(sweep).computed == 0


def test_a_sweep_that_stops_on_the_width_shows_the_interval_that_it_stopped_on():
    clean = replace(SPARSE, snr_db=30, pilot_length=16, activity="fixed")
    store(replace(SWEEP, scenario=clean, detectors=["somp"], trials=200, until=mmpgd.Until(width=0.03)))
    row = mmpgd.Results().summary("sparse").iloc[0]
    assert (row["misses"], row["trials"]) == (0, 122)  # the least n with 1 − 0.025^(1/n) ≤ 0.03
    assert row["p_md_high"] == pytest.approx(1 - 0.025 ** (1 / 122))


def test_the_first_releases_rows_give_every_metric_but_the_nmse():
    shutil.copytree(DATA / "format-1", "results")
    before = {path: path.read_bytes() for path in Path("results").rglob("*.*")}
    old = mmpgd.Results().summary("tiny").query("detector == 'cwo'").reset_index(drop=True)
    assert before == {path: path.read_bytes() for path in Path("results").rglob("*.*")}
    sweep = tiny(axis={"rician_db": [-np.inf, 0]}, trials=3, detectors=["mm-pgd", "cwo"])
    store(replace(sweep, detectors=["cwo"]), folder="fresh")
    rates = [column for column in old if column.startswith(("p_", "threshold_")) and column != "p_equal_se"]
    pd.testing.assert_frame_equal(old[rates], mmpgd.Results("fresh").summary("tiny")[rates])
    assert store(replace(sweep, trials=4, detectors=[*sweep.detectors, "sbl"])).computed == 8
    summary = mmpgd.Results().summary("tiny")
    assert (summary["nmse_db"].notna() == (summary["detector"] == "sbl")).all()
    assert len(pd.read_parquet("results/trials")) == summary["trials"].sum() == 30
