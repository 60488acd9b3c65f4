import pandas as pd
import pytest
from support import ROOT, store

import mmpgd
from mmpgd.cli import main
from mmpgd.experiments import verdicts
from mmpgd.experiments.verdicts import AGREES, DIFFERS, UNRESOLVED


def row(p_md, **more):
    return {"detector": "mm-pgd", "p_md": p_md, "p_md_se": 0.001, "p_md_low": 0, "p_md_high": 1, "trials": 1000} | more


@pytest.mark.parametrize(("ours", "verdict"), [(0.1042, AGREES), (0.1043, DIFFERS), (0.0957, DIFFERS)])
def test_a_value_agrees_within_three_standard_errors_of_the_difference(ours, verdict):
    assert verdicts.printed_value(row(ours), 0.1).verdict == verdict  # 3 sqrt(2) 0.001 is 0.00424


@pytest.mark.parametrize(
    ("rates", "verdict"),
    [
        ((0.1, 0.099, 0.2), AGREES),
        ((0.1, 0.3, 0.2), DIFFERS),
        ((0.2, 0.15, 0.1), DIFFERS),
        ((0.1, 0.101, 0.102), UNRESOLVED),
    ],
)
def test_a_trend_must_be_clear_and_never_clearly_reversed(rates, verdict):
    table = pd.DataFrame([row(rate, x=x) for x, rate in enumerate(rates)])
    assert verdicts.trend(table, "x", None, ["mm-pgd"], +1).verdict == verdict


@pytest.mark.parametrize(("rival", "verdict"), [(0.099, AGREES), (0.09, DIFFERS)])
def test_being_clearly_beaten_once_breaks_an_ordering(rival, verdict):
    table = pd.DataFrame([row(0.1, x=0), row(0.1, x=1), row(0.3, x=0, detector="cwo"), row(rival, x=1, detector="cwo")])
    assert verdicts.lowest(table, ["x"], ["cwo"]).verdict == verdict


def test_only_the_papers_points_are_compared_and_the_rest_is_not_run(capsys):
    sweep = mmpgd.experiment("exp6", trials=3, detectors=["cwo"])
    store(sweep.with_values({"pilot_length": [8]}))
    assert main(["compare"]) == 2
    store(sweep.with_values({"snr_db": [0]}))
    assert main(["compare"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "3 trials" in next(line for line in lines if line.startswith("| exp6 | cwo, near_fraction=1"))
    assert "not run" in next(line for line in lines if "0.0258" in line)
    assert not any("Another paper" in line for line in lines)
    assert "clmp-fig2" in lines[-1]


def test_the_reproduction_page_is_the_commands_output(capsys):
    assert main(["compare", "--summaries", str(ROOT / "analysis" / "reference")]) == 0
    assert capsys.readouterr().out == (ROOT / "docs" / "reproduction.md").read_text()


def test_another_papers_section_says_what_amp_robust_is_told(capsys):
    store(mmpgd.experiment("impulse-paper", trials=2).with_values({"n_antennas": [30], "n_active": [10]}))
    assert main(["compare"]) == 0
    (section,) = capsys.readouterr().out.split("## Another paper")[1:]
    assert "2 trials" in next(line for line in section.splitlines() if "0.112" in line)
    assert "not run" in next(line for line in section.splitlines() if "0.209" in line)
    assert "knows the devices' gains and the activity rate. RCL-MP uses only K." in section
