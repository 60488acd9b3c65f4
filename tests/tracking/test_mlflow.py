"""Logging to a real MLflow store."""

import contextlib
import os
import shutil
import signal
import sqlite3
from pathlib import Path

import mlflow
import pytest
from mlflow import MlflowClient
from support import Matched, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.tracking import database, mirror, replacing
from mmpgd.tracking.runs import Run, sweep_runs
from mmpgd.tracking.store import Store

pytestmark = pytest.mark.usefixtures("no_drawing")


def client(folder="results"):
    return MlflowClient(f"sqlite:///{Path(folder).resolve() / 'mlflow.db'}")


def runs(name="tiny", folder="results", tracking=None):
    tracking = tracking or client(folder)
    found = tracking.search_runs([tracking.get_experiment_by_name(name).experiment_id])
    assert len({run.info.run_name for run in found}) == len(found)
    return {run.info.run_name: run for run in found}


def ids(found):
    return {name: run.info.run_id for name, run in found.items()}


def test_runs_hold_the_summary_and_are_never_duplicated():
    sweep = tiny(axis={"near_fraction": [0, 0.25]}, panels={"snr_db": [0, 5]})
    summary, first = mmpgd.run(sweep, serial=True), runs()
    run = first["cwo, snr_db=5"]
    expected = summary.query("detector == 'cwo' and snr_db == 5")
    for metric in ("p_md", "p_md_high", "p_fa", "auc", "seconds"):
        history = client().get_metric_history(run.info.run_id, metric)
        assert {point.step: point.value for point in history} == dict(zip([0, 25], expected[metric], strict=True))
    assert set(mmpgd.Scenario().describe()) < set(run.data.params)
    assert {"seed": "0", "trials": "6", "snr_db": "5", "near_fraction": "0,0.25"}.items() < run.data.params.items()
    assert run.data.params["code_version"].startswith(mmpgd.__version__)
    assert {item.path for item in client().list_artifacts(run.info.run_id)} == {"tiny.png", "tiny.pdf", "tiny.csv"}

    mmpgd.run(sweep, serial=True)
    assert main(["report", "tiny"]) == 0
    assert ids(runs()) == ids(first)

    client().set_tag(run.info.run_id, "mine", "kept")
    mmpgd.run(
        tiny(axis=sweep.axis, panels=sweep.panels, trials=8, detectors=["cwo", Matched("it's = 100%")]), serial=True
    )
    later = runs()
    assert len(later) == 6
    assert later["mm-pgd, snr_db=0"].info.run_id == first["mm-pgd, snr_db=0"].info.run_id
    assert (later["cwo, snr_db=5"].data.params["trials"], later["cwo, snr_db=5"].data.tags["mine"]) == ("8", "kept")
    assert {run.info.status for run in later.values()} == {"FINISHED"}

    shutil.move("results", "moved to 100%")
    assert main(["report", "tiny", "--results", "moved to 100%"]) == 0
    assert not Path("results").exists()
    assert mmpgd.Analysis("moved to 100%").mlflow_metric("tiny").shape == (6, 2)


def test_a_users_name_description_and_colour_pass_to_the_run_that_replaces_theirs():
    mmpgd.run(tiny(trials=2), serial=True)
    old, own = runs(), {"mlflow.runColor": "#123456", "mlflow.note.content": "The step is snr_db. For Fig. 3."}
    client().update_run(old["cwo"].info.run_id, name="Baseline")
    for key, text in own.items():
        client().set_tag(old["cwo"].info.run_id, key, text)
    assert main(["report", "tiny"]) == 0
    assert set(ids(runs()).values()) == set(ids(old).values())
    for trials in (3, 4):
        mmpgd.run(tiny(trials=trials), serial=True)
        assert set(runs()) == {"Baseline", "mm-pgd"}
        assert own.items() <= runs()["Baseline"].data.tags.items()
        assert runs()["mm-pgd"].data.tags["mlflow.note.content"] == "The step is snr_db."
    assert client().get_run(old["cwo"].info.run_id).info.run_name == "[outdated] Baseline"


def test_options_are_parameters_and_each_detector_has_its_own_colour():
    users = [Matched(f"mine {number}", order=1) for number in range(8)]
    store(tiny(axis={"cwo.sweeps": [1, 2]}, detectors=["cwo", "mm-pgd:iterations=2", *users], trials=1))
    (record,) = Records(Path("results")).load("tiny")
    made = {run.name: run for run in sweep_runs(View.of(mmpgd.Results(), record), record)}
    assert made["cwo"].params["option_sweeps"] == "1,2"
    assert {"option_iterations": "2", "option_evaluator": "auto"}.items() < made["mm-pgd:iterations=2"].params.items()
    assert made["mine 0:order=1"].params["option_order"] == "1"
    assert len({run.colour for run in made.values()}) == 10


def test_a_deleted_experiment_is_restored(caplog):
    mmpgd.run(tiny(), serial=True)
    client().delete_experiment(client().get_experiment_by_name("tiny").experiment_id)
    assert mmpgd.run(tiny(trials=7), serial=True)["trials"].min() == 7
    assert "was deleted" in caplog.text
    assert [run.data.params["trials"] for run in runs().values()] == ["7", "7"]


def test_a_signal_while_logging_leaves_no_run_running(monkeypatch):
    store(tiny())
    original = MlflowClient.log_batch

    def interrupted(*arguments, **keywords):
        os.kill(os.getpid(), signal.SIGTERM)
        return original(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "log_batch", interrupted)
        assert main(["report", "tiny"]) == 128 + signal.SIGTERM
    assert [run.info.status for run in runs().values()] == ["FINISHED"]
    assert main(["report", "tiny"]) == 0
    assert len(runs()) == 2


@pytest.fixture
def shared(monkeypatch):
    """A store that several folders log to, as on a server. Its relative name is how MLflow's own docs write it."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///shared.db")
    database.create(Path("shared.db").resolve(), Path("mlruns").resolve())
    return MlflowClient(f"sqlite:///{Path('shared.db').resolve()}")


def test_on_a_shared_store_a_copy_of_a_folder_leaves_the_original_s_runs(shared, monkeypatch):
    def trials():
        found = shared.search_runs([shared.get_experiment_by_name("/lab/tiny").experiment_id])
        return sorted(run.data.params["trials"] for run in found)

    monkeypatch.setenv("MMPGD_MLFLOW_PREFIX", "/lab/")
    mmpgd.run(tiny(detectors=[Matched()], trials=2), serial=True)
    assert Store(Path("results").resolve()).uri == shared.tracking_uri  # which the UI's server is given
    shutil.copytree("results", "copy")
    for more in (3, 4):
        mmpgd.run(tiny(detectors=[Matched()], trials=more), serial=True, results="copy")
    assert trials() == ["2", "4"]
    Path("results").rename("renamed")
    mmpgd.run(tiny(detectors=[Matched()], trials=5), serial=True, results="renamed")
    assert trials() == ["4", "5"]


@pytest.mark.parametrize("tagged", [True, False])
def test_restoring_an_experiment_leaves_a_colleague_s_replaced_runs_deleted(shared, monkeypatch, tagged):
    def log(folder, *named):
        Path(folder).mkdir(exist_ok=True)
        made = [Run(name, {}, [("p_md", value, 0)], "") for name, value in named]
        mirror.log_runs(Store(Path(folder).resolve()), "s", "v", made, [], between_runs=lambda: None)

    with monkeypatch.context() as patch:
        if not tagged:  # as an earlier release
            patch.setattr(replacing, "REPLACED", "another tag")
        log("colleague", ("a", 0.9), *[("dropped", 0.8)] * tagged)
        log("colleague", ("a", 0.1))
    log("mine", ("a", 0.2))
    experiment = shared.get_experiment_by_name("s").experiment_id
    shared.log_metric(shared.create_run(experiment).info.run_id, "p_md", 0.5)  # not of mmpgd
    shared.delete_experiment(experiment)
    log("mine", ("a", 0.3))
    assert sorted(run.data.metrics["p_md"] for run in shared.search_runs([experiment])) == [0.1, 0.3, 0.5]


def test_one_process_logs_on_after_its_folder_is_deleted_renamed_or_damaged(capsys, caplog):
    def logged(trials, folder="results"):
        mmpgd.run(tiny(detectors=[Matched()], trials=trials), serial=True, results=folder)
        assert "Not logged" not in capsys.readouterr().err
        with contextlib.closing(sqlite3.connect(f"{folder}/mlflow.db")) as connection:
            return connection.execute("SELECT value FROM params WHERE key = 'trials' ORDER BY value").fetchall()

    assert logged(1) == [("1",)]
    shutil.copytree("results", "backup")
    shutil.rmtree("results")
    shutil.copytree("backup", "results")
    assert logged(2) == [("1",), ("2",)]
    Path("results").rename("renamed")
    assert logged(3, "renamed") == [("1",), ("2",), ("3",)]
    assert not Path("results").exists()
    assert logged(4) == [("4",)]

    with contextlib.closing(sqlite3.connect("results/mlflow.db")) as connection:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size() WHERE name = 'metrics'"
        page, size = connection.execute(query).fetchone()
    with open("results/mlflow.db", "r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    assert logged(4) == [("4",)]
    assert caplog.text.count("set aside") == len(list(Path("results").glob("mlflow-old-*"))) == 1
    assert mmpgd.Analysis("results").mlflow_metric("tiny").shape == (1, 2)


def test_an_unwritable_artifact_store_keeps_the_metrics_and_is_filled_later(shared, caplog):
    Path("blocked").touch()
    shared.create_experiment("tiny", Path("blocked/artifacts").resolve().as_uri())
    mmpgd.run(tiny(detectors=[Matched(), "cl-mp"], trials=2), serial=True)
    first = runs(tracking=shared)
    assert [(run.info.status, run.data.metrics["trials"]) for run in first.values()] == [("FINISHED", 2)] * 2
    assert caplog.text.count("not the figure") == 1
    Path("blocked").unlink()
    assert main(["report", "tiny"]) == 0
    assert ids(runs(tracking=shared)) == ids(first)
    assert all(shared.list_artifacts(run_id) for run_id in ids(first).values())


def test_databricks_without_a_prefix_is_told_what_to_set(monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks")
    monkeypatch.setattr("mlflow.MlflowClient", None)  # no workspace is ever contacted
    with pytest.raises(mmpgd.InputError, match="MMPGD_MLFLOW_PREFIX=/Users"):
        Store(tmp_path)


def test_a_damaged_store_is_set_aside_whole(caplog):
    Path("results").mkdir()
    Path("results/mlflow.db").write_bytes(b"not a database" * 100)
    mmpgd.run(tiny(detectors=[Matched()], trials=1), serial=True)
    assert "set aside" in caplog.text
    assert [path.stat().st_size for path in Path("results").glob("mlflow-old-*/mlflow.db")] == [1400]
    assert set(runs()) == {"matched"}


def test_a_damaged_empty_store_in_the_cache_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    Path("mmpgd").mkdir()
    (cached := Path(f"mmpgd/empty-mlflow-{mlflow.__version__}.db")).write_bytes(b"damaged" * 999)
    for folder in (tmp_path / "first", tmp_path / "second"):
        folder.mkdir()
        assert Store(folder).client.get_experiment("0").artifact_location == (folder / "mlflow-artifacts/0").as_uri()
        assert database.is_usable(cached)
