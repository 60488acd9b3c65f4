import csv
import itertools
import math
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import scipy.io
from matplotlib.colors import to_rgb
from support import TINY, Matched, call, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.figures import style
from mmpgd.report.exports import read_csv
from mmpgd.report.labels import LOOKS
from mmpgd.report.looks import looks
from mmpgd.report.tables import sweep_table
from mmpgd.report.view import View
from mmpgd.results.records import Records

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
    ticks = {tick.get_text(): tick.get_position()[1] for tick in axes.get_yticklabels()}
    assert lines[0].get_ydata().tolist() == pytest.approx(rows["p_md"].where(rows["misses"] > 0, ticks["$0$"]).tolist())
    assert axes.get_ylim()[0] < min(ticks.values()) == ticks["$0$"] < summary.query("misses > 0")["p_md"].min()
    assert main(["export", "tiny", "--output=.", "--formats=pgfplots"]) == 0
    plots = re.findall(r"addplot.*coordinates {(.*)}", Path("tiny-figure.tex").read_text())
    exported = [float(y) for plot in plots for y in re.findall(r"(?<!= )\([^,]*,(.*?)\)", plot)]
    assert sorted(exported) == pytest.approx(sorted(summary["p_md"].replace(0, ticks["$0$"])), rel=1e-5)
    assert (axes.get_yscale(), axes.get_xticklabels()[0].get_text()) == ("log", "Rayleigh")
    assert "6 trials a point" in figure.texts[-1].get_text().replace("\n", " ")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert mmpgd.Analysis().figure("tiny", one_column=True).get_size_inches()[0] == 3.5


def test_the_table_has_the_axis_across_and_the_detectors_down(summary, capsys):
    assert main(["report", "tiny", "--no-mlflow"]) == 0
    blocks = [block.splitlines() for block in capsys.readouterr().out.split("\n\n") if block.startswith("P_MD at")]
    for (title, header, *lines), (snr_db, rows) in zip(blocks, summary.groupby("snr_db"), strict=True):
        assert (title, header.split()) == (
            f"P_MD at snr_db={snr_db:g}",
            ["rician_db", "Rayleigh", "0", "20", "seconds"],
        )
        printed = {line.rsplit(None, 4)[0]: list(map(float, line.split()[-4:-1])) for line in lines}
        assert printed == {name: pytest.approx(list(own), rel=5e-3) for name, own in rows.groupby("detector")["p_md"]}


def test_a_wide_table_is_split():
    store(tiny(axis={"snr_db": range(-30, 0)}, detectors=["somp"], trials=1))
    record = Records(mmpgd.Results().folder).load("tiny")[0]
    lines = sweep_table(View.of(mmpgd.Results(), record), 0.01).splitlines()
    assert max(map(len, lines)) <= 120
    assert sum(len(line.split()) - 1 for line in lines if line.startswith("somp")) == 30 + 1


def test_each_detector_has_its_own_colour_and_marker_whoever_else_is_drawn():
    everyone = looks([*LOOKS, "mine", "mm-pgd:iterations=5"])
    assert len({(look["marker"], look["color"]) for look in everyone.values()}) == len(LOOKS) + 2
    for label, name in itertools.product(LOOKS, ["mine", "proposed", "net", "ridge"]):
        theirs, own = looks([label, name]).values()
        assert own["marker"] != theirs["marker"]
        assert math.dist(to_rgb(own["color"]), to_rgb(theirs["color"])) > 0.25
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
