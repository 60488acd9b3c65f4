"""The driver's side of a cluster, with a stand-in that runs the worker's code in this process, and loses batches."""

import contextlib
import os
import pickle
import resource
import signal
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Matched, assert_same_trials, raw, store, tiny

import mmpgd
from mmpgd.plugins import child, shipping
from mmpgd.runner import batching, driver, faults, worker, workers
from mmpgd.runner.messages import Broken, Cause, ClusterSize, Done, Lost
from mmpgd.runner.plan import Plan, Task
from mmpgd.sweep.run import Run
from mmpgd.system.errors import ClusterError


class LocalCluster:
    """Runs one batch at each call, unless ``fate`` returns an event for it."""

    def __init__(self, setup, fate, cores):
        self.setup, self.fate, self.batches, self.queue = setup, fate, [], deque()
        self.news = [ClusterSize(1, cores, cores, cores)]

    def submit(self, batch):
        self.batches.append(batch)
        self.queue.append(batch)

    def events(self, seconds):
        news, self.news = self.news, []
        if self.queue and seconds:
            batch, setup = self.queue.popleft(), self.setup
            arguments = setup.version, setup.key, setup.data, {}, batch.tasks, batch.most_seconds, False
            news.append(self.fate(batch, setup) or Done(batch.number, worker.run(*arguments)))
        return news


def on_cluster(sweep, folder="results", fate=lambda *_: None, cores=4, **placement):
    clusters, plan = [], Plan([Run.of(sweep)])

    @contextlib.contextmanager
    def open_cluster(setup, *_):
        clusters.append(LocalCluster(setup, fate, cores))
        yield clusters[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "open_cluster", open_cluster)
        # The real function would replace our own modules.
        patch.setattr(shipping, "unpack", lambda _: (plan.points, plan.entries, plan.metrics))
        tally = driver.compute([Run.of(sweep)], Path(folder).resolve(), driver.Placement(**placement))
    return tally, clusters[0].batches


@dataclass
class Raises:
    error: str
    name: str = "raises"

    def detect(self, problem):
        if self.error == "memory":
            np.empty(2**56)
        if self.error == "disk":
            Path("/dev/full").write_text("x")
        if self.error == "death":
            os.kill(os.getpid(), signal.SIGKILL)
        raise ArithmeticError("MemoryError is only a word here")


def quick(**changes):
    return tiny(**{"detectors": [Matched(), Matched("other", 1)]} | changes)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    store(quick(), folder=folder)
    return folder


@settings(max_examples=15)
@given(st.sampled_from([1, 2, 5, 100, "auto"]), st.dictionaries(st.integers(0, 12), st.sampled_from(Cause), max_size=3))
def test_no_batch_and_no_loss_changes_a_row(tmp_path_factory, undisturbed, size, losses):
    def fate(batch, setup):
        return Lost(batch.number, losses[batch.number], "lost") if batch.number in losses else None

    folder = tmp_path_factory.mktemp("lossy")
    assert on_cluster(quick(), folder, fate, batch=size)[0].failed == 0
    assert_same_trials(folder, undisturbed)


def test_a_crowded_node_gets_fewer_trials_until_they_fit(undisturbed, capsys):
    def fate(batch, setup):
        return Lost(batch.number, Cause.MEMORY, "killed") if batch.cores < 4 else None

    _, batches = on_cluster(quick(), fate=fate, cores=8)
    assert {batch.cores for batch in batches} == {1, 2, 4}
    assert "at most 2 at a time" in capsys.readouterr().err
    assert_same_trials("results", undisturbed)


def test_the_trials_crowd_again_after_a_calm_while(monkeypatch):
    crowding = faults.Crowding()
    crowding.largest_node = 6
    steps = [(crowding.thin_out(cores), crowding.cores) for cores in (1, 1, 2, 4, 6)]
    assert steps == [(True, 2), (False, 2), (True, 4), (True, 6), (False, 6)]
    monkeypatch.setattr(faults, "CALM_SECONDS", -1)
    assert [crowding.cores for _ in range(3)] == [3, 1, 1]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda number: Lost(number, Cause.MEMORY, "killed"), "runs out of memory"),
        (lambda number: Lost(number, Cause.WORKER, "died"), "no detector is the cause"),
        (lambda number: Lost(number, Cause.NODE, "gone"), "lost with its node"),
        (lambda number: Lost(number, Cause.SIGNAL, "SIGTERM"), "signals from outside keep ending"),
        (lambda number: Broken("the head is lost"), "the head is lost. Finished trials are saved"),
    ],
)
def test_a_lasting_fault_of_the_machine_saves_and_stops(event, message):
    with pytest.raises(mmpgd.InputError, match=message) as caught:
        on_cluster(quick(), fate=lambda batch, _: event(batch.number) if batch.number >= 3 else None)
    assert isinstance(caught.value, ClusterError) == ("memory" not in message)
    assert len(raw("results")) == 6
    assert raw("results")["error"].isna().all()


def test_a_ray_that_is_lost_under_a_limit_names_the_limit_and_not_another_try(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (6e9 if kind == resource.RLIMIT_AS else -1,) * 2)
    with pytest.raises(ClusterError, match=r"is lost.*ulimit -v.*--serial") as caught:
        on_cluster(quick(), fate=lambda *_: Broken("this run's own Ray is lost"))
    assert "same command" not in str(caught.value)


@pytest.mark.parametrize("run", [store, on_cluster])
@pytest.mark.parametrize(("error", "message"), [("memory", "runs out of memory.*Unable to allocate"), ("disk", "full")])
def test_a_detector_that_is_refused_memory_or_disk_gets_no_number(run, error, message):
    with pytest.raises(mmpgd.InputError, match=message):
        run(quick(detectors=[Raises(error)]))
    assert not list(Path("results").rglob("*.parquet"))


@pytest.mark.parametrize("size", [1, 5])
def test_in_a_batch_too_only_the_detector_that_fails_is_blamed(size):
    def fate(batch, setup):
        if any(task[:2] == (1, 2) and 1 in task[2:] for task in batch.tasks):
            died = Done(batch.number, pickle.dumps(worker.BatchResult(death="signal 11")))
            return died if batch.watched else Lost(batch.number, Cause.WORKER, "died")

    on_cluster(quick(detectors=[Matched(), Matched("other", 1), Raises("own")]), fate=fate, batch=size)
    rows = raw("results")
    failed = rows[rows["error"].notna()]
    assert len(rows) == 36
    assert failed["detector"].str.split(":").str[0].value_counts().to_dict() == {"raises": 12, "other": 1}
    assert failed[failed["error"].str.contains("4 attempts")]["trial"].tolist() == [2]


def test_a_watched_detector_that_linux_kills_for_memory_is_not_blamed(monkeypatch):
    def fate(batch, setup):
        if not batch.watched:
            return Lost(batch.number, Cause.WORKER, "died")
        results.append(worker._watch(setup.version, setup.key, setup.data, batch.tasks[0]))
        return Broken("seen")

    results = []
    monkeypatch.setattr(child, "_memory_kills", iter([7, 8]).__next__)
    with pytest.raises(mmpgd.InputError, match="seen"):
        on_cluster(quick(detectors=[Raises("death")], trials=1), fate=fate)
    assert [result.fault[0] for result in results] == [Cause.MEMORY]


def test_a_worker_with_other_code_is_refused_by_name():
    result = pickle.loads(worker.run("0.0.0+other", "", None, {}, [(0, 0, 0)], 1, False))
    assert result.refusal.startswith(f"{os.uname().nodename} runs mmpgd")


def test_early_stopping_and_resuming_are_the_same_in_batches():
    sweep = quick(trials=200, until=mmpgd.Until(misses=90))
    store(sweep, folder="serial")
    on_cluster(quick(trials=7), batch=3)
    _, batches = on_cluster(sweep, batch="auto", cores=1)
    assert min(task[1] for batch in batches for task in batch.tasks) == 7
    assert max(len(batch.tasks) for batch in batches) > 10
    ours, serial = (mmpgd.Results(folder).summary("tiny") for folder in ("results", "serial"))
    assert 20 < ours["trials"].max() < 200
    pd.testing.assert_frame_equal(*(frame[["detector", "trials", "p_md", "auc"]] for frame in (ours, serial)))


def test_a_batch_that_takes_too_long_is_returned_in_parts(undisturbed, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_SECONDS", 1e-9)
    monkeypatch.setattr(batching.Batcher, "share", lambda *_: 0.25)
    assert len(on_cluster(quick(), batch="auto")[1]) == 12
    assert_same_trials("results", undisturbed)


@pytest.mark.parametrize(("seconds", "trials"), [(0.002, 500), (0.14, 7), (5, 1)])
def test_auto_fills_a_second_and_forgets_a_compilation(seconds, trials):
    batcher, task = batching.Batcher("auto", 10**7), Task(0, 0, (0,))
    assert batcher.share(task, 6) == 1
    batcher.observe([task] * 40, [30] + [seconds] * 39)
    assert max(1, 1 / batcher.share(task, 6)) == pytest.approx(trials, rel=0.03)


@pytest.mark.parametrize(("cores", "said"), [(100_000, 1), (1, 0)])
def test_a_driver_that_cannot_feed_its_cores_says_so_once(cores, said, monkeypatch, capsys):
    def fate(batch, setup):
        result = worker._run(setup.version, setup.key, setup.data, batch.tasks, 1)
        result.seconds = [1.0]
        return Done(batch.number, pickle.dumps(result))

    monkeypatch.setattr(batching, "JUDGED_TRIALS", 3)
    monkeypatch.setattr(batching, "JUDGED_SECONDS", 0)
    on_cluster(quick(), fate=fate, cores=cores)
    assert capsys.readouterr().err.count("--batch auto") == said


@pytest.mark.parametrize("batch", [0, -1, 2.5, "many", "8", None, True])
def test_a_bad_batch_is_refused(batch):
    with pytest.raises(mmpgd.InputError, match="batch"):
        mmpgd.run(quick(), batch=batch)
