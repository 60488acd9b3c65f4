import os
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from support import ROOT, TINY_FLAGS, raw

import mmpgd
from mmpgd.catalogue import NAMES
from mmpgd.cli import main
from mmpgd.detectors import DETECTORS
from mmpgd.experiments import ALL

JOBS = sorted((ROOT / "jobs").glob("*.py"))
QUICK = ["--serial", "--no-mlflow", "--trials=2"]


def test_every_experiment_has_an_executable_job_and_is_listed(capsys):
    assert main(["list"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()}
    named = {job.read_text().split('mmpgd.job("')[1].split('"')[0] for job in JOBS if os.access(job, os.X_OK)}
    assert named == {*NAMES, "all"}
    assert listed >= {*named, *DETECTORS, "genie"}


def test_all_runs_every_sweep_as_one_queue(capsys, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **_: None)  # other tests draw each kind of figure
    monkeypatch.setattr(
        sys,
        "argv",
        ["all.py", *QUICK, "--trials=1", "--set=pilot_length=4", "--set=n_scatterers=2", "--set=n_devices=60"],
    )
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(ROOT / "jobs" / "all.py"), run_name="__main__")
    assert capsys.readouterr().err.count("Computing") == 1
    assert len(list(Path("results/figures").glob("*.p[nd][gf]"))) == 2 * (len(ALL) + 1)
    assert not raw("results").duplicated(["point", "detector", "trial"]).any()
    assert "nf-cd" in set(mmpgd.Results().summary("roc")["detector"])


def test_runtime_says_its_cost_checks_its_evaluators_and_resumes(capsys):
    command = ["run", "runtime", "--trials=1", "--set=pilot_length=3", "--set=n_antennas=8", "--set=near_fraction=0.1"]
    assert main(command) == 0
    output = capsys.readouterr()
    assert "will take about" in output.err
    assert "The evaluators agree" in output.out
    assert "MLflow: experiment runtime" in output.out
    assert main([*command, "--no-mlflow"]) == 0
    assert "Nothing to compute" in capsys.readouterr().err


def test_report_repeats_the_table_and_a_changed_grid_has_its_own_figure(capsys):
    assert main(["run", "exp8", *QUICK, "--detectors=cwo"]) == 0
    shown = capsys.readouterr().out
    assert main(["report", "exp8", "--no-mlflow"]) == 0
    assert capsys.readouterr().out == shown
    figure = Path("results/figures/exp8.png").read_bytes()
    assert main(["run", "exp8", *QUICK, "--detectors=cwo", "--set=n_devices=40"]) == 0
    assert Path("results/figures/exp8.png").read_bytes() == figure
    assert len(list(Path("results/figures").glob("exp8*.png"))) == 2


@pytest.mark.parametrize(
    "axis", ["scatterers=shared,per-device", "carrier_hz=3e9,2.8e10", "rician_db=rayleigh", "snr_db=5,-0.5,5.0"]
)
def test_any_field_is_an_axis(axis):
    assert (
        main(["run", "mine", f"--axis={axis}", "--set=near_fraction=0,1", *QUICK, *TINY_FLAGS, "--detectors=cwo"]) == 0
    )
    assert len(mmpgd.Results().summary("mine")) == (2 if "rayleigh" in axis else 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run exp9", "unknown experiment"),
        ("run exp8 --set n_device=5", "Did you mean 'n_devices'"),
        ("run exp8 --set n_active=150", "n_active is 150, but n_devices is only 100"),
        ("run exp8 --set n_antennas=128", "cell_radius_m is 500, inside the Rayleigh distance"),
        ("run exp8 --set snr_db=nan", "snr_db must be a finite number"),
        ("run exp8 --set snr_db=__import__('os')", "snr_db must be a finite number"),
        ("run exp8 --set snr_db", "write field=value"),
        ("run exp8 --detectors cwo,nope", "unknown detector 'nope'"),
        ("run exp8 --serial --workers 3", "serial"),
        ("run exp8 --set n_devices=50000000", "GB of memory, above the limit of"),
        ("run exp8 --memory-limit 0.1", "above the limit of 0.1 GB"),
        ("run exp8 --set channels=none.npz", "cannot read none.npz"),
        ("run ../x --axis snr_db=0", "name"),
        ("run runtime --detectors cwo", "fixed study"),
        ("report exp8", "has no results"),
        ("export exp8", "has no results"),
        ("ui", "does not exist"),
        ("detect none.mat", "cannot read none.mat"),
    ],
)
def test_bad_input_gets_its_cause_and_status_2_before_any_work(capsys, arguments, message):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not Path("results").exists()


def test_the_benchmark_prints_ratios(capsys):
    assert main(["benchmark", "--trials=1", "--parts=detectors"]) == 0
    assert "1.00 of MM-PGD's time" in capsys.readouterr().out


def test_the_standard_set_up_is_reached_by_its_name(capsys):
    flags = ["--scenario=Rayleigh", "--set=path_loss_exponent=3.76", "--set=activity=bernoulli", "--detectors=somp"]
    assert main(["run", "cell", *flags, "--axis=n_antennas=1,2", "--metric=p_error", *QUICK]) == 0
    assert "P_error" in capsys.readouterr().out
    summary = mmpgd.Results().summary("cell")
    assert summary.loc[0, ["path_loss_exponent", "activity", "n_antennas"]].tolist() == [3.76, "bernoulli", 1]
    assert main(["run", "exp2", "--scenario=rayleigh", *QUICK]) == 2
    assert "unknown RayleighScenario field 'rician_db'" in capsys.readouterr().err
