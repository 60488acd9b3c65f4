"""The manual's page of figures runs, with few trials, and pdflatex sets each of its figures within the text's width."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT, call

import mmpgd
from mmpgd.cli import main
from mmpgd.figures.style import JournalFigure
from mmpgd.publishing.publisher import Publisher

PAGE = ROOT / "docs" / "figures.md"
PREAMBLE = r"""\documentclass[twocolumn]{article}\setlength\textwidth{7.16in}\setlength\columnsep{0.16in}
\usepackage{pgfplots}\usepgfplotslibrary{groupplots}"""


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex, with pgfplots")
def test_the_page(monkeypatch):
    def save_as_latex(figure, name, **_):
        assert figure.get_size_inches()[0] in (3.5, 7.16)
        Path(name).with_suffix(".tex").write_text(figure.as_latex(Path(name).stem))

    text = re.sub(r"trials=\d+", "trials=2", PAGE.read_text())
    with monkeypatch.context() as quickly:
        quickly.setattr(Publisher, "publish", lambda *_: None)
        quickly.setattr(JournalFigure, "savefig", save_as_latex)
        runpy.run_path(ROOT / "analysis" / "update_figures.py")["run_page"](text, Path())
    pictures = set(re.findall(r"\(figures/(.*)\.png\)", text))
    assert (
        pictures == {path.stem for path in PAGE.with_suffix("").iterdir()} < {one.stem for one in Path().glob("*.tex")}
    )
    for line in re.findall(r"^mmpgd (.*)", text, re.M):
        assert main([*shlex.split(line), *["--no-mlflow"] * line.startswith("report")]) == 0
    assert Path("results/figures/antennas--n_antennas16--roc.pdf").exists()
    mmpgd.Analysis().figure("antennas", labels={"mine": "γ₁ ≤ 5% für x_1 & [中], #2"}).savefig("awkward.tex")

    inputs = "".join(rf"\input{{{path.as_posix()}}}\clearpage" for path in sorted(Path().rglob("*.tex")))
    Path("paper.tex").write_text(rf"{PREAMBLE}\begin{{document}}{inputs}\end{{document}}")
    log = call("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex")
    assert "Output written" in log
    assert not re.search(r"Overfull \\hbox .*\n+ *\[\]", log), log
    assert r"\newlabel{fig:awkward}" in Path("paper.aux").read_text()
