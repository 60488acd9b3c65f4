"""The tutorial prints what it shows, and the other pages' commands, the examples and the notebooks all run."""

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
from matplotlib.figure import Figure
from nbclient import NotebookClient
from support import ROOT, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.publishing.publisher import Publisher
from mmpgd.runner.driver import Placement

NOTEBOOKS = sorted((ROOT / "analysis").glob("*.ipynb"))
REFERENCE = ROOT / "analysis" / "reference"
DRAWN = ["exp8", "phase-error", "roc", "convergence", "runtime"]
"""The reference results that the notebooks get: those that they name, and one of each kind of figure."""
PAGES_WITH_COMMANDS = ("your-*", "out-of-step", "lasting-cell", "more-models", "mm-pgd", "standard")
HOW_TOS = sorted(page for name in PAGES_WITH_COMMANDS for page in ROOT.glob(f"docs/{name}.md"))
HOW_TOS.remove(ROOT / "docs" / "your-code.md")  # It is a reference page, and has no commands.


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def run_commands(code, monkeypatch):
    """Run each line of a shell block in this process."""
    for program, *arguments in (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()):
        try:
            if program == "mmpgd":
                sys.exit(main(arguments))
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
        except SystemExit as end:
            assert end.code == 0


def without_ray(monkeypatch):
    monkeypatch.setattr(Placement, "__post_init__", lambda self: object.__setattr__(self, "serial", True))


@pytest.fixture
def quickly(monkeypatch):
    """Spare a page's runs Ray, MLflow and the second rendering of each figure. The tutorial has all three."""
    without_ray(monkeypatch)
    monkeypatch.setattr(Publisher, "mlflow", property(lambda _: False, lambda *_: None))
    savefig = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda *args, **options: options["format"] == "png" and savefig(*args, format="png", dpi=30)
    )
    shutil.copytree(ROOT / "examples", "examples")


def without_times(output):
    """Drop the last column of the table, whose heading is ``seconds``."""
    return re.sub(r"(?m)^((?:mm-pgd|cwo|ridge) .*\S) +[\d.]+$", r"\1", output)


def test_each_step_of_the_tutorial_prints_what_it_shows(monkeypatch, capsys):
    """Its ``bash`` block is the installation, which is not run."""
    shown, printed = [], []
    for language, code in blocks(ROOT / "docs" / "tutorial.md"):
        if language == "python":
            Path(code.split()[1]).write_text(code)  # its first line is a comment with its name
        elif language == "sh":
            with monkeypatch.context() as step:
                if "my_sweep.py" not in code:  # the reader's own detector goes to Ray's workers
                    without_ray(step)
                run_commands(code, step)
            printed.append(capsys.readouterr().out.replace(str(Path.cwd()), "/home/you/tutorial").strip())
        elif language == "text":
            shown.append(code.strip())
    assert list(map(without_times, printed)) == list(map(without_times, shown))
    assert len(shown) == 6
    assert Path("results/figures/first.png").exists()


@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize("page", HOW_TOS, ids=lambda page: page.stem)
def test_how_to(page, monkeypatch):
    steps, namespace = [block for block in blocks(page) if block[0] in ("python", "sh")], {"__name__": "__main__"}
    assert steps
    for language, code in steps:
        if language == "python":
            exec(code, namespace)
        else:
            run_commands(code, monkeypatch)


def test_links_lead_to_files_and_headings():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), REFERENCE / "README.md"]:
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


@pytest.mark.usefixtures("quickly")
def test_the_readmes_runs():
    """At one trial, with short pilots. Its servers and jobs are tested beside their code."""
    lines = [
        shlex.split(line, comments=True)
        for line in re.findall(r"^mmpgd run .*", (ROOT / "README.md").read_text(), re.M)
    ]
    assert len(lines) >= 2
    for _, *arguments in lines:
        if shutil.which("octave") or not any(word.endswith(".m") for word in arguments):
            assert main([*arguments, "--trials=1", *["--set=pilot_length=8"] * ("standard" not in arguments)]) == 0


def test_the_script_behind_the_robust_detectors_page(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["robust.py", "--fraction=0.001", "--parts", "errors", "unknown"])
    runpy.run_path(ROOT / "benchmarks" / "robust.py", run_name="__main__")
    assert re.search(r"phase-and-angle: 0\.\d+ .*without K: \d+ misses", capsys.readouterr().out, re.S)


def execute(monkeypatch):
    """Run all notebooks in one kernel, and return their outputs."""
    Path("analysis/reference").mkdir(parents=True)
    for name in (*DRAWN, "roc-curves", "paired"):
        shutil.copy(REFERENCE / f"{name}.csv", "analysis/reference")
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
    assert sum("image/png" in output for output in execute(monkeypatch)) == len(DRAWN) + 3
    assert not Path("results").exists()


def test_every_reference_summary_gives_a_figure():
    analysis = mmpgd.Analysis(reference=REFERENCE)
    assert set(analysis.names()) == {path.stem for path in REFERENCE.glob("*.png")} > set(DRAWN)
    for name in set(analysis.names()) - set(DRAWN):
        assert analysis.figure(name).axes[0].has_data()
