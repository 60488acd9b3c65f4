"""P_MD at a fixed P_FA, and differences of any metric, from stored rows."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import Matched, store

import mmpgd

CELL = mmpgd.RayleighScenario(n_devices=24, n_active=4, n_antennas=4, pilot_length=6, snr_db=-3)
SWEEP = mmpgd.Sweep(name="s", scenario=CELL, detectors=["cwo", Matched()], trials=30)


def p_md_by_definition(trials, p_fa):
    scores = np.stack(trials["scores"])
    active = np.array([np.isin(np.arange(scores.shape[1]), own) for own in trials["active"]])
    return min((scores[active] <= t).mean() for t in np.unique(scores) if (scores[~active] > t).mean() <= p_fa)


def test_the_summary_the_roc_and_a_difference_have_the_p_md_of_the_definition():
    store(replace(SWEEP, p_fa=[0.1], metric="P_MD_at_5e-2"))
    results = mmpgd.Results()
    assert [name for name in results.summary("s") if name.endswith(("0.1", "0.05"))] == ["p_md_at_0.1", "p_md_at_0.05"]
    summary = results.summary("s", p_fa=[0.3])
    for p_fa in (0.05, 0.1, 0.3):
        name = f"p_md_at_{p_fa}"
        expected = [p_md_by_definition(own, p_fa) for _, own in results.trials("s").groupby("detector")]
        assert summary[name].tolist() == results.roc("s", [p_fa])["p_md"].tolist() == expected
        assert ((summary[f"{name}_low"] < expected) & (expected < summary[f"{name}_high"])).all()
        assert results.paired("s", "cwo", "matched", metric=name)["difference"][0] == expected[0] - expected[1]


def test_a_rate_that_the_trials_cannot_show_is_empty_until_they_are_as_many_as_the_warning_says(caplog):
    sweep = replace(SWEEP, detectors=[Matched()], p_fa=0.009)
    store(sweep)
    for ask, column in [
        (lambda results: results.summary("s"), "p_md_at_0.009_high"),
        (lambda results: results.roc("s", [0.009]), "p_md"),
        (lambda results: results.paired("s", "matched", "matched", metric="p_md_at_0.009"), "difference"),
    ]:
        caplog.clear()
        assert ask(mmpgd.Results())[column].isna().all()
        assert re.search("too few trials.* P_FA = 0.009 needs 56 trials", caplog.text)
    store(replace(sweep, trials=56))
    caplog.clear()
    assert mmpgd.Results().summary("s")["p_md_at_0.009"].notna().all()
    assert not caplog.text


@pytest.mark.parametrize("p_fa", [[0], [1], [-0.1], ["low"], "0.01", [np.nan], None])
def test_a_wrong_rate_is_refused(p_fa):
    with pytest.raises(mmpgd.InputError, match="p_fa"):
        replace(SWEEP, p_fa=p_fa)


@pytest.mark.parametrize("until", [mmpgd.Until(misses=90), mmpgd.Until(width=0.15)])
def test_the_run_and_the_summary_stop_on_the_operating_point(until):
    sweep = replace(SWEEP, trials=400, until=until, metric="p_md_at_0.02", detectors=[Matched()])
    computed = store(sweep).computed
    row = mmpgd.Results().summary("s").iloc[0]
    assert 25 < row["trials"] <= computed <= row["trials"] + 1 < 400
    if until.misses:
        assert row["p_md_at_0.02"] * row["active_total"] >= 90 > row["misses"]
    else:
        assert row["p_md_at_0.02_high"] - row["p_md_at_0.02_low"] <= 0.15
    assert store(sweep).computed == 0
    assert sweep.variant() != replace(sweep, metric="p_md").variant()


def found_share(realization, detection):
    declared = detection.scores > detection.scores.mean()
    return (declared & realization.active).sum(), declared.sum()


def test_a_difference_of_any_metric_is_that_of_the_summary():
    store(replace(SWEEP, detectors=["cwo", "cwo:sweeps=1"], metrics={"found": found_share}))
    results = mmpgd.Results()
    summary = results.summary("s")
    for name in ["found", *mmpgd.metrics.METRICS]:
        row = results.paired("s", "cwo", "cwo:sweeps=1", metric=name).iloc[0]
        assert row[[f"{name}_first", f"{name}_second"]].tolist() == pytest.approx(summary[name].tolist(), nan_ok=True)
        if "signature" not in name and "message" not in name:
            assert row["difference"] == pytest.approx(summary[name][0] - summary[name][1])
            assert row["difference_low"] < row["difference"] < row["difference_high"]
            widths = summary[f"{name}_high"] - summary[f"{name}_low"]
            assert row["difference_high"] - row["difference_low"] < widths.sum()


def test_a_label_can_name_a_value_of_a_swept_option():
    store(replace(SWEEP, axis={"cwo.sweeps": [1, 5]}, panels={"snr_db": [-3, 0]}, trials=8))
    results = mmpgd.Results()
    one, five = results.summary("s").query("detector == 'cwo'")["p_md"].to_numpy().reshape(2, 2).T
    both = results.paired("s", "cwo:sweeps=1", "CWO:Sweeps=5")
    assert both["difference"].tolist() == pytest.approx(one - five)
    assert both["cwo.sweeps"].isna().all()
    assert results.paired("s", "matched", "cwo:sweeps=5")["p_md_second"].tolist() == five.tolist()
    along = results.paired("s", "cwo", "cwo:sweeps=1")
    assert along["cwo.sweeps"].tolist() == [1, 5, 1, 5]
    assert along["difference"][1::2].tolist() == pytest.approx(five - one)
    with pytest.raises(mmpgd.InputError, match="has: 1, 5"):
        results.paired("s", "cwo:sweeps=2", "cwo")
