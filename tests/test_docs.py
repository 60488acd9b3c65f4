"""The how-to pages' commands, the example job and the notebooks all run."""

import functools
import importlib
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.runner.driver import Placement

NOTEBOOKS = sorted((ROOT / "analysis").glob("*.ipynb"))
HOW_TOS = sorted(
    page for name in ("your-*", "out-of-step", "lasting-cell", "mm-pgd") for page in ROOT.glob(f"docs/{name}.md")
)


@pytest.mark.parametrize("page", HOW_TOS, ids=lambda page: page.stem)
def test_how_to(page, monkeypatch):
    if page.stem != "your-detector":  # that page runs on Ray as written; the others spare its start-up
        monkeypatch.setattr(Placement, "__post_init__", lambda self: object.__setattr__(self, "serial", True))
    shutil.copytree(ROOT / "examples", "examples")
    blocks, namespace = (
        re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S),
        {"__name__": "__main__"},
    )
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, namespace)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()):
            if program == "mmpgd":
                assert main(arguments) == 0
            else:
                monkeypatch.setattr(sys, "argv", arguments)
                with pytest.raises(SystemExit, match="0"):
                    runpy.run_path(arguments[0], run_name="__main__")


def test_links_lead_to_files_and_headings():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), ROOT / "analysis" / "reference" / "README.md"]:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, (
                    page.name,
                    anchor,
                )


def test_the_code_that_the_page_on_mm_pgd_names_exists():
    rows = re.findall(r"^\| (.+?) \| .+ \| `(\S+)\.py` \| (.+) \|$", (ROOT / "docs" / "mm-pgd.md").read_text(), re.M)
    for _, path, names in rows:
        module = importlib.import_module(f"mmpgd.{path.replace('/', '.')}")
        for name in re.findall(r"`(.+?)`", names):
            functools.reduce(getattr, name.split("."), module)
    spans = re.findall(r"\((\d+)\)(?: to \((\d+)\))?", " ".join(equations for equations, _, _ in rows))
    numbers = [number for first, last in spans for number in range(int(first), int(last or first) + 1)]
    assert sorted([*numbers, 35]) == list(range(1, 63))  # (35) is a bound, and the proofs begin at (63)


def test_the_citation_names_this_release():
    assert re.findall(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.M) == [mmpgd.__version__]


def test_the_readmes_runs():
    """At one trial, with short pilots. Its servers and jobs are tested beside their code."""
    shutil.copytree(ROOT / "examples", "examples")
    lines = [
        shlex.split(line, comments=True)
        for line in re.findall(r"^mmpgd run .*", (ROOT / "README.md").read_text(), re.M)
    ]
    assert len(lines) >= 2
    for _, *arguments in lines:
        if shutil.which("octave") or not any(word.endswith(".m") for word in arguments):
            assert main([*arguments, "--trials=1", "--serial", "--no-mlflow", "--set=pilot_length=8"]) == 0


def test_the_script_behind_the_robust_detectors_page(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["robust.py", "--share=0.001", "--parts", "errors", "unknown"])
    runpy.run_path(ROOT / "benchmarks" / "robust.py", run_name="__main__")
    assert re.search(r"phase-and-angle: 0\.\d+ .*without K: \d+ misses", capsys.readouterr().out, re.S)


def execute(monkeypatch):
    """Run all notebooks in one kernel, and return their outputs."""
    shutil.copytree(ROOT / "analysis", "analysis")
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(Path("jupyter").resolve()))
    cells = [cell for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells]
    assert not any(cell.get("outputs") for cell in cells)
    NotebookClient(
        nbformat.v4.new_notebook(cells=cells), kernel_name="python3", resources={"metadata": {"path": "analysis"}}
    ).execute()
    return [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]


def test_notebooks_on_a_tiny_sweep(monkeypatch):
    mmpgd.run(tiny(name="exp8", detectors=["mm-pgd", "amp-map"]), serial=True)
    outputs = execute(monkeypatch)
    assert sum("image/png" in output for output in outputs) == 4
    assert not any("reference summaries" in output.get("text/plain", "") for output in outputs)


def test_notebooks_without_results_open_on_the_reference(monkeypatch):
    figures = list((ROOT / "analysis" / "reference").glob("*.png"))
    assert sum("image/png" in output for output in execute(monkeypatch)) == len(figures) + 3 > 20
    assert not Path("results").exists()
