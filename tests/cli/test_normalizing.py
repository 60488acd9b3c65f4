from pathlib import Path

import pytest
from support import TINY_FLAGS, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.cli.arguments import main_parser
from mmpgd.cli.normalizing import normalized
from mmpgd.workflow import sweeps


def parsed(line):
    return vars(main_parser().parse_args(normalized(line.split(), has_command=True)))


@pytest.fixture
def planned(monkeypatch):
    """The sweep that a command would run."""
    seen = []
    monkeypatch.setattr(sweeps, "run_sweeps", lambda pairs, *_, **__: seen.append(pairs[0][0]) or [None])

    def plan(line, job=None):
        if job is None:
            assert main([*line.split(), "--no-mlflow"]) == 0
        else:
            with pytest.raises(SystemExit, match="0"):
                mmpgd.job(job, [*line.split(), "--no-mlflow"])
        return seen[-1]

    return plan


@pytest.mark.parametrize(
    "line",
    [
        "run mine --axis snr_db=-10 --axis SNR-DB=-5:5:0 --detectors cwo --detectors somp --trials 1e3",
        "RUN mine --Axis snr_db=[-10 -5 0] --detectors cwo, somp --trials 1_000",
        "run mine --axis snr_db = -10, -5, 0 --detectors [cwo somp] --set n_devices=2e2 n_active=25",
        "run --axis snr_db=[-10 -5 0] --detectors cwo,somp mine",
        "run --set snr_db=-10 --axis snr_db=-5,0, mine --detectors cwo somp cwo",
    ],
)
def test_one_sweep_in_many_spellings(planned, line):
    sweep = planned(line)
    assert (sweep.name, sweep.trials) == ("mine", 1000)
    assert [point.scenario for point in sweep.points] == [mmpgd.Scenario(snr_db=value) for value in (-10, -5, 0)]
    assert [entry.identity.label for entry in sweep.entries()] == ["cwo", "somp"]


def test_a_second_axis_makes_panels_in_a_job_too(planned):
    sweep = planned("--axis n_active=2 3 --axis snr_db=0:5:10", job=tiny())
    assert (sweep.axis, sweep.panels) == ({"n_active": (2, 3)}, {"snr_db": (0, 5, 10)})


def test_an_experiment_in_any_case_but_a_new_name_stays_new(planned, capsys):
    assert planned("run EXP8").variant() == mmpgd.experiment("exp8").variant()
    assert planned("run EXP8 --axis snr_db=0").points[0].scenario == mmpgd.Scenario()
    assert "To change exp8, spell it so" in capsys.readouterr().err


def test_placement_flags_reach_the_runner(monkeypatch):
    seen = []
    monkeypatch.setattr(sweeps, "run_sweeps", lambda _, __, placement, *___: seen.append(placement) or [None])
    assert main(["run", "exp8", "--no-mlflow", "--batch", "AUTO", "--time_limit", "1e-1"]) == 0
    assert (seen[0].batch, seen[0].time_limit) == ("auto", 0.1)


def test_numbers():
    assert parsed("detect x --threshold -1e-3")["threshold"] == parsed("detect --threshold -.001 x")["threshold"] < 0
    assert parsed("run x --seed 9007199254740993 --until_misses 1.5e2")["seed"] == 2**53 + 1


@pytest.mark.parametrize("count", ["1.5", "0", "-1e3", "nan", "inf", "1e999999999", "1e-999999999", "ten"])
def test_what_is_no_count(count, capsys):
    with pytest.raises(SystemExit, match="2"):
        parsed(f"run x --trials {count}")
    assert "must be a whole number" in capsys.readouterr().err


def test_stored_names_and_formats_in_any_case():
    assert (
        main(
            [
                *[
                    "run",
                    "my_sweep",
                    "--axis",
                    "snr_db=0",
                    "--detectors",
                    "cwo",
                    "--trials",
                    "1",
                    "--serial",
                    "--no_mlflow",
                ],
                *TINY_FLAGS,
            ]
        )
        == 0
    )
    assert main(["export", "My-Sweep", "--formats", "CSV,", "--formats", "LaTeX"]) == 0
    assert {path.name for path in Path("results/exports").iterdir()} == {"my_sweep.csv", "my_sweep-table.tex"}
