"""The standard benchmark: its fixed content, and its runs."""

import hashlib
import itertools
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, TINY_FLAGS, raw

import mmpgd
from mmpgd.cli import main
from mmpgd.detectors.cwo import Cwo
from mmpgd.detectors.mmv_amp import MmvAmp
from mmpgd.publishing.publisher import Publisher
from mmpgd.report.exports import read_csv
from mmpgd.runner.driver import Placement
from mmpgd.standard import shipping
from mmpgd.standard.set_ups import SEED, SET_UPS
from mmpgd.standard.shipped import FOLDER, shipped
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.trial import run_trial
from mmpgd.tracking.mirror import all_runs
from mmpgd.tracking.store import Store

QUICK = {"serial": True, "mlflow": False}
FLAGS = ["--serial", "--no-mlflow"]
NAMES = [one.name for one in SET_UPS]
SHIPPED = list(shipped("summary")["detector"].unique())
COUNT = len(SHIPPED)
PUBLISH = Publisher.publish
SCRIPT = runpy.run_path(ROOT / "analysis" / "update_standard.py")


def matched(problem):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)


def paper_sizes_only(problem):
    if problem.received.shape != (30, 64):
        raise ValueError("needs 30 x 64\nsamples & $5 more")
    return mmpgd.detector("cwo").detect(problem)


@pytest.fixture
def table_only(monkeypatch):
    """Drawing takes longer than these runs."""
    monkeypatch.setattr(Publisher, "publish", lambda self, shown: print(shown.table(self.showing)))


def rows_of(summary, detector):
    return summary[summary["detector"] == detector].set_index("setup")


def test_version_1_never_changes():
    assert {one.name: (one.point().id, one.trials) for one in SET_UPS} == {
        "paper": ("f283bc2e3b88b5d9", 200),
        "rayleigh": ("2d3d6bce2c9a6759", 200),
        "unequal-powers": ("1916073a209b469d", 200),
        "crowded": ("676d6164367395f3", 200),
        "unknown-phase": ("a2a4976e31123512", 200),
        "partial-csi": ("25a6af0a500ea1a4", 200),
        "delays": ("4822615ffcf9956e", 200),
        "frequency-offsets": ("f89e42109f076f7a", 200),
        "multipath": ("cf957e2f8c42a698", 200),
        "impulses": ("203ffcbfcae09b31", 200),
        "cell-free": ("254bc5ed67661c96", 200),
        "pilots-alone": ("31ed2211ac97d56c", 40),
    }
    files = sorted((ROOT / "mmpgd" / "standard" / "v1").glob("*.parquet"))
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in files} == {
        "summary.parquet": "ce3d2b3e5cae53d5",
        "trials.parquet": "274871fac4a2e405",
    }


def test_the_shipped_summary_is_that_of_the_shipped_trials():
    summary = shipped("summary").set_index(["setup", "detector_id"])
    assert sorted(summary.index) == sorted(itertools.product(NAMES, summary.index.unique("detector_id")))
    sums = shipped("trials").groupby(["setup", "detector_id"])[["misses", "active"]].sum()
    ran = summary[summary["cannot_run"] == ""]
    assert np.allclose(ran["p_md"], (sums["misses"] / sums["active"])[ran.index])
    assert set(summary.drop(ran.index).index.get_level_values("setup")) == {"pilots-alone"}
    assert shipped("trials").groupby(["setup", "trial"])["checksum"].nunique().max() == 1


def test_shipped_trials_are_computed_again():
    """Every detector is checked in one set-up or more, if its current revision is shipped."""
    trials = shipped("trials").set_index(["setup", "detector_id", "trial"]).sort_index()
    for index, set_up in enumerate(SET_UPS):
        names = [name for name in dict.fromkeys(["cwo", *SHIPPED[::-1][index::11]]) if name not in shipping.missing()]
        entries = list(map(Entry.of, names[:1] if set_up.name == "pilots-alone" else names))
        trial = run_trial(set_up.point(), index, entries)
        for entry, outcome in zip(entries, trial.outcomes, strict=True):
            stored = trials.loc[(set_up.name, entry.identity.id, index), ["misses", "active", "checksum"]]
            assert (outcome.misses, len(trial.active), trial.checksum) == tuple(stored), (set_up.name, entry.identity)


def test_a_new_revision_is_shipped_beside_the_old_and_shown_in_its_place(table_only, monkeypatch, request):
    request.addfinalizer(shipped.cache_clear)
    monkeypatch.setattr("mmpgd.standard.shipped.FOLDER", Path(shutil.copytree(FOLDER, "package")).resolve())
    monkeypatch.setattr(MmvAmp, "revision", 99)
    old = shipped("summary")
    with pytest.raises(mmpgd.InputError, match="cwo is shipped"):
        shipping.ship(["cwo"], Path("work").resolve(), Placement(serial=True))
    assert "mmv-amp" in shipping.missing()
    (added,) = shipping.ship(["mmv-amp"], Path("work").resolve(), Placement(serial=True), most_trials=1)
    assert added.name == "mmv-amp-r99" and "mmv-amp" not in shipping.missing()
    assert set(old["detector_id"]) < set(shipped("summary")["detector_id"])

    summary = mmpgd.run("standard", detectors=["mmv-amp"], trials=1, **QUICK)
    own = rows_of(summary, "mmv-amp")
    assert len(summary) == 12 * COUNT and own["shipped"].all()
    assert list(own["trials"]) == [1] * 11 + [0]
    assert "needs channel statistics" in own.loc["pilots-alone", "cannot_run"]


def test_a_built_in_detector_is_not_tried_where_it_cannot_run(table_only):
    own = rows_of(mmpgd.run("standard", detectors=["mmv-amp:iterations=2"], trials=1, **QUICK), "mmv-amp:iterations=2")
    assert list(own.index[own["cannot_run"] != ""]) == ["pilots-alone"]
    assert len(raw("results")) == 11


def test_each_set_up_gives_what_it_says():
    for set_up in SET_UPS:
        problem, fields = set_up.point().draw(0).problem, set_up.point().fields
        pool = problem.pool
        held = {"K": problem.n_active, "activity rate": problem.activity_rate, "gains": pool.channel_power}
        held |= {"means": pool.mean, "covariances": pool.factors, "signatures": pool.signatures}
        held |= {"link gains": pool.link_gains, "earlier slots": fields.get("warmup_slots")}
        assert set(set_up.given) == {name for name, value in held.items() if np.any(value)}


def test_the_page_is_made_from_the_shipped_results():
    text = (ROOT / "docs" / "standard.md").read_text(encoding="utf-8")
    assert SCRIPT["page"](text, SCRIPT["shipped_view"]()) == text


def test_a_run_ranks_tops_up_and_gives_up_where_a_detector_cannot_run(table_only, capsys):
    mmpgd.run("standard", detectors=[paper_sizes_only], trials=1, **QUICK)
    summary = mmpgd.run(mmpgd.experiment("standard", detectors=[paper_sizes_only], trials=8), **QUICK)
    pd.testing.assert_frame_equal(summary, mmpgd.Results().summary("standard"))
    assert len(summary) == 12 * (COUNT + 1)
    assert list(summary["setup"].unique()) == NAMES
    assert set(summary["seed"]) == {SEED}
    assert set(summary["detector"][~summary["shipped"]]) == {"paper_sizes_only"}
    assert summary["seconds"][summary["shipped"]].isna().all()

    own, runs = rows_of(summary, "paper_sizes_only"), ["paper", "unknown-phase", "frequency-offsets", "pilots-alone"]
    assert list(own.index[own["cannot_run"] == ""]) == runs
    assert set(own.drop(runs)["cannot_run"]) == {"ValueError: needs 30 x 64 samples & $5 more"}
    assert own.drop(runs)[["p_md", "rank"]].isna().all().all()
    assert not summary["failures"].any()
    stored = mmpgd.Results().trials("standard", scores=False).groupby("setup").size()
    assert stored.to_dict() == {name: 8 if name in runs else 5 for name in NAMES}
    assert set(raw("results")["detector"]) == {"paper_sizes_only"}

    # It is CWO, so it misses as the shipped CWO did on the same trials, whatever CWO's mean over all trials is.
    paired = mmpgd.Results().paired("standard", "paper_sizes_only", "cwo")
    assert list(paired["setup"]) == runs
    assert set(paired["difference"]) == {0}
    assert np.allclose(paired["p_md_second"], own.loc[runs, "p_md"])
    assert "cwo" in own.loc["paper", "tied_with"].split(", ")
    assert 1 < own.loc["paper", "rank"] < own.loc["paper", "rank_worst"] < COUNT + 1
    printed = " ".join(capsys.readouterr().out.split())
    assert "paper_sizes_only cannot run on rayleigh, unequal-powers" in printed
    assert "paper_sizes_only: 8 a set-up" in printed


def test_other_failures_are_failures(table_only):
    bad = SET_UPS[NAMES.index("crowded")].point().draw(1).problem.received

    def once(problem):
        assert not np.array_equal(problem.received, bad)
        return matched(problem)

    with pytest.raises(mmpgd.TrialsFailedError, match=r"(?s)^1 trial failed.*trial=1.*AssertionError") as caught:
        mmpgd.run("standard", detectors=[once], trials=2, **QUICK)
    assert rows_of(caught.value.summary, "once").loc["crowded", "p_md"] > 0.5
    with pytest.raises(mmpgd.TrialsFailedError, match="ZeroDivisionError"):
        mmpgd.run("standard", detectors=[lambda problem: 1 / 0], trials=1, results="other", **QUICK)


def test_built_in_detectors_are_computed_only_where_they_differ(table_only, monkeypatch, capsys):
    assert main(["run", "standard", "--detectors", "cwo,mm-pgd", "--trials=2", *FLAGS]) == 0
    assert not Path("results/trials").exists()
    assert mmpgd.Results().sweeps() == ["standard"]
    assert mmpgd.Results().trials("standard").empty

    def rcwo(problem):
        return matched(problem)

    monkeypatch.setattr(Cwo, "revision", Cwo.revision + 1)
    summary = mmpgd.run("standard", detectors=["cwo", rcwo], trials=1, **QUICK)
    paper = summary[summary["setup"] == "paper"].set_index("detector")
    labels = ["cwo", "cwo (revision 1)", "rcwo", "rcwo (built-in)"]
    assert list(paper.loc[labels, "shipped"]) == [False, True, False, True]
    assert list(paper.loc[labels[1:3], "told"]) == ["pilots, noise", "pilots, noise, K, gains, means, covariances"]
    assert "cwo has changed since its results were shipped" in capsys.readouterr().out


@pytest.mark.parametrize("flag", ["--seed=0", "--set=snr_db=5", "--until-misses=10", "--until-width=0.1"])
def test_the_set_ups_cannot_be_changed(flag, capsys):
    assert main(["run", "standard", flag]) == 2
    assert f"does not take {flag.partition('=')[0]}" in capsys.readouterr().err
    with pytest.raises(mmpgd.InputError, match="does not take seed"):
        mmpgd.experiment("standard", seed=0)
    assert not Path("results").exists()


def test_a_users_own_sweep_keeps_the_name(table_only):
    own = ["run", "standard", "--axis=snr_db=0,5", "--detectors=cwo", "--trials=1", *TINY_FLAGS, *FLAGS]
    assert main(own) == 0
    before = mmpgd.Results().summary("standard")
    assert main(["run", "standard", *FLAGS]) == 0
    results = mmpgd.Results()
    pd.testing.assert_frame_equal(results.summary("standard"), before)
    assert results.sweeps() == ["standard", "standard-v1"]
    assert (len(before), len(results.summary("standard-v1"))) == (2, 12 * COUNT)


def test_figure_mlflow_and_exports(table_only, monkeypatch):
    paper_sizes_only.name = "=a_b & $c%"
    try:
        summary = mmpgd.run("standard", detectors=[paper_sizes_only], trials=1, **QUICK)
    finally:
        del paper_sizes_only.name
    with monkeypatch.context() as patch:
        patch.setattr(Publisher, "publish", PUBLISH)
        assert main(["report", "all"]) == 0
    assert sorted(path.name for path in Path("results/figures").glob("[!.]*")) == ["standard.pdf", "standard.png"]
    store = Store(Path("results").resolve())
    runs = {
        one.info.run_name: one
        for one in all_runs(store, [store.client.get_experiment_by_name("standard").experiment_id])
    }
    assert set(runs) == set(summary["detector"])
    ranks, logged = rows_of(summary, "=a_b & $c%")["rank"].dropna().to_dict(), runs["=a_b & $c%"].data.metrics
    assert {name.removeprefix("rank/"): logged[name] for name in logged if name.startswith("rank/")} == ranks
    assert "p_md" not in logged
    by_step = mmpgd.Analysis().mlflow_metric("standard", "rank").loc["=a_b & $c%"].dropna()
    assert {NAMES[step]: rank for step, rank in by_step.items()} == ranks

    assert main(["export", "standard", "--output", "out"]) == 0
    assert list(read_csv(Path("out/standard.csv"))["detector"]) == list(summary["detector"])
    saved = scipy.io.loadmat("out/standard.mat", simplify_cells=True)["summary"]
    assert np.array_equal(saved["p_md"], summary["p_md"], equal_nan=True)
    value = rows_of(summary, "cwo").loc["paper", "p_md"]
    assert f"{{CWO}} & {value:.3f}" in Path("out/standard-table.tex").read_text()
    assert f"({value:.6g}," in Path("out/standard-figure.tex").read_text()
    if shutil.which("pdflatex"):
        head = r"\documentclass{article}\usepackage{booktabs,pgfplots}\usepgfplotslibrary{groupplots}\begin{document}"
        Path("out/all.tex").write_text(head + r"\input{standard-table}\input{standard-figure}\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd="out", check=True, capture_output=True)
