"""The manual's generated pages are what their scripts make."""

import importlib
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    return importlib.import_module("update_measurements")


@pytest.mark.usefixtures("script")
@pytest.mark.parametrize("name", ["update_measurements", "update_fields", "update_matlab"])
def test_a_page_is_up_to_date(name):
    module = importlib.import_module(name)
    assert module.PAGE.read_text() == module.page(), f"run analysis/{name}.py"


def test_each_stored_measurement_has_a_section(script):
    stored = {name for name, section in script.sections().items() if "table" not in section}
    assert {path.stem for path in script.STORED.glob("*.txt")} == stored


def test_measuring_replaces_one_sections_figures_and_names_the_machine(script, monkeypatch):
    shutil.copytree(script.STORED, "stored")
    sections = script.sections()
    sections["driver"]["command"], sections["octave"]["command"] = "python -c 'print(6 * 7)'", "python $NOT_SET"
    for name, value in {"STORED": Path("stored"), "PAGE": Path("page.md"), "sections": lambda: sections}.items():
        monkeypatch.setattr(script, name, value)
    monkeypatch.setattr(sys, "argv", ["update", "driver", "octave", "--machine", "a laptop"])
    script.main()
    page = Path("page.md").read_text()
    assert "```text\n42\n```\n\nFrom `python -c 'print(6 * 7)'`, mmpgd " in page
    assert page.count(", a laptop.") == 1


@pytest.mark.parametrize(("part", "rows"), [("without-k", 1), ("munich", 4), ("stop-rules", 4)])
def test_the_script_behind_the_tables_of_accuracy(part, rows, monkeypatch, capsys):
    np.save("channels.npy", np.random.default_rng(0).normal(size=(26, 10, 12)).view(complex))
    monkeypatch.setattr(sys, "argv", ["accuracy.py", part, "--trials=1", "--channels=channels.npy"])
    runpy.run_path(ROOT / "benchmarks" / "accuracy.py", run_name="__main__")
    assert [line[0] for line in capsys.readouterr().out.splitlines()] == ["|"] * (2 + rows)
