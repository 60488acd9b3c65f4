import csv
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
import scipy.io
from support import TINY, Matched, call, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.figures import style
from mmpgd.report.exports import read_csv
from mmpgd.report.labels import LOOKS
from mmpgd.report.looks import OTHER_LOOKS, looks

AWKWARD = r"=1+$x_1 & 5% {\input} #~^"


@pytest.fixture
def summary():
    sweep = tiny(
        axis={"rician_db": [-math.inf, 0, 20]},
        panels={"snr_db": [0, 20]},
        detectors=["mm-pgd", "amp-map", Matched(AWKWARD)],
    )
    store(sweep, tiny(name="point", axis={}, fixed=TINY))
    return mmpgd.Results().summary("tiny")


def test_the_figure_shows_the_summary(summary):
    figure = mmpgd.Analysis().figure("tiny")
    style.save(figure, Path("figure"))
    axes, rows = figure.axes[1], summary.query("snr_db == 20 and detector == 'amp-map'")
    lines = [line for line in axes.lines if line.get_marker() == "*"]
    assert (rows["misses"] == 0).any()
    assert lines[0].get_ydata().tolist() == pytest.approx(rows["p_md"].where(rows["misses"] > 0).tolist(), nan_ok=True)
    assert len(lines[1].get_ydata()) == (rows["misses"] == 0).sum()
    assert axes.get_ylim()[0] < lines[1].get_ydata().max() < summary.query("misses > 0")["p_md"].min()
    assert (axes.get_yscale(), axes.get_xticklabels()[0].get_text()) == ("log", "Rayleigh")
    assert "6 trials a point" in figure.texts[-1].get_text().replace("\n", " ")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert mmpgd.Analysis().figure("tiny", one_column=True).get_size_inches()[0] == 3.5


def test_each_detector_has_its_own_colour_and_marker_whoever_else_is_drawn():
    everyone = looks([*LOOKS, "mine", "mm-pgd:iterations=5"])
    assert len({(look["marker"], look["color"]) for look in everyone.values()}) == len(LOOKS) + 2
    assert not {marker for _, marker in OTHER_LOOKS} & {look.marker for look in LOOKS.values()}
    assert all(looks([label])[label] == everyone[label] for label in LOOKS)


def test_csv_and_mat_hold_the_summary_and_keep_text_as_text(summary):
    assert main(["export", "tiny", "--output=out"]) == 0
    pd.testing.assert_frame_equal(read_csv(Path("out/tiny.csv")), summary, check_dtype=False, check_exact=True)
    assert f"'{AWKWARD}" in {row["detector"] for row in csv.DictReader(Path("out/tiny.csv").read_text().splitlines())}
    saved = scipy.io.loadmat("out/tiny.mat", simplify_cells=True)["summary"]
    assert all(saved[column].tolist() == summary[column].tolist() for column in ("p_md", "rician_db", "detector"))


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex, with booktabs and pgfplots")
def test_latex_and_pgfplots_compile(summary):
    assert main(["export", "tiny", "--output=."]) == main(["export", "point", "--output=."]) == 0
    inputs = "".join(rf"\input{{{name}-{kind}}}" for name in ("tiny", "point") for kind in ("table", "figure"))
    preamble = r"\documentclass{article}\usepackage{booktabs,pgfplots}\usepgfplotslibrary{groupplots}"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    assert "Output written" in call("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex")
