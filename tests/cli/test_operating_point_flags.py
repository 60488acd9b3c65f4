"""``--p-fa``, ``--metric p_md_at_...`` and ``mmpgd paired``."""

from pathlib import Path

import pandas as pd
import pytest
import scipy.io

import mmpgd
from mmpgd.cli import main
from mmpgd.publishing.publisher import Publisher
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.tracking.runs import sweep_runs

CELL = ["--scenario=rayleigh", "--set=n_devices=24", "--set=n_active=4", "--set=n_antennas=4", "--set=snr_db=-3"]
RUN = ["run", "s", *CELL, "--axis=pilot_length=4,6", "--detectors=cwo,somp", "--serial", "--no-mlflow"]


@pytest.fixture(autouse=True)
def _no_figure(monkeypatch):
    monkeypatch.setattr(Publisher, "_save_figure", lambda *_: [Path("no.png"), Path("no.pdf")])


def test_an_operating_point_reaches_the_table_the_files_the_figure_and_mlflow(capsys, caplog):
    assert main([*RUN, "--trials=12", "--p-fa=0.1,5e-2"]) == 0
    summary, printed = mmpgd.Results().summary("s", p_fa=0.2), capsys.readouterr().out
    assert printed.index("P_MD at P_FA=0.1\n") < printed.index("P_MD at P_FA=0.05\n")
    assert f"{summary['p_md_at_0.05'][0]:#.3g}" in printed
    assert pd.read_csv("results/tables/s.csv")["p_md_at_0.05_low"].notna().all()
    (record,) = Records(Path("results")).load("s")
    logged = sweep_runs(View.of(mmpgd.Results(), record), record)[0].metrics
    assert ("p_md_at_0.1_high", summary["p_md_at_0.1_high"][0], 4) in logged

    assert main(["report", "s", "--no-mlflow", "--long-table", "--metric=p_md_at_2e-1", "--p-fa=1e-4"]) == 0
    printed = capsys.readouterr().out
    assert f"{summary['p_md_at_0.2_low'][0]:#.3g} to {summary['p_md_at_0.2_high'][0]:#.3g}" in printed
    assert "P_FA = 0.0001 needs 5000 trials" in caplog.text

    assert main(["export", "s", "--p-fa=0.2", "--output=."]) == 0
    exported = scipy.io.loadmat(next(Path().glob("s*.mat")), simplify_cells=True)["summary"]
    assert exported["p_md_at_0_2"].tolist() == summary["p_md_at_0.2"].tolist()
    assert r"at $P_\mathrm{FA} = 0.2$" in next(Path().glob("s*-table.tex")).read_text()
    axes = mmpgd.Analysis().figure("s", metric="p_md_at_0.2").axes[0]
    assert summary["p_md_at_0.2"][::2].tolist() in [list(line.get_ydata()) for line in axes.lines]

    capsys.readouterr()
    assert main(["paired", "s", "cwo", "somp", "--metric=p_md_at_0.2"]) == 0
    cwo, somp = summary["p_md_at_0.2"][2:]
    assert capsys.readouterr().out.splitlines()[-1].split()[:5] == [
        *("6", "12", f"{cwo:#.3g}", f"{somp:#.3g}", f"{cwo - somp:#.3g}")
    ]


def test_a_stopping_rule_applies_to_the_operating_point_that_is_shown():
    assert main([*RUN, "--trials=60", "--until-misses=1", "--p-fa=0.02"]) == 0
    assert mmpgd.Results().summary("s")["trials"].tolist() == [25] * 4  # the first count that allows ten false alarms


def test_the_standard_benchmark_has_operating_points_where_it_has_scores():
    def energy(problem):
        return abs(problem.pool.pilots.conj().T @ problem.received).sum(1)

    mmpgd.run("standard", detectors=[energy], trials=1, serial=True, mlflow=False)
    results = mmpgd.Results()
    summary = results.summary("standard", p_fa=[0.3])
    assert summary["p_md_at_0.3"].notna().tolist() == (~summary["shipped"] & (summary["trials"] > 0)).tolist()
    assert not results.paired("standard", "energy", "energy", metric="auc")["difference"].any()
    with pytest.raises(mmpgd.InputError, match="only their misses are shipped"):
        results.paired("standard", "energy", "cwo", metric="auc")
