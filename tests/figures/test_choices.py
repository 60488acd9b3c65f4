"""The user's choices of a figure, its files' names, and what those say of their origin."""

import dataclasses
import re
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image
from support import ROOT, TINY, TINY_FLAGS, Matched, store, tiny

import mmpgd
from mmpgd.cli import main


def legend(figure):
    return [text.get_text().replace("\xa0", " ") for one in figure.legends for text in one.texts]


def colours(figure):
    handles = (handle for one in figure.legends for handle in one.legend_handles)
    return dict(zip(legend(figure), (handle.get_color() for handle in handles), strict=True))


def headings(figure):
    return [text.get_text() for text in figure.texts[:-1]]


def test_detectors_are_chosen_ordered_and_named():
    store(tiny(detectors=["cwo", "amp-map", "mm-pgd:iterations=2", Matched(), Matched("other")], trials=2))
    everyone = mmpgd.Analysis().figure("tiny")
    names = {"other": "Proposed, γ = 5% $", "mm-pgd": "Short"}
    chosen = mmpgd.Analysis().figure("tiny", detectors=["other", "CWO", "mm-pgd"], labels=names, caption=False)
    assert legend(chosen) == [r"Proposed, γ = 5% \$", "CWO", "Short"]
    assert list(colours(chosen).values()) == [colours(everyone)[x] for x in ("other", "CWO", "MM-PGD (iterations=2)")]
    assert (chosen.texts[-1].get_text(), "2 trials a point" in chosen.caption) == ("", True)
    with pytest.raises(mmpgd.InputError, match="matched"):
        mmpgd.Analysis().figure("tiny", detectors=["matchd"])
    with pytest.raises(mmpgd.InputError, match="it has: snr_db=-5,5"):
        mmpgd.Analysis().figure("tiny", at={"snr_db": 1})

    flags = ["--detectors=other,cwo", "--label", "other=A & B", "--formats=latex,pgfplots", "--output=."]
    assert main(["export", "tiny", *flags]) == 0
    assert re.findall(r"addlegendentry{{(.*)}}", Path("tiny-figure.tex").read_text()) == [r"A \& B", "CWO"]
    assert re.findall(r"^{(.*?)} & .*\d.*\[", Path("tiny-table.tex").read_text(), re.M) == [r"A \& B", "CWO"]

    assert headings(everyone) == []
    reference = mmpgd.Analysis(reference=ROOT / "analysis" / "reference", results="none")
    assert "Ours:" in headings(reference.figure("exp8"))
    assert headings(reference.figure("exp8", labels={"cwo": "Baseline"})) == []


@pytest.mark.parametrize(
    ("values", "log_x", "scale"),
    [([2, 4, 8], None, "log"), ([2, 4, 6], None, "linear"), ([2, 4, 6], True, "log"), ([2, 4, 8], False, "linear")],
)
def test_a_logarithmic_grid_gets_a_logarithmic_axis(values, log_x, scale):
    fixed = {name: value for name, value in TINY.items() if name != "n_antennas"}
    store(tiny(axis={"n_antennas": values}, fixed=fixed, detectors=[Matched()], trials=1))
    axes = mmpgd.Analysis().figure("tiny", log_x=log_x).axes[0]
    assert (axes.get_xscale(), axes.lines[0].get_xdata().tolist()) == (scale, values)


def test_seeds_metrics_and_kinds_have_files_of_their_own_which_name_their_command():
    run = ["run", "s", "--axis=snr_db=0,5", *TINY_FLAGS, "--detectors=cwo", "--trials=1", "--serial", "--no-mlflow"]
    assert main(run) == 0
    first = Path("results/figures/s.png").read_bytes()
    assert main([*run, "--seed=1", "--metric=nmse_db"]) == 0
    assert Path("results/figures/s.png").read_bytes() == first
    assert {path.stem for path in Path("results/figures").iterdir()} == {"s", "s--seed1--nmse_db"}
    made = Image.open("results/figures/s.png").text
    assert (made["Software"].startswith(f"mmpgd {mmpgd.__version__}"), made["Comment"]) == (
        True,
        " ".join(["mmpgd", *run]),
    )
    assert b"/Subject (mmpgd run s --axis" in Path("results/figures/s.pdf").read_bytes()

    assert main(["export", "s", "--kind=time", "--formats=pgfplots,latex", "--output=."]) == 0
    tags = {path.name: re.findall(r"\\label{(.*?)}", path.read_text()) for path in Path().glob("*.tex")}
    assert tags == {
        "s--time-figure.tex": ["fig:s--time"],
        "s--seed1--time-figure.tex": ["fig:s--seed1--time"],
        "s-table.tex": ["tab:s"],
        "s--seed1-table.tex": ["tab:s--seed1"],
    }
    assert [mmpgd.Analysis().figure("s", seed=seed).caption.count(f"seed {seed}") for seed in (0, 1)] == [1, 1]


@pytest.mark.parametrize("base", [mmpgd.Scenario, mmpgd.RayleighScenario, mmpgd.CellFreeScenario])
def test_the_caption_of_a_subclass_has_its_own_fields_and_no_inherited_default(base):
    kind = dataclasses.make_dataclass("Mine", [("doppler_hz", float, 5.0)], bases=(base,), frozen=True, kw_only=True)
    captions = []
    for name, scenario in ("base", base), ("mine", kind):
        cell = scenario(n_devices=12, n_active=2, pilot_length=4, impulse_rate=0.5)
        store(mmpgd.Sweep(name=name, scenario=cell, axis={"snr_db": [0]}, detectors=[Matched()], trials=1))
        captions.append(re.findall(r"(\S+) = ", mmpgd.Analysis().figure(name).caption))
    assert sorted(captions[1]) == sorted([*captions[0], "doppler"])


def test_the_table_is_of_the_last_seed_and_its_figure_keeps_the_name_that_an_earlier_release_gave_it():
    def run(seed):
        mmpgd.run(tiny(axis={}, detectors=["somp"], seed=seed, trials=1), serial=True, mlflow=False)
        assert pd.read_csv("results/tables/tiny.csv")["seed"].tolist() == [seed]
        return {path.stem for path in Path("results/figures").iterdir()}

    store(tiny(axis={}, detectors=["somp"], seed=0, trials=1))
    Path("results/tables").mkdir()
    Path("results/tables/tiny.csv").write_text("seed\n1\n")
    store(tiny(axis={}, detectors=["somp"], seed=1, trials=1))
    assert run(1) == {"tiny"}
    assert run(0) == {"tiny", "tiny--seed0"}
