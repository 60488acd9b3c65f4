"""A folder that release 0.2.0 stored, with every kind of user's code."""

import shutil
import sys
import types
from dataclasses import replace
from pathlib import Path

import pytest
from support import DATA, store

import mmpgd

pytestmark = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="ids depend on Python's minor version")


def load(monkeypatch, old="", new=""):
    monkeypatch.setitem(sys.modules, "__main__", script := types.ModuleType("__main__"))
    exec(compile(Path("job.py").read_text().replace(old, new), "job.py", "exec"), vars(script))
    return script


@pytest.fixture(autouse=True)
def _copy():
    shutil.copytree(DATA / "release-0.2", ".", dirs_exist_ok=True)


def computed(sweep):
    return store(sweep).computed


def assert_tops_up(sweep):
    results, columns = mmpgd.Results(), ["detector_id", "trial", "misses", "seconds", "checksum"]
    before, variants = results.trials(sweep.name), results.variants(sweep.name)
    more = replace(sweep, trials=3)
    assert [computed(one) for one in (sweep, more, more)] == [0, len(sweep.points), 0], sweep.name
    after = results.trials(sweep.name)
    assert after.query("trial < 2")[columns].to_numpy().tolist() == before[columns].to_numpy().tolist()
    assert (len(after), results.variants(sweep.name)) == (len(before) * 3 // 2, variants)


def test_it_tops_up_without_computing_or_training_again(monkeypatch, capsys, caplog):
    for sweep in load(monkeypatch).sweeps():
        assert_tops_up(sweep)
    said = capsys.readouterr().err + caplog.text
    assert [word for word in ("Training", "changed", "new id", "not shown") if word in said] == []


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_so_do_its_matlab_files(monkeypatch):
    assert_tops_up(load(monkeypatch).matlab_sweep())


def test_an_edit_that_changes_no_stored_trial_still_gets_new_ids(monkeypatch):
    script = load(monkeypatch, "trial=trial), self.gain)", "trial=trial), self.gain + (trial > 100))")
    assert computed(next(one for one in script.sweeps() if one.name == "distributed")) == 4
