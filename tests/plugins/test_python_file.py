"""Detectors that are named as mine.py:name."""

import sys
from pathlib import Path

import pytest
from support import TINY_FLAGS, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.sweep.calling import detect
from mmpgd.sweep.entry import Entry

SOURCE = """
import numpy as np
from its_helper import correlations
def matched(problem, order=2):
    return np.linalg.norm(correlations(problem), order, axis=1)
class Weighted:
    def __init__(self, order=2):
        self.order, self.weights = order, 1 + np.random.rand(24) / 100
    def detect(self, problem):
        return self.weights * matched(problem, self.order)
"""


@pytest.fixture(autouse=True)
def _files(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my code").mkdir()
    Path("my code/mine.py").write_text(SOURCE)
    Path("my code/its_helper.py").write_text("def correlations(p):\n    return p.pool.pilots.conj().T @ p.received")
    names = "mine", "mine_", "its_helper", "random_"
    for name in names:  # Other tests import files of the same names.
        monkeypatch.delitem(sys.modules, name, raising=False)
    yield
    for name in names:
        sys.modules.pop(name, None)


def test_functions_and_classes_run_with_options_and_share_the_rows_of_a_script(capsys):
    listed = "my code/mine.py:matched:order=1,cwo,my code/mine.py:Weighted"
    command = ["run", "tiny", "--axis=snr_db=-5,5", *TINY_FLAGS, "--trials=6", "--serial", "--no-mlflow", "--detectors"]
    assert main([*command, listed]) == 0
    assert list(mmpgd.Results().summary("tiny")["detector"][:3]) == ["matched:order=1", "cwo", "Weighted"]
    loaded = [module for name, module in sys.modules.items() if name.rstrip("_") == "mine"]  # The name may be taken.
    by_script = next(module.matched for module in loaded if hasattr(module, "matched"))
    assert (
        store(tiny(axis={"matched.order": [1]}, fixed=tiny().fixed | {"snr_db": 5}, detectors=[by_script])).computed
        == 0
    )


def test_it_runs_in_another_process_and_hides_no_module_of_its_name(problem):
    Path("random.py").write_text("def detect(problem):\n    return abs(problem.pool.pilots).sum(0)")
    for text in ("my code/mine.py:Weighted:order=1", "random.py"):
        with (entry := Entry.of(text).apart()).remote:
            assert len(detect(entry, problem).scores) == problem.pool.n_devices
    assert hasattr(sys.modules["random"], "gauss")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gone.py:matched", "gone.py does not exist"),
        ("my code/mine.py:matchd", "Did you mean 'matched'"),
        ("my code/mine.py", "It defines: matched, Weighted"),
        ("my code/mine.py:matched:ordr=1", "Did you mean 'order'"),
        ("my code/mine.py:matched:1", "write it like"),
        ("my code/mine.py:Weighted:ordr=1", r"Weighted\(ordr=1\) cannot be made"),
        ("broken.py:f", "broken.py cannot be imported in line 2: ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named(text, message):
    Path("broken.py").write_text("\n1 / 0")
    with pytest.raises(mmpgd.InputError, match=message):
        Entry.of(text)
