"""The MATLAB code in the README and the docs runs in GNU Octave."""

import json
import re

import numpy as np
from saved import octave
from support import ROOT

import mmpgd
from mmpgd.cli import main

PAGES = {page.stem: page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
BLOCKS = {name: re.findall(r"^```(?:matlab|octave)\n(.*?)^```", text, re.M | re.S) for name, text in PAGES.items()}


def test_reading_an_export():
    run = ["run", "exp8", "--trials=2", "--detectors=cwo,cl-mp", "--serial", "--no-mlflow"]
    assert main(run) == main(["export", "exp8", "--formats=mat", "--output=manuscript"]) == 0
    printed = np.loadtxt(octave("".join(BLOCKS["your-manuscript"])).splitlines())
    rows = mmpgd.Results().summary("exp8").query("detector == 'cwo' and snr_db == 0")
    np.testing.assert_allclose(printed, rows[["n_devices", "p_md", "p_md_low", "p_md_high"]], rtol=1e-5)


def test_saving_an_observation(capsys):
    octave("randn('state', 0);" + "".join(BLOCKS["your-observation"]))
    assert main(["detect", "observed.mat", "--json"]) == 0
    output = capsys.readouterr()
    assert (json.loads(output.out)["active"], output.err) == ([2, 16, 28], "")


def test_no_recipe_is_left_untested():
    """The code of the pages on .m detectors and scenarios runs with the tests of the bridge."""
    tested = {"your-manuscript", "your-observation", "your-matlab-detector", "your-matlab-scenario"}
    assert {name for name in BLOCKS if BLOCKS[name]} <= tested
