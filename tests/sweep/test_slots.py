import gc
import itertools
import re
import runpy
import sys
import tracemalloc
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TINY, Matched, call, raw, store

import mmpgd
from mmpgd.plugins.faults import KilledError
from mmpgd.runner.packed_plan import end_processes
from mmpgd.sweep.calling import Caller, detect_each
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial
from mmpgd.workflow import scenario_check

N, L, M, Q = 20, 8, 4, 2


def normal(random, *shape):
    return random.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


@dataclass(frozen=True)
class Cell:
    """Its slots never end, K varies and may be 0, and each device sends one of two signatures."""

    n_slots: int = 4
    warmup_slots: int = 3

    def slots(self, *, seed, trial, start=0):
        signatures = normal(np.random.default_rng([seed, trial, 0]), L, N, Q)
        pool = mmpgd.Pool(pilots=signatures[..., 0], signatures=signatures, isotropic=np.ones(N))
        for slot in itertools.count(start):
            random = np.random.default_rng([seed, trial, 1, slot + 1])
            active, sent = random.random(N) < 0.12, random.integers(Q, size=N)
            channels = active[:, None] * normal(random, N, M)
            received = signatures[:, range(N), sent] @ channels + normal(random, L, M)
            problem = mmpgd.Problem(pool=pool, received=received, noise_variance=1, activity_rate=0.12)
            yield mmpgd.Realization(problem, active, channels=channels, signature=sent)

    def draw(self, *, seed, trial):
        return next(self.slots(seed=seed, trial=trial, start=self.warmup_slots))


class FromTheStart(Cell):
    def slots(self, *, seed, trial):
        return Cell.slots(self, seed=seed, trial=trial)

    def draw(self, *, seed, trial):
        return next(itertools.islice(self.slots(seed=seed, trial=trial), self.warmup_slots, None))


def by_signature(problem):
    energies = np.linalg.norm(np.einsum("lnq,lm->nqm", problem.pool.signatures.conj(), problem.received), axis=2)
    named = np.where(np.arange(N) < 5, 0, energies.argmax(1))  # some are guessed
    return mmpgd.Detection(energies.max(1), threshold=13, signature=named, channels=np.zeros((N, M)))


class Averaging:
    """Takes away each device's mean score so far."""

    def start(self):
        self.seen = getattr(self, "seen", [])
        return self

    def detect(self, problem):
        self.seen.append(by_signature(problem).scores)
        return self.seen[-1] - 0.1 * np.mean(self.seen, axis=0)


class StartsOnly:
    def start(self):
        return Averaging().start()


def drawn(trial, count=7):
    return list(itertools.islice(Cell().slots(seed=0, trial=trial), count))


def test_every_metric_is_taken_over_the_scored_slots():
    store(mmpgd.Sweep(name="cell", scenario=Cell(), detectors=[by_signature, Matched()], trials=15))
    row, plain = mmpgd.Results().summary("cell").to_dict("records")
    slots = [one for trial in range(15) for one in drawn(trial)[3:]]
    found = [by_signature(one.problem) for one in slots]
    active, scores = np.array([one.active for one in slots]), np.array([one.scores for one in found])
    right = np.array([one.signature == truth.signature for one, truth in zip(found, slots, strict=True)])
    best = stats.rankdata(-scores, axis=1) <= active.sum(1, keepdims=True)
    assert not active.any(1).all()
    expected = {
        "trials": 15,
        "active_total": active.sum(),
        "p_md": (~best)[active].mean(),
        "p_fa": best[~active].mean(),
        "p_exact": (best == active).all(1).mean(),
        "threshold_p_md": (scores <= 13)[active].mean(),
        "threshold_p_fa": (scores > 13)[~active].mean(),
        "p_signature": (~(best & right))[active].mean(),
        "threshold_p_signature": (~((scores > 13) & right))[active].mean(),
        "auc": (scores[active, None] > scores[~active]).mean(),
        "nmse_db": 0,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert row["p_md"] < row["p_signature"]
    assert row["p_signature_low"] < row["p_signature"] < row["p_signature_high"]
    assert np.isnan([plain["p_signature"], plain["threshold_p_signature"]]).all()
    trials = mmpgd.Results().trials("cell").query("detector == 'by_signature'")
    assert np.array_equal(np.concatenate(list(trials["slot_misses"])), (active & ~best).sum(1))
    assert np.array_equal(trials["wrong_signature"].iloc[2], np.flatnonzero((active & ~right)[8:12]))
    curve = mmpgd.Results().roc("cell", [0.1]).iloc[0]
    assert curve["p_md"] == (scores[active] <= curve["threshold"]).mean()


@pytest.mark.parametrize("time_limit", [None, 100])
def test_a_receiver_gets_every_slot_of_its_own_trial_in_order(time_limit):
    entry = Entry.of(Averaging() if time_limit is None else StartsOnly()).limited(time_limit)
    try:
        for trial in (0, 1, 0):
            receiver = Averaging().start()
            expected = [receiver.detect(one.problem) for one in drawn(trial)]
            (outcome,) = run_trial(Point(Cell(), 0), trial, [entry]).outcomes
            assert np.array_equal(outcome.scores, np.concatenate(expected[3:]))
            assert not outcome.notices
        found = detect_each(entry, [one.problem for one in drawn(0)])
        assert np.array_equal([one.scores for one in found], expected)
    finally:
        end_processes([entry])


def test_a_receiver_whose_process_was_lost_is_not_scored():
    entry, (first, second) = Entry.of(Averaging()).limited(100), drawn(0, 2)
    caller = Caller(entry, 0, 0)
    caller.detect(first)
    entry.remote.close()
    with entry.remote, pytest.raises(KilledError, match="state is lost"):
        caller.detect(second, 1)


@pytest.mark.parametrize("kind", [Cell, FromTheStart])
def test_a_trial_is_the_same_whether_or_not_the_warm_up_is_used(kind):
    point, plain = Point(kind(), 0), Entry.of(Matched())
    alone, beside = run_trial(point, 1, [plain]), run_trial(point, 1, [plain, Entry.of(Averaging())])
    assert alone.checksum == beside.checksum != run_trial(point, 2, [plain]).checksum
    assert np.array_equal(alone.outcomes[0].scores, beside.outcomes[0].scores)
    assert np.array_equal(alone.active, np.flatnonzero([one.active for one in drawn(1)[3:]]))


def test_the_warm_up_is_skipped_if_nobody_keeps_state_and_takes_no_memory_otherwise():
    class Forgets(Matched):
        def start(self):
            return self

    assert run_trial(Point(Cell(warmup_slots=10**12), 0), 0, [Entry.of(Matched())]).outcomes[0].error is None
    peaks, entries = [], [Entry.of(Forgets())]
    for point in [Point(Cell(warmup_slots=count), 0) for count in (5, 200, 800)]:
        gc.collect()  # This also empties Python's free lists, which the first hundred slots fill again.
        tracemalloc.start()
        run_trial(point, 0, entries)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 600 * 16 * N * M  # less than the channels of the further slots


def test_the_time_is_that_of_a_slot_with_the_warm_up_and_without_compiling(monkeypatch):
    clock, compiled = [0.0], [0]
    costs = iter([(50, 0), (1, 0), (2, 0), (70, 1), (3, 0), (4, 0), (5, 0), (6, 0)])

    def detect(self, problem):
        seconds, compilations = next(costs)
        clock[0], compiled[0] = clock[0] + seconds, compiled[0] + compilations
        return np.zeros(N)

    entry = Entry.of(StartsOnly())
    entry = replace(entry, identity=replace(entry.identity, id="timed slots"))
    monkeypatch.setattr(Averaging, "detect", detect)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr("mmpgd.sweep.calling.compilations", lambda: compiled[0])
    assert run_trial(Point(Cell(), 0), 0, [entry]).outcomes[0].seconds == 3.5


def test_a_failure_in_one_slot_fails_that_detectors_whole_trial():
    class Tires(Averaging):
        def detect(self, problem):
            scores = super().detect(problem)
            assert len(self.seen) < 6 or problem.received[0, 0].real > 0
            return scores

    store(mmpgd.Sweep(name="cell", scenario=Cell(), detectors=[Tires(), Averaging()], trials=8))
    tired, whole = mmpgd.Results().summary("cell").to_dict("records")
    trials = mmpgd.Results().trials("cell").query("detector == 'Tires'")
    assert 0 == whole["failures"] < tired["failures"] < 8
    assert (tired["active_total"], tired["silent_total"]) == (whole["active_total"], whole["silent_total"])
    assert tired["misses"] == trials["misses"].fillna(trials["active"].map(len)).sum()
    assert tired["p_exact"] == (np.concatenate(list(trials["slot_misses"].dropna())) == 0).sum() / 32


def test_a_top_up_a_new_detector_and_an_early_stop_give_the_rows_of_one_run():
    sweep = mmpgd.Sweep(name="cell", scenario=Cell(), detectors=[Matched(), Averaging()], trials=8)
    store(replace(sweep, detectors=[Matched()], trials=3))
    store(sweep)
    store(sweep, folder="whole")
    columns = ["detector", "trial", "misses", "checksum", "scores", "slot_misses"]
    pd.testing.assert_frame_equal(raw("results")[columns], raw("whole")[columns])
    store(replace(sweep, until=mmpgd.Until(misses=10, least_trials=1)), folder="stopped")
    enough = raw("whole").pivot_table("misses", "trial", "detector").cumsum().min(axis=1) >= 10
    assert 8 > mmpgd.Results("stopped").summary("cell")["trials"][0] == enough.argmax() + 1


def test_slots_that_would_be_wrong_are_refused():
    class Short(Cell):
        def slots(self, *, seed, trial):
            return drawn(trial, 5)

    class Louder(Cell):
        def draw(self, *, seed, trial):
            return drawn(trial)[0]

    class ForgetsToReturn:
        def start(self):
            pass

    with pytest.raises(mmpgd.InputError, match="= 7 slots, but ended after 5"):
        run_trial(Point(Short(), 0), 0, [])
    with pytest.raises(mmpgd.InputError, match="Louder replaces draw but not slots"):
        run_trial(Point(Louder(), 0), 0, [])
    assert "start() must return" in run_trial(Point(Cell(), 0), 0, [Entry.of(ForgetsToReturn())]).outcomes[0].error


def test_check_detector_knows_a_detector_that_keeps_state():
    class Learner:
        """It guesses until it has seen ten slots."""

        def start(self):
            seen = []

            def receiver(problem):
                seen.append(problem.pool.pilots)
                assert np.array_equal(seen[0], seen[-1])
                return Matched().detect(problem).scores * (len(seen) > 10)

            return receiver

    mmpgd.check_detector(Learner())
    with pytest.raises(mmpgd.InputError, match=r"AUC is only 0\.5"):
        mmpgd.check_detector(Learner(), scenario=Cell())
    with pytest.raises(mmpgd.InputError, match=r"let start\(\) begin anew"):
        mmpgd.check_detector(Averaging(), scenario=Cell())


class IgnoresStart(FromTheStart):
    def slots(self, *, seed, trial, start=0):
        return Cell.slots(self, seed=seed, trial=trial)


class OneSlotAgain(FromTheStart):
    def slots(self, *, seed, trial):
        return itertools.repeat(self.draw(seed=seed, trial=trial))

    def draw(self, *, seed, trial):
        return next(Cell.slots(self, seed=seed, trial=trial))


class Shifted(FromTheStart):
    def slots(self, *, seed, trial):
        return Cell.slots(self, seed=seed, trial=0, start=trial)


@pytest.mark.parametrize(
    ("kind", "fault"),
    [(IgnoresStart, r"slots\(start=3\) gives other"), (OneSlotAgain, "two slots of one"), (Shifted, "share a slot")],
)
def test_check_scenario_finds_wrong_slots(kind, fault):
    assert list(scenario_check._faults_of_slots(Cell(), Cell().draw(seed=1, trial=1))) == []
    assert re.search(fault, "".join(scenario_check._faults_of_slots(kind(), kind().draw(seed=1, trial=1))))


def test_check_scenario_holds_draw_against_the_first_scored_slot():
    class Late(Cell):
        def slots(self, *, seed, trial):
            return Cell.slots(self, seed=seed, trial=trial, start=1)

        def draw(self, *, seed, trial):
            return Cell().draw(seed=seed, trial=trial)

    with pytest.raises(mmpgd.InputError, match=r"conform:\n- draw must return the first scored slot[^\n]*$"):
        mmpgd.check_scenario(Late())


JOB = f"""
import numpy as np, mmpgd

class Tires:
    def start(self):
        self.total = self.count = 0
        return self

    def detect(self, problem):
        self.total, self.count = self.total + problem.received[0, 0].real, self.count + 1
        assert self.count < 5 or self.total > 0, "the fifth slot"
        return np.random.rand(24) * self.total

def order(problem):
    return np.argsort(-np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1))

fixed = {TINY} | dict(n_slots=3, warmup_slots=2, max_delay=1, pilot_length=16, snr_db=10)
mmpgd.job(mmpgd.Sweep(name="s", fixed=fixed, detectors=[Tires(), order, "block-cd"], trials=4, metric="p_signature"))
"""


def test_a_job_of_many_slots_runs_on_ray_as_in_series_and_replays_its_failure(monkeypatch, capsys):
    Path("job.py").write_text(JOB)
    said = call(sys.executable, "job.py", "--workers=1", "--no-mlflow", status=1)
    assert said.count("order returns a permutation") == 1
    monkeypatch.setattr(sys, "argv", ["job.py", "--serial", "--no-mlflow", "--results=serial"])
    with pytest.raises(SystemExit, match="1"):
        runpy.run_path("job.py", run_name="__main__")
    columns = ["detector", "trial", "checksum", "scores", "slot_misses", "wrong_signature"]
    pd.testing.assert_frame_equal(raw("results")[columns], raw("serial")[columns])
    table = pd.read_csv("results/tables/s.csv").set_index("detector")
    assert table["p_signature"].notna().tolist() == [False, False, True]
    monkeypatch.setattr(sys, "argv", ["job.py", "--replay", re.search(r"--replay (\S+)", capsys.readouterr().err)[1]])
    with pytest.raises(AssertionError, match="the fifth slot"):
        runpy.run_path("job.py", run_name="__main__")
