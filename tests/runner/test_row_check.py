"""Stored rows are computed again before they are trusted, and every stored row of a sweep is shown or named."""

import shutil
import sys
import types
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from support import DATA, TINY, Matched, raw, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.runner.driver import Placement, compute
from mmpgd.runner.trust import Trust
from mmpgd.sweep.run import Run
from mmpgd.tracking.runs import sweep_runs


def energy(problem):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)


def weight(name="weight"):
    with open("calls", "a") as file:
        file.write(".")
    return float(Path(name).read_text())


@dataclass
class Reads:
    power: int = 1

    def detect(self, problem):
        return weight() * energy(problem) ** self.power


@dataclass
class FromFile:
    """The file scales the stored gains, and leaves Y as it is."""

    snr_db: float = 5

    def draw(self, *, seed, trial):
        drawn = mmpgd.RayleighScenario(n_devices=20, n_active=4, n_antennas=4, pilot_length=6, snr_db=self.snr_db).draw(
            seed=seed, trial=trial
        )
        pool = replace(drawn.problem.pool, isotropic=drawn.problem.pool.isotropic * abs(weight()))
        return mmpgd.Realization(replace(drawn.problem, pool=pool), drawn.active)


@pytest.fixture(autouse=True)
def _first_weight():
    rewrite(1)


def rewrite(value, name="weight"):
    Path(name).write_text(str(value))


def run(sweep, folder="results", time_limit=None, **trust):
    place = Placement(serial=True, time_limit=time_limit)
    return compute([Run.of(sweep)], Path(folder).resolve(), place, Trust(**trust)).computed


def shown(folder="results", name="tiny"):
    return mmpgd.Results(folder).summary(name)[["snr_db", "detector", "trials", "misses", "auc"]].to_numpy().tolist()


def mine(*detectors, grid=(-5, 5), trials=3, **more):
    return tiny(detectors=list(detectors) or [Reads()], axis={"snr_db": grid}, trials=trials, **more)


def test_rows_of_a_rewritten_file_are_computed_again_stay_stored_and_come_back(capsys, caplog):
    sweep = mine(Reads(), "somp")
    assert [run(sweep), run(sweep)] == [6, 0]
    assert "changed" not in capsys.readouterr().err
    first = shown()
    rewrite(-1)
    assert [run(sweep), run(sweep), run(sweep, "fresh")] == [6, 0, 6]
    assert capsys.readouterr().err.count("Reads has changed") == 1
    assert shown() == shown("fresh") != first
    assert "6 rows of an earlier form of Reads" in caplog.text
    assert raw("results")["detector"].value_counts().to_dict() == {"Reads": 12, "somp": 6}
    rewrite(1)
    assert (run(sweep), shown()) == (0, first)


def weight_at(pilot_length):
    return weight("second") if pilot_length == 6 else 1


@dataclass
class ByPoint:
    def detect(self, problem):
        return weight_at(len(problem.received)) * energy(problem)


@dataclass
class OneFromFile:
    pilot_length: int = 5

    def draw(self, *, seed, trial):
        snr_db = 10 * weight_at(self.pilot_length)
        cell = mmpgd.RayleighScenario(n_devices=20, n_active=4, pilot_length=self.pilot_length, snr_db=snr_db)
        return cell.draw(seed=seed, trial=trial)


def weighed(realization, detection):
    return weight_at(len(realization.problem.received)) * detection.scores.max()


@pytest.mark.parametrize(
    "own", [{"detectors": [ByPoint()]}, {"scenario": OneFromFile()}, {"metrics": {"weighed": weighed}}], ids=min
)
def test_a_change_at_any_one_point_is_found(own):
    fixed = {} if "scenario" in own else {"n_devices": 20, "n_active": 4, "n_antennas": 4}
    usual = {"axis": {"pilot_length": range(5, 10)}, "fixed": fixed, "scenario": "rayleigh", "detectors": ["somp"]}
    sweep = tiny(trials=2, **usual | own)
    rewrite(-1, "second")
    run(sweep)
    rewrite(1, "second")
    for folder in ("results", "fresh"):
        run(replace(sweep, trials=3), folder)
    kept, fresh = (mmpgd.Results(folder).summary("tiny") for folder in ("results", "fresh"))
    columns = ["trials", "misses", "auc", *sweep.metrics]
    assert kept[columns].to_numpy().tolist() == fresh[columns].to_numpy().tolist()


def test_the_check_costs_one_call_a_point_and_allows_rounding():
    sweep = mine(grid=range(12), trials=2)
    run(sweep)
    Path("calls").unlink()
    rewrite(1 + 3e-7)
    assert run(sweep) == 0
    assert len(Path("calls").read_text()) == 12 + ("torch" in sys.modules)  # a call whose layers are watched repeats
    rewrite(1.01)
    assert run(sweep) == 24


@pytest.mark.parametrize("name", ["tiny", "other"])
def test_new_rows_at_other_points_never_join_rows_that_were_not_checked(name):
    run(mine(grid=[1]))
    rewrite(-1)
    run(mine(grid=[0, 2, 3, 4], name=name))
    if name == "tiny":
        assert [row[0] for row in shown()] == [0, 2, 3, 4]
    whole = mine(grid=range(5), name="whole")
    assert (run(whole), run(whole, "fresh")) == (3, 15)
    assert shown(name="whole") == shown("fresh", "whole")


def test_unchanged_code_keeps_its_rows_of_every_sweep_and_variant():
    parts = [mine(grid=[0]), mine(grid=[1]), mine(grid=[2], name="other")]
    assert [run(sweep) for sweep in (*parts, mine(grid=[0, 1, 2], name="whole"), *parts)] == [3, 3, 3, 0, 0, 0, 0]
    assert [len(shown(name=name)) for name in ("tiny", "other", "whole")] == [2, 1, 3]


def test_another_setting_of_a_changed_detector_is_named_until_it_has_run_again(caplog):
    run(mine(Reads(), Reads(power=3)))
    rewrite(-1)
    run(mine(Reads()))
    assert {row[1] for row in shown()} == {"Reads"}
    assert "earlier form of Reads:power=3" in caplog.text
    assert (run(mine(Reads(power=3))), run(mine(Reads())), len(shown())) == (6, 0, 4)


def test_a_detector_that_now_fails_loses_no_row_for_good():
    run(mine())
    first = shown()
    Path("weight").unlink()
    assert run(mine()) == mmpgd.Results().summary("tiny")["failures"].sum() == 6
    rewrite(1)
    assert (run(mine()), shown()) == (0, first)


def test_a_detector_that_does_not_repeat_itself_is_told_once_and_keeps_its_rows(capsys):
    def unseeded(problem):
        return np.random.default_rng().random(24)

    run(mine(unseeded))
    capsys.readouterr()
    assert run(mine(unseeded, trials=4)) == 2
    assert capsys.readouterr().err.count("not repeat") == 1


def test_the_flags_skip_the_check_and_compute_a_named_detector_again():
    sweep = mine(Reads(), "somp")
    run(sweep)
    rewrite(-1)
    Path("calls").unlink()
    assert (run(sweep, check=False), Path("calls").exists()) == (0, False)
    rewrite(1)
    for named, label in (("reads", "Reads"), ([sweep.detectors[0]], "Reads"), (["somp"], "somp")):
        before = mmpgd.Results().trials("tiny")
        assert [run(sweep, recompute=named), run(sweep), run(sweep, check=False)] == [6, 0, 0]
        after = mmpgd.Results().trials("tiny")
        assert set(after["detector"][after["detector_id"] != before["detector_id"]]) == {label}
    with pytest.raises(mmpgd.InputError, match="detector to compute again"):
        run(sweep, recompute="cwo")


def test_the_command_line_has_both_flags(capsys):
    run(mine(Reads(), "somp"))
    rewrite(-1)
    with pytest.raises(SystemExit, match="0"):
        mmpgd.job(mine(Reads(), "somp"), ["--serial", "--no-mlflow", "--no-check", "--recompute", "somp"])
    assert raw("results")["detector"].value_counts().to_dict() == {"Reads": 6, "somp": 12}


def test_a_scenario_whose_file_has_changed_is_computed_again(capsys):
    sweep = mine("mmv-amp", scenario=FromFile(), fixed={})
    assert [run(sweep), run(sweep)] == [6, 0]
    first = shown()
    rewrite(30)
    assert [run(sweep), run(sweep), run(sweep, "fresh")] == [6, 0, 6]
    assert capsys.readouterr().err.count("FromFile has changed") == 1
    assert shown() == shown("fresh") != first
    assert [run(sweep, recompute="FromFile"), run(sweep)] == [6, 0]


class Opened:
    """Like a TorchScript model or an HDF5 data set, it shows its id nothing of what it holds."""

    def __init__(self, name):
        self.file = open(name)  # noqa: SIM115

    def detect(self, problem):
        return weight(self.file.name) * energy(problem)


def test_two_detectors_of_one_id_are_both_run():
    rewrite(-1, "other")
    sweep = mine(Opened("weight"), Opened("other"), Opened("weight"), grid=[5])
    assert [run(sweep), run(sweep)] == [3, 0]
    (_, first, _, good, _), (_, second, _, bad, _) = shown()
    assert (first, second, good < bad) == ("Opened", "Opened-2", True)


def test_two_points_of_one_id_are_refused():
    @dataclass
    class Holds:
        file: object

        def draw(self, *, seed, trial):
            return FromFile(weight(self.file.name)).draw(seed=seed, trial=trial)

    rewrite(9, "other")
    with open("weight") as one, open("other") as other, pytest.raises(mmpgd.InputError, match="shown alike"):
        mmpgd.Sweep(name="s", scenario=Holds(one), axis={"file": [one, other]})


def test_a_setting_inside_a_library_that_another_process_lacks_stops_the_run(monkeypatch):
    def posterior(problem):
        return 1 / (1 + np.exp(-(20 + energy(problem)).astype(getattr(np, "precision", np.float32))))

    monkeypatch.setattr(np, "precision", np.float64, raising=False)
    with pytest.raises(mmpgd.InputError, match=r"posterior gives other results in another process.*dtype"):
        run(mine(posterior), time_limit=600)
    assert mmpgd.Results().summary("tiny").empty


def test_running_one_sweep_takes_no_curve_out_of_another(caplog):
    run(mine(lambda problem: energy(problem), name="first"))
    before = shown(name="first")
    run(mine(lambda problem: -energy(problem), name="second"))
    assert shown(name="first") == before != shown(name="second")
    assert "second has since run another lambda" in caplog.text


@pytest.mark.parametrize("released", [False, True])
def test_folders_copied_into_one_show_or_name_every_row(caplog, released):
    run(mine("somp", Matched(), trials=4))
    run(mine(Matched(), Reads(), trials=2), "other")
    shutil.copytree("other", "results", dirs_exist_ok=True)
    if released:
        shutil.rmtree("results/sweep-copies")
    trials = {row[1]: row[2] for row in shown()}
    if released:
        assert trials == {"matched": 2, "Reads": 2}
        assert "8 rows of somp" in caplog.text
        assert "4 rows of matched in more trials" in caplog.text
    else:
        assert (trials, caplog.text) == ({"somp": 4, "matched": 4, "Reads": 2}, "")


def test_folders_in_which_one_code_gave_different_rows_are_not_mixed(caplog):
    run(mine(trials=2))
    rewrite(-1)
    run(mine(trials=5), "other")
    shutil.copytree("other", "results", dirs_exist_ok=True)
    assert shown() != shown("other")
    assert "stored twice with different results" in caplog.text
    assert (run(mine(trials=5)), shown()) == (10, shown("other"))


def test_every_variant_of_a_script_is_exported():
    run(mine("somp", grid=[0]))
    run(mine("somp", grid=[1]))
    assert main(["export", "tiny", "--formats=csv", "--output=out"]) == 0
    assert len(list(Path("out").glob("tiny*.csv"))) == 2


def test_given_pilots_and_deployments_are_swept_and_stored_as_text():
    pilots = np.exp(1j * np.arange(6 * 24).reshape(6, 24) ** 2)
    np.save("my pilots.npy", pilots)
    flags = [f"--set={field}={value}" for field, value in TINY.items()] + ["--detectors=somp", "--trials=1", "--serial"]
    grid = ["--axis=deployment=none,3", "--set=pilots=my pilots.npy,qpsk"]
    assert main(["run", "given", *grid, *flags, "--no-mlflow"]) == 0
    summary = mmpgd.Results().summary("given")
    assert summary["deployment"].tolist() == ["none", 3] * 2
    assert summary["pilots"].str[:6].tolist() == ["given-"] * 2 + ["qpsk"] * 2
    (record,) = Records(Path("results")).load("given")
    logged = sweep_runs(View.of(mmpgd.Results(), record), record)[0].params
    assert (logged["pilots"], logged["deployment"]) == (summary["pilots"][0], "none,3")
    fixed = TINY | {"pilots": pilots}
    assert run(tiny(axis={"deployment": [None, 3]}, fixed=fixed, detectors=["somp"], trials=1)) == 0


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="ids of users' code depend on Python's minor version")
def test_rows_that_the_second_release_stored_for_users_code_stay_in_use(monkeypatch, caplog):
    shutil.copytree(DATA / "users-code", ".", dirs_exist_ok=True)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setitem(sys.modules, "__main__", script := types.ModuleType("__main__"))
    exec(compile(Path("job.py").read_text(), "job.py", "exec"), vars(script))
    try:
        assert [run(sweep) for sweep in script.sweeps * 2] == [0] * 6
    finally:
        sys.modules.pop("helper", None)
    results = mmpgd.Results()
    assert [(len(results.variants(one.name)), len(results.summary(one.name))) for one in script.sweeps] == [
        (1, 4),
        (1, 2),
        (1, 1),
    ]
    assert [said.partition(",")[0] for said in caplog.messages] == ["Subclass defines impulse_db itself"]


def test_stored_rows_are_checked_on_a_worker_if_the_driver_cannot_run_the_detector(monkeypatch):
    def on_workers_only(problem):
        assert not hasattr(np, "is_driver")
        return energy(problem)

    run(sweep := mine(on_workers_only))
    monkeypatch.setattr(np, "is_driver", True, raising=False)
    assert compute([Run.of(sweep)], Path("results").resolve(), Placement(workers=1)).computed == 0


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_a_matlab_helper_outside_the_detectors_folder_is_checked():
    for name in ("code", "library"):
        Path(name).mkdir()
    body = f"addpath('{Path('library').resolve()}'); s = helper(sum(abs(p.S' * p.Y).^2, 2));"
    Path("code/mine.m").write_text(f"function s = mine(p)\n{body}\nend\n")
    misses = []
    for sign in "+-":
        Path("library/helper.m").write_text(f"function y = helper(x)\ny = {sign}x;\nend\n")
        assert run(mine("code/mine.m", grid=[5])) == 3
        misses.append(shown()[0][3])
    assert misses[0] < misses[1]
