import json
import re
from pathlib import Path

import dense
import numpy as np
import pytest
from saved import CLEAN, DRAWN, NOISE, PAPER, POOL, Y, octave

from mmpgd.cli import main


def answers(capsys, *arguments):
    assert main(["detect", *arguments, "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_gives_an_answer_each(capsys, axis):
    np.savez("a.npz", **CLEAN | {"received": np.stack([Y, Y], axis), "n_active": [3, 1]})
    first, second = answers(capsys, "a.npz")
    assert first["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert len(second["active"]) == 1


def test_without_k_a_threshold_decides(capsys):
    np.savez("a.npz", **{name: value for name, value in CLEAN.items() if name != "n_active"})
    assert answers(capsys, "a.npz", "--detector", "amp-map")[0]["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert answers(capsys, "a.npz", "--threshold", "2")[0]["active"] == []
    assert main(["detect", "a.npz"]) == 0
    assert "Indices start at 0" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["sample.npz", "sample.mat"])
def test_the_sample_file_is_detected_and_never_overwritten(capsys, name):
    assert main(["sample", name, "--observations", "2"]) == 0
    truth = [list(map(int, line.split())) for line in capsys.readouterr().out.splitlines()[-2:]]
    assert [found["active"] for found in answers(capsys, name, "--detector=amp-map")] == truth
    assert main(["sample", name]) == 2


def test_unequal_powers_get_a_warning_that_names_a_detector_that_does_better(capsys):
    random = np.random.default_rng(0)
    gains, pilots = 10 ** random.uniform(0, 4, 200), np.exp(2j * np.pi * random.random((24, 200)))
    received = pilots[:, :15] @ (gains[:15, None] ** 0.5 * dense.gaussian(random, 15, 16))
    np.savez("a.npz", Y=received + dense.gaussian(random, 24, 16), S=pilots, g=gains, sigma2=1, K=15)
    assert main(["detect", "a.npz", "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["active"] != list(range(15))
    assert "powers span 40 dB" in output.err
    for better in re.search(r"--detector (\S+), or (\w+)", output.err).groups():
        assert main(["detect", "a.npz", "--json", "--detector", better.upper()]) == 0
        output = capsys.readouterr()
        assert (json.loads(output.out)["active"], output.err) == (list(range(15)), "")


def test_the_sample_gets_no_warning(capsys):
    assert main(["sample", "a.npz", "--observations", "3"]) == main(["detect", "a.npz"]) == 0
    assert capsys.readouterr().err == ""


def test_a_file_without_statistics_is_told_a_detector_that_needs_none(capsys):
    np.savez("a.npz", Y=Y, S=POOL.pilots, sigma2=NOISE, K=3)
    assert main(["detect", "a.npz"]) == 2
    assert "--detector cwo" in capsys.readouterr().err
    assert answers(capsys, "a.npz", "--detector=cwo")[0]["active"] == np.flatnonzero(DRAWN.active).tolist()


def test_layouts_add_up(capsys):
    np.savez("a.npz", **PAPER | {"Y": Y.T})
    (found,) = answers(capsys, "a.npz", "--layout", "y=ml, hbar=MN", "--layout", "S=LN")
    assert found["active"] == np.flatnonzero(DRAWN.active).tolist()


def test_a_matlab_detector(capsys):
    octave("1;")
    np.savez("a.npz", **PAPER)
    Path("my code").mkdir()
    Path("my code/mine.m").write_text("function s = mine(p, o)\n  s = o.sign * (1:size(p.S, 2));\nend\n")
    assert answers(capsys, "a.npz", "--detector", "my code/mine.m:sign=-1")[0]["active"] == [0, 1, 2]
    Path("my code/mine.m").write_text("function s = mine(p)\n  error('no luck');\nend\n")
    assert main(["detect", "a.npz", "--detector", "my code/mine.m"]) == 2
    assert "no luck" in capsys.readouterr().err
