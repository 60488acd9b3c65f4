"""Detectors with fit(draws)."""

import itertools
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, call, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.report.tables import sweep_table
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.tracking.runs import sweep_runs

CELL = TINY | {"deployment": 0}


@dataclass
class Learns:
    """Each fit leaves its own mark in the scores."""

    def fit(self, draws):
        drawn = list(itertools.islice(draws, 5))
        if Path("broken").exists():
            raise ArithmeticError("no gradient")
        with open("fits", "a") as file:
            print(*(one.checksum for one in drawn), file=file)
        self.pilots, self.mark = drawn[0].problem.pool.pilots, -1.0 - np.random.default_rng().random()

    def detect(self, problem):
        scores = np.linalg.norm(self.pilots.conj().T @ problem.received, axis=1) * (1 + Path("edited").exists())
        return np.where(scores == scores.min(), self.mark, scores)


def learning(trials=3, **more):
    return tiny(**{"fixed": CELL, "detectors": [Learns(), "somp"], "trials": trials} | more)


def fits():
    return Path("fits").read_text().splitlines()


def marks(folder="results"):
    rows = mmpgd.Results(folder).trials("tiny").query("detector == 'Learns'")
    return [{min(scores) for scores in own["scores"]} for _, own in rows.groupby("snr_db")]


def test_it_is_trained_once_a_point_on_a_copy_and_on_other_trials(capsys):
    sweep = learning()
    assert [store(one).computed for one in (sweep, sweep, learning(5), learning(5, name="other"))] == [6, 0, 4, 0]
    assert (len(fits()), vars(sweep.detectors[0]), list(map(len, marks()))) == (2, {}, [1, 1])
    scenario = sweep.points[0].scenario
    scored = {str(scenario.draw(seed=seed, trial=trial).checksum) for seed in range(4) for trial in range(6)}
    assert len(set(fits()[0].split()) - scored) == 5
    summary = mmpgd.Results().summary("tiny")
    assert summary["fit_seconds"].notna().tolist() == [True, False] * 2
    assert {path.suffix for path in Path("results").rglob("*.*")} <= {".json", ".parquet", ".lock"}
    assert "deployment" not in capsys.readouterr().err


def test_without_the_cache_it_is_trained_again_and_two_fits_never_mix(capsys):
    store(learning())
    before = marks()
    first, second = sorted(Path("cache").iterdir())
    first.unlink()
    assert (store(learning()).computed, marks()) == (0, before)
    assert "cannot be checked" in capsys.readouterr().err
    assert (store(learning(4)).computed, len(fits())) == (4 + 1, 3)
    assert sorted(len(old | new) for old, new in zip(before, marks(), strict=True)) == [1, 2]
    second.write_bytes(second.read_bytes()[:-9])
    store(learning(4), folder="other")
    store(learning(5))
    assert (len(fits()), list(map(len, marks()))) == (6, [1, 1])
    shutil.copytree("other", "results", dirs_exist_ok=True)
    assert list(map(len, marks())) == [1, 1]


def test_its_stored_rows_are_checked_too():
    store(learning())
    Path("edited").touch()
    assert ([store(learning()).computed for _ in range(2)], len(fits())) == ([6, 0], 4)


@dataclass
class Checkpoint:
    order: int = 2

    def fit(self, draws):
        np.save("best.npy", next(draws).problem.pool.pilots * np.arange(24) ** self.order)

    def detect(self, problem):
        return np.linalg.norm(np.load("best.npy").conj().T @ problem.received, axis=1)


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("axis", [{"deployment": [0, 1]}, {"Checkpoint.order": [0, 1]}], ids=min)
def test_a_checkpoint_that_two_fits_share_is_refused_before_any_row(axis, check):
    sweep = tiny(axis=axis, fixed=TINY if "deployment" in axis else CELL, detectors=[Checkpoint()])
    for _ in range(2):
        with pytest.raises(mmpgd.InputError, match=r"Checkpoint.* gives other scores after another training"):
            mmpgd.run(sweep, serial=True, mlflow=False, check=check)
    assert not list(Path("results").glob("trials/*/*.parquet"))


def test_a_fit_that_fails_stops_no_other_detector_and_is_tried_again():
    Path("broken").touch()
    tally = store(learning())
    assert (tally.failed, "no gradient" in tally.failures["Learns"].traceback) == (6, True)
    Path("broken").unlink()
    assert store(learning()).failed == mmpgd.Results().summary("tiny")["failures"].sum() == 0


def test_a_replay_uses_the_fit_of_the_stored_rows(capsys):
    store(sweep := learning())
    with pytest.raises(SystemExit, match="0"):
        mmpgd.job(sweep, [f"--replay={sweep.points[1].id}:2:Learns"])
    missed = mmpgd.Results().trials("tiny").query("detector == 'Learns'")["misses"].iloc[-1]
    assert (f"It missed {missed} of 5" in capsys.readouterr().out, len(fits())) == (True, 2)


def test_its_training_time_is_shown_exported_and_logged():
    store(learning())
    (record,) = Records(Path("results")).load("tiny")
    view = View.of(mmpgd.Results(), record)
    assert "The training of Learns took" in sweep_table(view, 0.01)
    assert ["fit_seconds" in {name for name, *_ in run.metrics} for run in sweep_runs(view, record)] == [True, False]
    assert main(["export", "tiny", "--output=."]) == 0
    assert "fit_seconds" in Path("tiny.csv").read_text()


def test_it_may_keep_state_and_return_the_trained_detector_and_is_told_of_a_scenario_that_repeats(capsys):
    class Receiver(Learns):
        def fit(self, draws):
            (trained := Receiver()).pilots = [next(draws) for _ in range(4)][-1].problem.pool.pilots
            return trained

        def start(self):
            self.mark = 0
            return self

    @dataclass
    class DataSet:
        def draw(self, *, seed, trial):
            return mmpgd.Scenario(**CELL).draw(seed=seed, trial=trial % 4)

    assert not store(learning(2, fixed=CELL | {"n_slots": 2, "warmup_slots": 1}, detectors=[Receiver()])).failed
    assert "also scored" not in capsys.readouterr().err
    store(mmpgd.Sweep(name="set", scenario=DataSet(), detectors=[Receiver()], trials=2))
    assert "also scored" in capsys.readouterr().err


def test_a_sweep_without_a_deployment_is_told(capsys):
    store(learning(1, fixed=TINY))
    assert capsys.readouterr().err.count("no deployment") == 1


def test_the_check_trains_it_and_names_an_attempt_to_list_all_draws():
    class Greedy(Learns):
        def fit(self, draws):
            list(draws)

    class Seeded(Learns):
        def fit(self, draws):
            self.pilots, self.mark = next(draws).problem.pool.pilots, 0

    mmpgd.check_detector(Seeded())
    with pytest.raises(mmpgd.InputError, match="draws never ends"):
        mmpgd.check_detector(Greedy())


def test_a_data_loader_with_workers_gets_no_draw_twice(capsys):
    data = pytest.importorskip("torch.utils.data")

    class Stream(data.IterableDataset):
        def __init__(self, draws):
            self.draws = draws

        def __iter__(self):
            return (one.checksum for one in itertools.islice(self.draws, 3))

    class Loads(Learns):
        def fit(self, draws):
            super().fit(draws)
            loader = data.DataLoader(Stream(draws), num_workers=2, multiprocessing_context="fork")
            Path("loaded").write_text(" ".join(str(int(one)) for _ in range(2) for one in loader))

    assert not store(learning(1, axis={}, detectors=[Loads()])).failed
    assert len({*fits()[0].split(), *Path("loaded").read_text().split()}) == 5 + 2 * 2 * 3
    assert "num_workers" in capsys.readouterr().err


def test_the_pytorch_example_beats_chance_by_far_on_ray_and_tops_up_without_training(monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").resolve()))
    command = [sys.executable, ROOT / "examples" / "learned_detector.py", "--set=snr_db=0", "--detectors=network"]
    assert "Training network at" in call(*command, "--no-mlflow", "--trials=20", "--serial", timeout=900)
    said = call(*command, "--no-mlflow", "--trials=40", "--workers=1", timeout=900)
    assert ("Training network at" in said, "Computing 20 trials" in said) == (False, True)
    assert mmpgd.Results().summary("learned")["p_md_high"].item() < 0.2  # guessing misses 0.9
