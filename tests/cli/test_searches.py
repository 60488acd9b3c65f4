import shlex
from pathlib import Path

import pytest
from support import TINY_FLAGS

import mmpgd
from mmpgd.cli import main
from mmpgd.publishing.publisher import Publisher

RUN = ["run", "s", *TINY_FLAGS, "--serial", "--no-mlflow", "--trials=4"]


@pytest.fixture(autouse=True)
def _nothing_is_drawn(monkeypatch):
    monkeypatch.setattr(Publisher, "publish", lambda *_: None)


def test_the_flags_give_the_search_and_take_a_detector_off():
    search = ["--smallest", "SNR-dB=-20:10:20", "--target", "0.9", "--p-fa", "0.5", "--detectors=somp,cwo"]
    assert main([*RUN, *search]) == main(["drop", "s", "CWO"]) == 0
    results = mmpgd.Results()
    found = results.smallest("s")[["detector", "field", "metric", "target"]]
    assert found.to_numpy().tolist() == [["somp", "snr_db", "p_md_at_0.5", 0.9]]
    assert set(results.summary("s")["snr_db"]) == {-20, -10, 0, 10, 20}


def test_a_failed_probe_is_named_and_can_be_replayed(capsys):
    Path("mine.py").write_text("def mine(p):\n    assert len(p.received) != 3\n    return range(24)\n")
    flags = [flag for flag in RUN if "pilot_length" not in flag]
    assert main([*flags, "--smallest=pilot_length=2:4", "--target=0.5", "--detectors=mine.py:mine"]) == 1
    replay = capsys.readouterr().err.split("Replay that trial with:\n")[1].splitlines()[0]
    assert mmpgd.Results().smallest("s")["failures"].tolist() == [4]
    with pytest.raises(AssertionError):
        main(shlex.split(replay)[1:])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("s --smallest snr_db=0:5", "--target 0.01"),
        ("s --smallest snr_db=0,5,10 --target 1", "low:step:high"),
        ("s --smallest snr_db=5:0 --target 1", "low below high"),
        ("standard --smallest snr_db=0:5 --target 1", "does not take --smallest"),
    ],
)
def test_a_bad_search_is_refused(arguments, words, capsys):
    assert main(["run", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
