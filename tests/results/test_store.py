import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats
from support import DATA, TINY, Matched, assert_same_trials, raw, store, tiny

import mmpgd
from mmpgd.results import writer
from mmpgd.results.location import results_folder
from mmpgd.runner.plan import Plan
from mmpgd.scenarios.streams import Draws
from mmpgd.sweep.run import Run
from mmpgd.sweep.trial import run_trial


class Flaky(Matched):
    def detect(self, problem):
        if Path("broken").exists() and problem.received[0, 0].real > 0:
            raise RuntimeError("no luck")
        return super().detect(problem)


def files():
    return sorted(Path("results/trials").glob("*/*"))


def test_runs_top_up_and_share_points():
    assert store(tiny(trials=3, detectors=["cwo"])).computed == 6
    assert store(tiny(trials=3, detectors=["cwo"])).computed == 0
    before = raw("results")
    assert store(tiny(trials=3, detectors=["mm-pgd"])).computed == 6
    assert store(tiny()).computed == 6
    assert store(tiny(name="other", axis={"snr_db": [5.0]})).computed == 0
    assert set(before["seconds"]) < set(raw("results")["seconds"])
    assert store(tiny(), tiny(name="twin"), folder="once").computed == 12
    assert_same_trials("results", "once")


def test_the_summary_follows_from_the_trials():
    store(tiny(trials=15))
    trials, summary = mmpgd.Results().trials("tiny"), mmpgd.Results().summary("tiny")
    assert len(summary) == 4
    for row in summary.itertuples():
        own = trials[(trials["snr_db"] == row.snr_db) & (trials["detector"] == row.detector)]
        on = np.concatenate([s[a] for s, a in zip(own["scores"], own["active"], strict=True)])
        off = np.concatenate([np.delete(s, a) for s, a in zip(own["scores"], own["active"], strict=True)])
        assert (row.trials, row.n_devices, own["trial"].tolist()) == (15, 24, list(range(15)))
        assert (row.p_md, row.p_fa, row.seconds) == pytest.approx(
            (own["misses"].mean() / 5, own["misses"].mean() / 19, own["seconds"].mean())
        )
        assert row.auc == pytest.approx(stats.mannwhitneyu(on, off).statistic / (len(on) * len(off)))
        assert row.p_md_low < row.p_md < row.p_md_high
    paired = mmpgd.Results().paired("tiny", "mm-pgd", "cwo")
    assert paired["difference"].tolist() == pytest.approx(-summary["p_md"].diff()[1::2])


def test_seeds_and_changed_values_are_never_pooled():
    store(tiny(), tiny(seed=1), tiny(fixed=TINY | {"rician_db": -np.inf}))
    results = mmpgd.Results()
    assert results.summary("tiny")["trials"].tolist() == [6] * 12
    assert results.summary("tiny", variant=results.variants("tiny")[-1])["rician_db"].tolist() == [-np.inf] * 4


def test_rows_of_edited_code_are_not_shown(monkeypatch, caplog):
    store(tiny(detectors=["cwo", Matched(), Matched(order=1)]), tiny(name="other", detectors=[Matched()], seed=4))
    monkeypatch.setattr(Matched, "detect", lambda self, problem: mmpgd.Detection(np.arange(24)))
    assert store(tiny(detectors=[Matched()], trials=2)).computed == 4
    summary = mmpgd.Results().summary("tiny")
    assert dict(zip(summary["detector"], summary["trials"], strict=True)) == {"cwo": 6, "matched": 2}
    assert mmpgd.Results().summary("other")["trials"].tolist() == [6, 6]
    assert "12 rows of an earlier form of matched;" in caplog.text.replace(".\n", ";")
    assert "tiny has since run another matched" in caplog.text


def test_failures_are_counted_and_tried_again():
    sweep = tiny(detectors=["cwo", Flaky()])
    Path("broken").touch()
    failed = store(sweep).failed
    assert store(sweep).failed == failed == raw("results")["error"].notna().sum() > 0
    rows, trials = (
        mmpgd.Results().summary("tiny").query("failures > 0"),
        mmpgd.Results().trials("tiny").query("detector == 'matched'"),
    )
    assert rows["failures"].sum() == failed
    assert rows["misses"].sum() == trials["misses"].sum() + 5 * failed
    assert rows["auc"].isna().all()
    Path("broken").unlink()
    assert store(sweep).computed == failed
    store(sweep, folder="clean")
    assert_same_trials("results", "clean")


def test_a_detector_that_sees_another_realization_is_refused(monkeypatch):
    store(tiny(detectors=["cwo"]))
    original = Draws.__init__
    monkeypatch.setattr(Draws, "__init__", lambda self, seed, *rest: original(self, seed + 1, *rest))
    with pytest.raises(mmpgd.InputError, match="not the realization that the stored detectors saw"):
        store(tiny())
    assert set(raw("results")["detector"]) == {"cwo"}


@pytest.mark.parametrize("length", [0, 700, -5])
def test_a_truncated_file_is_named_set_aside_and_computed_again(caplog, length):
    store(tiny())
    shutil.copytree("results", "whole")
    victim = files()[0]
    victim.write_bytes(victim.read_bytes()[:length])
    assert store(tiny()).computed == 6
    assert victim.name in caplog.text
    assert len(list(Path("results/damaged").iterdir())) == 1
    assert_same_trials("results", "whole")


def test_a_flipped_bit_in_the_scores_is_never_summarised(caplog):
    store(tiny())
    victim = files()[0]
    column, content = pq.read_metadata(victim).row_group(0).column(9), bytearray(victim.read_bytes())
    content[column.data_page_offset + column.total_compressed_size - 20] ^= 1
    victim.write_bytes(content)
    assert len(mmpgd.Results().summary("tiny")) == 2
    assert "damaged" in caplog.text


@pytest.mark.parametrize("part", ["trials", "sweeps"])
def test_a_newer_format_is_refused_and_left_alone(part):
    store(tiny())
    path = next(Path("results", part).glob("*/*"))
    if part == "trials":
        pq.write_table(pq.read_table(path).replace_schema_metadata({"mmpgd.format": "2"}), path)
    else:
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    before = files()
    for action in (lambda: store(tiny(trials=9)), lambda: mmpgd.Results().summary("tiny")):
        with pytest.raises(mmpgd.InputError, match=r"format version 2.*Upgrade"):
            action()
    assert files() == before


def test_files_stay_few_during_a_long_run():
    sweep, folder = tiny(axis={"snr_db": [0]}, detectors=["cwo"]), Path("results")
    point, entries, rows, most = sweep.points[0], sweep.entries(), writer.Writer(folder), 0
    for trial in range(150):
        rows.add(point, trial, [entries[0].identity], run_trial(point, trial, entries))
        rows.flush()
        rows.keep_up()
        most = max(most, len(files()))
    assert most <= 16
    assert raw("results")["trial"].tolist() == list(range(150))


@pytest.mark.parametrize("until", [mmpgd.Until(misses=40, least_trials=2), mmpgd.Until(width=0.2, least_trials=5)])
def test_early_stopping_depends_on_the_trials_order_not_on_timing(until):
    sweep = tiny(trials=80, until=until)
    computed = store(sweep).computed
    stopped = mmpgd.Results().summary("tiny")
    assert stopped["trials"].sum() <= 2 * computed <= stopped["trials"].sum() + 4 < 200
    assert (
        (stopped["misses"] >= 40).all() if until.misses else (stopped["p_md_high"] - stopped["p_md_low"] <= 0.2).all()
    )
    store(replace(sweep, name="full", until=None))  # as if every later trial had been in flight
    pd.testing.assert_frame_equal(mmpgd.Results().summary("tiny"), stopped)
    assert store(sweep).computed == 0

    plan = Plan([Run.of(sweep)])
    for task in reversed(list(plan.tasks())):
        plan.accept(task, run_trial(plan.points[task.point], task.trial, plan.entries))
    assert [progress.goals[0].trials for progress in plan._progress] == stopped["trials"].tolist()[::2]


def test_points_fill_evenly():
    assert [(task.trial, task.point) for task in Plan([Run.of(tiny(trials=2))]).tasks()] == [
        (0, 0),
        (0, 1),
        (1, 0),
        (1, 1),
    ]


def test_a_format_1_folder_opens_whole_and_tops_up():
    shutil.copytree(DATA / "format-1", "results")
    saved = pd.read_csv("results/tables/tiny.csv")
    summary = mmpgd.Results().summary("tiny")
    # That release's intervals of few trials were too narrow where errors come in bursts. All else is as it was.
    low, high = (saved.filter(like=end).columns for end in ("_low", "_high"))
    same = saved.columns.difference([*low, *high])
    pd.testing.assert_frame_equal(summary[same], saved[same], check_dtype=False)
    assert (summary["p_md_high"] >= saved["p_md_high"] - 1e-9).all() and summary[[*low, *high]].notna().all(axis=None)
    assert summary["p_md_low"].tolist() == pytest.approx(saved["p_md_low"].tolist(), abs=0.02)
    assert len(mmpgd.Results().trials("tiny")) == len(raw("results")) == 18
    assert mmpgd.Analysis().summary("convergence")["iteration"].max() == 100
    assert store(tiny(axis={"rician_db": [-np.inf, 0]}, trials=3)).computed == 0
    assert store(tiny(axis={"rician_db": [-np.inf, 0]}, trials=3, detectors=["sbl"])).computed == 6


def test_the_results_folder_escapes_rays_working_directory(tmp_path, monkeypatch):
    assert results_folder() == tmp_path / "results"
    cache = tmp_path / "runtime_resources" / "working_dir_files" / "_ray_pkg_1"
    cache.mkdir(parents=True)
    monkeypatch.chdir(cache)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert (results_folder(), results_folder("mine")) == (tmp_path / "mmpgd-results", tmp_path / "mine")
    monkeypatch.setenv("MMPGD_RESULTS", str(tmp_path / "set"))
    assert results_folder() == tmp_path / "set"
