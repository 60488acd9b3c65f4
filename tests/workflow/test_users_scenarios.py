"""A user's scenario, through whole tasks."""

import enum
import math
import runpy
import shutil
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import ROOT, Matched, assert_same_trials, call, raw, store

import mmpgd
from mmpgd.cli import main
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.tracking.runs import sweep_runs

AWKWARD = r"=$x_1 & 5% {\input} #~^"


def realization(random, N=12, level=1.0):
    pilots, active = random.normal(size=(5, N)), random.random(N) < 0.2
    channels = active[:, None] * random.normal(size=(N, 3)) * level
    pool = mmpgd.Pool(pilots=pilots, isotropic=np.full(N, level**2))
    problem = mmpgd.Problem(pool=pool, received=pilots @ channels + random.normal(size=(5, 3)), noise_variance=1)
    return mmpgd.Realization(problem=problem, active=active, channels=channels)


class Shape(enum.Enum):
    ROUND = 1
    FLAT = 2


@dataclass
class Odd:
    """Its fields have awkward names and types, and none of them is a size."""

    level: float = 1
    seed: int = 3
    channels: int = 2
    fading: str = AWKWARD
    bits: float | None = None
    shape: Shape = Shape.ROUND
    _corner: tuple = (1, 2)
    table: np.ndarray = field(default_factory=lambda: np.arange(3))

    def draw(self, *, seed, trial):
        assert (type(self.level), type(self.channels), type(self.fading)) == (float, int, str)
        random = np.random.default_rng([seed, trial, self.seed])
        return realization(random, N=random.integers(8, 14), level=self.level)


@dataclass
class Seeded:
    """Draws from whatever generator a function makes."""

    make: object

    def draw(self, *, seed, trial):
        return realization(self.make(seed, trial))


def job(sweep, *arguments):
    with pytest.raises(SystemExit) as stop:
        mmpgd.job(sweep, [*arguments, "--serial", "--no-mlflow"])
    return stop.value.code


def test_fields_of_any_name_and_type_are_swept_shown_and_exported(capsys):
    sweep = mmpgd.Sweep(
        name="odd", scenario=Odd(), axis={"bits": [None, 1, math.inf]}, detectors=[Matched("mmv-amp")], trials=5
    )
    assert job(sweep, "--set=seed=3,4", "--metric=nmse_db") == 0
    summary = mmpgd.Results().summary("odd")
    assert summary["bits"].tolist() == ["none", 1, math.inf] * 2
    assert summary["scenario_seed"].tolist() == [3] * 3 + [4] * 3
    assert summary.loc[0, ["seed", "fading", "shape", "_corner"]].tolist() == [0, AWKWARD, "ROUND", "(1, 2)"]
    drawn = [Odd(level=1.0).draw(seed=0, trial=trial) for trial in range(5)]
    assert summary["silent_total"][0] == sum((~one.active).sum() for one in drawn)
    figure = mmpgd.Analysis().figure("odd")
    assert [text.get_text() for text in figure.legends[0].texts] == ["mmv-amp (yours)"]

    (record,) = Records(Path("results")).load("odd")
    run = sweep_runs(View.of(mmpgd.Results(), record), record)[0]
    assert (run.params["scenario_name"], run.params["fading"]) == ("Odd", AWKWARD)
    assert [value for name, value, _ in run.metrics if name == "nmse_db"] == summary["nmse_db"].tolist()[:3]

    assert main(["export", "odd", "--output=.", "--metric=p_exact"]) == 0
    assert scipy.io.loadmat(f"{record.file_name}.mat", simplify_cells=True)["summary"]["x_corner"][0] == "(1, 2)"
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs,pgfplots}\usepgfplotslibrary{groupplots}"
        inputs = rf"\input{{{record.file_name}--p_exact-table}}\input{{{record.file_name}--p_exact-figure}}"
        Path("paper.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
        assert "Output written" in call("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex")

    typed = replace(sweep, fixed={"fading": "rayleigh", "level": 2.0, "channels": 4, "shape": Shape.FLAT})
    flags = ["--set=fading=rayleigh", "--set=Level=2", "--set=channels=4.0", "--set=shape=flat"]
    assert job(sweep, *flags, f"--replay={typed.points[1].id}:2:mmv-amp") == 0
    assert "It missed" in capsys.readouterr().out


def test_the_word_rayleigh_is_a_number_only_for_a_field_that_takes_no_text(capsys):
    Fading = enum.Enum("Fading", "RICIAN RAYLEIGH")

    @dataclass
    class Named:
        model: str | None = None
        fading: Fading = Fading.RICIAN
        k_db: float = 0

        def draw(self, seed, trial):
            return realization(np.random.default_rng([seed, trial]))

    sweep = mmpgd.Sweep(name="named", scenario=Named(), detectors=["cwo"], trials=1)
    typed = replace(sweep, fixed={"model": "rayleigh", "fading": Fading.RAYLEIGH, "k_db": -math.inf})
    flags = [f"--set={name}=rayleigh" for name in typed.fixed]
    assert job(sweep, *flags, f"--replay={typed.points[0].id}:0:cwo") == 0
    assert "It missed" in capsys.readouterr().out


def test_it_resumes_and_the_global_generator_is_seeded_from_the_trial():
    def leaky(seed, trial):
        return np.random.default_rng(np.random.randint(1000))  # noqa: NPY002

    sweep = mmpgd.Sweep(name="leaky", scenario=Seeded(leaky), detectors=["cwo"], trials=3)
    assert [store(one).computed for one in (sweep, sweep, replace(sweep, trials=5))] == [3, 0, 2]
    store(replace(sweep, trials=5), folder="once")
    assert_same_trials("results", "once")
    assert raw("results")["checksum"].nunique() == 5


def test_a_draw_that_does_not_repeat_is_refused_when_a_detector_is_added():
    sweep = mmpgd.Sweep(name="s", scenario=Seeded(lambda *_: np.random.default_rng()), detectors=["cwo"], trials=3)
    store(sweep)
    with pytest.raises(mmpgd.InputError, match="check_scenario"):
        store(replace(sweep, detectors=[Matched()]))


def test_a_scenario_that_raises_stops_the_run_with_its_traceback(capsys):
    def late(seed, trial):
        return np.random.default_rng([seed, trial, 1 // (2 - trial)])

    assert job(mmpgd.Sweep(name="late", scenario=Seeded(late), detectors=["cwo"])) == 2
    said = capsys.readouterr().err
    assert all(text in said for text in ("draw(seed=0, trial=2) failed", "Traceback", "ZeroDivisionError", "in late"))
    assert raw("results")["trial"].tolist() == [0, 1]


SCRIPT = """
import dataclasses, numpy as np, mmpgd
def gain(): return {gain}
@dataclasses.dataclass(frozen=True)
class Mine(mmpgd.RayleighScenario):
    by: object = gain
    def draw(self, *, seed, trial):  # {comment}
        inner = mmpgd.RayleighScenario(n_devices=9, n_active=2, snr_db=self.snr_db + self.by())
        return inner.draw(seed={seed}, trial=trial)
sweep = mmpgd.Sweep(name="mine", scenario=Mine(), axis=dict(snr_db={grid}), detectors=["somp"], trials=2)
"""


@pytest.mark.parametrize("edit", [{"gain": 2}, {"seed": "seed + 1"}])
def test_an_edit_never_shows_old_rows_and_a_comment_costs_nothing(edit, caplog):

    def computed(**changes):
        Path("job.py").write_text(SCRIPT.format(**{"gain": 1, "comment": "", "seed": "seed", "grid": [0]} | changes))
        return store(runpy.run_path("job.py", run_name="__main__")["sweep"]).computed

    assert (computed(), computed(grid=[5]), computed(comment="new")) == (2, 2, 0)
    old = set(mmpgd.Results().trials("mine")["seconds"])
    assert computed(**edit) == 2
    assert "Mine has new ids" in caplog.text
    assert not old & set(mmpgd.Results().trials("mine")["seconds"])
    assert mmpgd.Results().summary("mine")["snr_db"].tolist() == [0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda seed, trial: np.random.default_rng(), "do not repeat"),
        (lambda seed, trial: np.random, "do not repeat"),
        (lambda seed, trial: np.random.default_rng(seed), "ignores the trial"),
        (lambda seed, trial: np.random.default_rng(trial), "ignores the seed"),
        (lambda seed, trial: np.random.default_rng(1000 * seed + trial), "seeds share trials"),
        (lambda seed, trial: None, "(?s)Traceback.*AttributeError"),
    ],
)
def test_the_check_finds_faults(make, message):
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.check_scenario(Seeded(make))


@pytest.mark.parametrize(
    ("given", "message"), [(Odd, r"write Odd\(\)"), (Matched(), "no method draw"), ("rician", "unknown scenario")]
)
def test_what_is_no_scenario_is_refused(given, message):
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.Sweep(name="s", scenario=given)


def test_the_cell_free_example_conforms_and_gives_the_same_rows_on_ray():
    example = ROOT / "examples" / "cell_free.py"
    assert len(example.read_text().splitlines()) <= 60
    flags = ["--trials=2", "--detectors=cwo,genie", "--set=n_access_points=1,4", "--no-mlflow"]
    assert "P_equal" in call(sys.executable, example, *flags, "--workers=1", "--results=ray")
    assert job(runpy.run_path(str(example))["sweep"], *flags) == 0
    columns = ["n_access_points", "detector", "p_md", "p_equal", "nmse_db"]
    pd.testing.assert_frame_equal(*(mmpgd.Results(name).summary("cell-free")[columns] for name in ("ray", "results")))
