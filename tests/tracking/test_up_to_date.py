"""A figure and MLflow's runs are made again exactly when they are out of date."""

import contextlib
import shutil
import sqlite3
import sys
from pathlib import Path

import matplotlib as mpl
from mlflow import MlflowClient
from support import TINY_FLAGS, call

from mmpgd.cli import main
from mmpgd.publishing import publisher as publishing

COMMAND = ["run", "tiny", "--axis=snr_db=-5,5", *TINY_FLAGS, "--detectors=cl-mp", "--trials=2", "--serial"]


def client():
    return MlflowClient(f"sqlite:///{Path('results/mlflow.db').resolve()}")


def the_run():
    (found,) = client().search_runs([client().get_experiment_by_name("tiny").experiment_id])
    return found.info


def artifact(name):
    return Path(the_run().artifact_uri.removeprefix("file://"), name)


def everything_shown():
    history = sorted((one.step, one.value) for one in client().get_metric_history(the_run().run_id, "p_md"))
    files = [*Path("results/figures").iterdir(), *Path("results/tables").iterdir(), *artifact("").iterdir()]
    return history, sorted((path.name, path.read_bytes()) for path in files)


def edit_first_step():
    with contextlib.closing(sqlite3.connect("results/mlflow.db")) as database, database:
        database.execute("UPDATE metrics SET value = 7 WHERE key = 'p_md' AND step = -5")


HARM = {
    "no PDF": lambda: Path("results/figures/tiny.pdf").unlink(),
    "another PNG": lambda: Path("results/figures/tiny.png").write_text("mine"),
    "another CSV": lambda: Path("results/tables/tiny.csv").write_text("mine"),
    "no stamps": lambda: shutil.rmtree("results/stamps"),
    "no run": lambda: client().delete_run(the_run().run_id),
    "no experiment": lambda: client().delete_experiment(the_run().experiment_id),
    "a renamed experiment": lambda: client().rename_experiment(the_run().experiment_id, "renamed"),
    "one more step": lambda: client().log_metric(the_run().run_id, "p_md", 0.5, step=0),
    "another value": edit_first_step,
    "another artifact": lambda: artifact("tiny.csv").write_bytes(artifact("tiny.csv").read_bytes()[::-1]),
    "no artifacts": lambda: shutil.rmtree("results/mlflow-artifacts"),
    "no store": lambda: Path("results/mlflow.db").unlink(),
}


def test_whatever_is_deleted_or_changed_is_made_again(no_drawing):
    assert main(COMMAND) == 0
    expected = everything_shown()
    for name, harm in HARM.items():
        harm()
        assert main(COMMAND) == 0
        assert everything_shown() == expected, name


def test_only_a_change_of_the_inputs_draws_or_logs_again(no_drawing, monkeypatch):
    def work(*flags):
        no_drawing.clear()
        opened.clear()
        assert main([*COMMAND, *flags]) == 0
        return len(no_drawing), len(opened)

    opened, store = [], publishing.Store
    monkeypatch.setattr(publishing, "Store", lambda folder: opened.append(folder) or store(folder))
    assert [work(), work(), work("--seed=1")] == [(1, 1), (0, 0), (1, 1)]
    assert [work()[0], work()] == [0, (0, 0)]  # each seed has a figure of its own
    for flag in ("--trials=3", "--metric=auc", "--detectors=somp"):
        assert [work(flag), work(flag)] == [(1, 1), (0, 0)], flag
    assert [work("--one-column")[0], work()[0], work()] == [1, 1, (0, 0)]
    with mpl.rc_context({"lines.linewidth": 7}):
        assert work()[0] == 1
    assert work()[0] == 1
    Path("matplotlibrc").write_text("lines.linewidth: 7")
    assert work()[0] == 1
    monkeypatch.setenv("MMPGD_MLFLOW_PREFIX", "mine-")
    assert work() == (0, 1)
    monkeypatch.setattr(publishing, "code_version", lambda: "another")
    assert work() == (1, 1)


def test_a_run_with_nothing_to_do_imports_no_slow_library():
    with mpl.rc_context(mpl.rcParamsOrig):
        assert main(COMMAND) == 0
    script = "import sys; sys.modules.update(dict.fromkeys(['matplotlib', 'mlflow', 'ray', 'sqlalchemy']))"
    said = call(sys.executable, "-c", f"{script}; from mmpgd.cli import main; sys.exit(main())", *COMMAND[:-1])
    assert "MLflow: experiment tiny" in said
