"""Summaries of more scores than are kept in memory."""

import pandas as pd
import pytest
from support import Matched, store

import mmpgd
from mmpgd.cli import main
from mmpgd.metrics import ranking
from mmpgd.results import checked_file, point_files, stored_scores
from mmpgd.system import limits

CELL = mmpgd.RayleighScenario(n_devices=24, n_active=4, n_antennas=4, pilot_length=6, snr_db=-3, activity="bernoulli")


@pytest.fixture(autouse=True)
def _stored():
    for trials in (30, 120):
        store(mmpgd.Sweep(name="s", scenario=CELL, detectors=["somp", Matched()], trials=trials, p_fa=0.005))


def everything():
    results = mmpgd.Results()
    return results.summary("s", p_fa=0.3), results.roc("s"), results.paired("s", "somp", "matched", metric="auc")


def test_scores_that_are_read_in_parts_give_the_same_values(monkeypatch):
    whole = everything()
    monkeypatch.setattr(point_files, "KEPT_BYTES", 0)
    monkeypatch.setattr(checked_file, "BATCH_VALUES", 300)
    monkeypatch.setattr(stored_scores, "KEPT_SCORES", 0)
    monkeypatch.setattr(stored_scores, "PARTS", 3)
    for found, expected in zip(everything(), whole, strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_without_memory_to_sort_the_scores_only_the_auc_and_the_roc_are_missing(monkeypatch, caplog, capsys):
    whole = mmpgd.Results().summary("s")
    monkeypatch.setattr(ranking, "FEW_SCORES", 0)
    monkeypatch.setattr(limits, "free_memory_bytes", lambda: 0)
    found, lost = mmpgd.Results().summary("s"), whole.filter(regex="^(auc|p_equal)").columns
    assert found[lost].isna().all(axis=None)
    pd.testing.assert_frame_equal(found.drop(columns=lost), whole.drop(columns=lost))
    assert "AUC of somp is left empty" in caplog.text

    assert main(["report", "s", "--no-mlflow"]) == 0
    assert f"{whole['p_md_at_0.005'][0]:#.3g}" in capsys.readouterr().out
    assert "The ROC of somp is left empty" in caplog.text
