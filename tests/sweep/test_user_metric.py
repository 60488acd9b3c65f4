"""Users' own metrics, from the function to the exports."""

import functools
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import TINY, raw, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.metrics.users import ratio
from mmpgd.report.exports import read_csv


def missed(realization, detection):
    count = realization.active.sum()
    return count - realization.active[detection.top(count)].sum(), count


def best_score(realization, detection, times=1):
    return times * detection.scores.max()


def from_file(realization, detection):
    return float(Path("factor").read_text()) * detection.scores.max()


def fails_late(realization, detection):
    if realization.checksum == int(Path("checksum").read_text()):
        raise ZeroDivisionError("no far device")
    return 1


@dataclass(frozen=True)
class FirstActive:
    def draw(self, *, seed, trial):
        problem = mmpgd.Scenario(**TINY).draw(seed=seed, trial=trial).problem
        return mmpgd.Realization(problem, np.arange(24) < 5, extras={"distances": np.arange(24.0)})


def zeros(problem):
    return mmpgd.Detection(np.zeros(24), extras={"steps": 3})


def summary():
    return mmpgd.Results().summary("tiny")


@pytest.mark.parametrize("slots", [1, 3])
def test_a_copy_of_p_md_has_its_value_and_interval_and_a_number_is_a_mean(slots):
    store(tiny(fixed=TINY | {"n_slots": slots}, metrics={"mine": missed, "best": best_score}))
    found, trials = summary(), mmpgd.Results().trials("tiny")
    for end in ("", "_low", "_high", "_se"):
        assert found[f"mine{end}"].tolist() == found[f"p_md{end}"].tolist()
    assert trials["mine_count"].tolist() == trials["misses"].tolist()
    best = trials["scores"].map(lambda scores: scores.reshape(slots, -1).max(1).mean())
    assert np.allclose(found["best"], best.groupby([trials["snr_db"], trials["detector"]], sort=False).mean())


def channel_error(realization, detection):
    return np.sum(abs(detection.channels - realization.channels) ** 2), np.sum(abs(realization.channels) ** 2)


def test_a_metric_gets_the_channel_estimate_of_the_nmse_from_every_detector():
    store(tiny(detectors=["cwo", "amp-map", zeros], metrics={"mine": channel_error}, trials=3))
    assert np.allclose(10 * np.log10(summary()["mine"]), summary()["nmse_db"])


def test_a_metric_that_is_added_or_edited_is_computed_and_the_rows_stay(capsys):
    store(tiny())
    rows = raw("results")
    assert store(tiny(metrics={"best": best_score})).computed == 12
    assert "no value of best" in capsys.readouterr().err
    first = summary()["best"]
    assert store(tiny(metrics={"best": best_score})).computed == 0
    store(tiny(metrics={"best": functools.partial(best_score, times=2)}, detectors=["cwo"]))
    assert np.allclose(summary()["best"], first * ([np.nan, 2] * 2), equal_nan=True)
    pd.testing.assert_frame_equal(raw("results"), rows)
    assert store(tiny(metrics={"best": best_score}, trials=7)).computed == 2


def test_a_change_that_the_id_cannot_see_hides_the_old_values_in_every_variant(capsys):
    sweep = tiny(metrics={"best": from_file})
    Path("factor").write_text("1")
    store(sweep)
    store(sweep.with_values({"snr_db": [5, 20]}))
    first = summary()["best"][:4]
    Path("factor").write_text("3")
    assert store(sweep).computed == 12
    assert "The metric best has changed" in capsys.readouterr().err
    found = summary().sort_values("snr_db", kind="stable")
    assert np.allclose(found["best"], [*3 * first, np.nan, np.nan], equal_nan=True)
    assert store(sweep).computed == 0
    mmpgd.run(sweep, serial=True, mlflow=False, recompute="best")
    assert "Computing 12 trials" in capsys.readouterr().err


def test_a_metric_that_raises_stops_the_run_and_finished_trials_are_kept():
    sweep = tiny(metrics={"late": fails_late}, axis={"snr_db": [0]})
    Path("checksum").write_text(str(sweep.points[0].draw(4).checksum))
    with pytest.raises(mmpgd.InputError, match=r"(?s)metric late failed.*trial=4.*in fails_late.*no far device"):
        store(sweep)
    assert summary()[["trials", "failures", "late"]].to_numpy().tolist() == [[4, 0, 1]] * 2
    Path("checksum").write_text("0")
    assert store(sweep).computed == 2


def test_extras_reach_a_metric_and_no_tie_favours_the_answer():
    metrics = {"mine": missed, "sum": lambda drawn, found: drawn.extras["distances"][2] + found.extras["steps"]}
    store(mmpgd.Sweep(name="tiny", scenario=FirstActive(), detectors=[zeros], trials=20, metrics=metrics))
    assert summary()["mine"][0] == summary()["p_md"][0] > 0.6
    assert summary()["sum"][0] == 5


def test_a_failed_trial_leaves_the_metric_empty():
    store(tiny(detectors=[lambda problem: 1 / 0, "cwo"], metrics={"mine": missed}))
    assert summary()["mine"].isna().tolist() == [True, False] * 2


@pytest.mark.parametrize("answer", [None, "1", np.nan, (1, 0), (1, -2), (1, 2, 3), np.ones(2), 1j])
def test_what_is_no_number_and_no_count_is_refused(answer):
    with pytest.raises(mmpgd.InputError, match=r"(?s)metric mine failed.*must"):
        store(tiny(metrics={"mine": lambda realization, detection: answer}))


@pytest.mark.parametrize(
    "metrics",
    [
        *({name: missed} for name in ("p_md", "auc_se", "snr_db", "seconds", "detector", "active", "", "a\nb", 3)),
        *({"a": missed, "a_low": missed}, {"a": zeros}, {"a": 1}, [missed]),
    ],
)
def test_a_wrong_name_or_function_is_refused_when_the_sweep_is_made(metrics):
    with pytest.raises(mmpgd.InputError, match="metric"):
        tiny(metrics=metrics)


def test_on_ray_and_in_mlflow_and_every_export_its_name_stays_text():
    name = r"=far $\miss_ 5% (x)"
    found = mmpgd.run(tiny(metrics={name: lambda *both: missed(*both)}, metric=name, trials=2), workers=1)
    assert found[name].tolist() == found["p_md"].tolist()
    logged = mmpgd.Analysis().mlflow_metric("tiny", name)
    assert logged.shape == (2, 2) and logged.equals(mmpgd.Analysis().mlflow_metric("tiny", "p_md"))
    assert main(["export", "tiny", "--output=."]) == 0
    assert f",'{name}," in Path("tiny.csv").read_text()
    assert read_csv(Path("tiny.csv"))[name].tolist() == found[name].tolist()
    assert scipy.io.loadmat("tiny.mat", simplify_cells=True)["summary"]["x_far___miss__5___x_"][0] == found[name][0]
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs,pgfplots}\usepgfplotslibrary{groupplots}"
        Path("a.tex").write_text(preamble + r"\begin{document}\input{tiny-table}\input{tiny-figure}\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], check=True, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("trials", [20, 200])
@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng, n: (rng.normal(-3, 2, n), np.ones(n)), -3),
        (lambda rng, n: (rng.lognormal(0, 1, n), np.ones(n)), np.exp(0.5)),
        (lambda rng, n: (-rng.exponential(1, n), np.ones(n)), -1),
        (lambda rng, n: (rng.poisson(0.1, n), np.ones(n)), 0.1),
        (lambda rng, n: (rng.poisson(3, n) * (rng.random(n) < 0.2), np.ones(n)), 0.6),
        (lambda rng, n: (rng.gamma(k := rng.poisson(2, n), 5), k), 5),
    ],
)
def test_the_interval_holds_a_known_answer(draw, truth, trials):
    rng = np.random.default_rng(0)
    found = [ratio(*(np.asarray(part, float) for part in draw(rng, trials))) for _ in range(600)]
    assert np.mean([one.low <= truth <= one.high for one in found]) >= 0.93
