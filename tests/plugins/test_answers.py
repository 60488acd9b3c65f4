"""What users' detectors return, and what their libraries do out of sight."""

import re
import sys
import types
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse
from scipy import stats
from support import TINY, Matched, store, tiny

import mmpgd
from mmpgd.plugins import libraries
from mmpgd.plugins.answers import same_scores
from mmpgd.sweep import calling
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial

EASY = mmpgd.Scenario(**TINY | {"pilot_length": 16, "snr_db": 10})


@pytest.fixture(autouse=True)
def new_run():
    calling.forget_notices()


def energies(problem):
    return Matched().detect(problem).scores


def outcome(detector, trial=0, scenario=EASY):
    (found,) = run_trial(Point(scenario, 0), trial, [Entry.of(detector)]).outcomes
    return found


def quadratic_form(problem, dtype=complex):
    S, Y = problem.pool.pilots.astype(dtype), problem.received.astype(dtype)
    return np.sqrt(np.diag(S.conj().T @ (Y @ Y.conj().T) @ S))


@pytest.mark.parametrize(
    "detector",
    [
        lambda problem: mmpgd.Detection(energies(problem)[:, None], threshold=np.array([[4 + 1e-17j]])),
        lambda problem: mmpgd.Detection(energies(problem)[None, :, None], signature=np.zeros((24, 1))),
        lambda problem: scipy.sparse.csr_array(energies(problem)[:, None]),
        lambda problem: tuple(map(np.array, energies(problem))),
        quadratic_form,
        lambda problem: quadratic_form(problem, np.complex64),
    ],
)
def test_scores_in_any_usual_form_are_the_plain_scores(detector):
    found = outcome(detector)
    assert found.error is None
    assert found.scores == pytest.approx(energies(EASY.draw().problem), rel=1e-5)


@pytest.mark.parametrize(
    ("scores", "message"),
    [([1 + 0.1j, 2], r"abs\(\) or \.real"), ([0, np.nan], "NaN"), (np.ma.masked_less([1, 2], 2), "masked")],
)
def test_what_is_no_score_is_refused(scores, message):
    assert re.search(message, outcome(lambda problem: scores).error)


def test_a_threshold_may_be_infinite_like_a_score():
    assert mmpgd.Detection([-np.inf, 0, np.inf], threshold=np.inf).decide().tolist() == []
    assert mmpgd.Detection([-np.inf, 0, np.inf]).decide(-np.inf).tolist() == [2, 1]


def test_infinite_scores_give_the_figures_of_any_scores_in_that_order():
    def clipped(problem, end=1e9):
        scores = energies(problem)
        return np.select([scores < np.median(scores), scores == scores.max()], [-end, end], scores)

    def infinite(problem):
        return clipped(problem, np.inf)

    store(tiny(axis={"snr_db": [-10]}, detectors=[clipped, infinite]))
    summary, roc = mmpgd.Results().summary("tiny"), mmpgd.Results().roc("tiny", [0.1, 0.2, 0.9, 1])
    one, other = summary.filter(regex="^(p_md|p_equal|auc|nmse)").to_numpy()
    assert one.tolist() == other.tolist()
    assert roc["p_md"][:4].tolist() == roc["p_md"][4:].tolist()


@pytest.mark.parametrize(
    ("convert", "words"),
    [
        (lambda scores: np.argsort(-scores), "ranking"),
        (lambda scores: np.argsort(scores) + 1, "ranking"),
        (np.sort, "sorted"),
        (stats.rankdata, None),
        (np.zeros_like, None),
    ],
)
def test_indices_or_sorted_values_get_a_warning_once_but_ranks_do_not(convert, words, capsys):
    store(mmpgd.Sweep(name="s", scenario=EASY, detectors=[lambda problem: convert(energies(problem))], trials=3))
    said = [line for line in capsys.readouterr().err.splitlines() if "Entry n must be the score" in line]
    assert [words in line for line in said] == [True] * bool(words)


def test_check_detector_names_a_ranking_as_the_cause():
    with pytest.raises(mmpgd.InputError, match="looks like a ranking"):
        mmpgd.check_detector(lambda problem: np.argsort(-energies(problem)))


def test_rounding_in_single_precision_is_no_difference_but_a_small_change_is():
    scores = np.append(np.random.default_rng(0).normal(size=50), [1e12, -np.inf])
    assert same_scores(scores, (scores.astype(np.float32) + 3 - 3).astype(float))
    assert not same_scores(scores, scores + 1e-3)
    assert not same_scores(np.append(scores, [-1e30] * 99), np.append(scores + 1e-3, [-1e30] * 99))


def test_an_error_that_is_not_utf_8_is_stored():
    def broken(problem):
        raise OSError(b"caf\xe9.npy".decode(errors="surrogateescape"))

    assert store(tiny(detectors=[broken], trials=1)).failed == 2
    assert r"caf\udce9.npy" in mmpgd.Results().trials("tiny")["error"][0]


@dataclass
class Ordered:
    """The first or the last K devices are active, and all send signature 0."""

    first: bool = True
    n_slots: int = 1

    def slots(self, *, seed, trial):
        random, active = np.random.default_rng([seed, trial]), np.sort(np.arange(16) < 4)[:: -1 if self.first else 1]
        pool = mmpgd.Pool(pilots=np.ones((2, 16)), signatures=np.ones((2, 16, 2)))
        while True:
            problem = mmpgd.Problem(pool=pool, received=random.normal(size=(2, 2)), noise_variance=1)
            yield mmpgd.Realization(problem, active, signature=np.zeros(16))

    def draw(self, *, seed, trial):
        return next(self.slots(seed=seed, trial=trial))


@pytest.mark.parametrize(("scenario", "trials"), [(Ordered(), 60), (Ordered(first=False, n_slots=30), 2)])
def test_equal_scores_are_a_guess_whichever_devices_are_active(scenario, trials):
    def zeros(problem):
        return mmpgd.Detection(np.zeros(16), signature=np.zeros(16))

    store(mmpgd.Sweep(name="s", scenario=scenario, detectors=[zeros, lambda problem: np.ones(16)], trials=trials))
    row, other = mmpgd.Results().summary("s").to_dict("records")
    assert row["p_md"] == row["p_signature"] == other["p_md"] == pytest.approx(0.75, abs=0.08)
    assert (row["auc"], row["p_equal"]) == (0.5, 0.5)
    assert row["p_exact"] < 0.05


def test_stored_rows_whose_ties_went_to_the_first_devices_get_a_warning(monkeypatch, caplog):
    sweep = mmpgd.Sweep(name="s", scenario=Ordered(), detectors=[lambda problem: np.arange(16) == 0], trials=12)
    store(sweep, folder="fair")
    mmpgd.Results("fair").summary("s")
    assert "fair ties" not in caplog.text
    monkeypatch.setattr("mmpgd.sweep.trial._tie_order", lambda *_: None)
    store(sweep)
    mmpgd.Results().summary("s")
    assert "with 0 misses at one point, where fair ties give about 29" in caplog.text


def test_in_a_built_in_scenario_ties_still_go_to_the_lower_index():
    found = [outcome(lambda problem: np.zeros(24), trial).misses for trial in range(8)]
    assert found == [(~EASY.draw(trial=trial).active[:5]).sum() for trial in range(8)]


def test_check_scenario_warns_of_an_answer_that_never_changes(caplog):
    mmpgd.check_scenario(Ordered(n_slots=3))
    assert "same devices active in every trial" in caplog.text


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    return now


def test_work_that_is_only_queued_is_timed(clock, monkeypatch):
    class Queued:
        def __array__(self, dtype=None, copy=None):
            clock[0] += 7
            return np.zeros(24)

        def __len__(self):
            return 24

    monkeypatch.setattr(Matched, "detect", lambda self, problem: Queued())
    assert outcome(Matched()).seconds == 7


def test_compiling_for_each_size_is_not_timed(clock, monkeypatch):
    seen, entry = set(), Entry.of(Matched("sizes"))

    def detect(self, problem):
        size = (problem.received.shape, problem.pool.factors.shape, problem.n_active)
        clock[0] += 1 if size in seen else 100
        seen.add(size)
        return np.zeros(problem.pool.n_devices)

    monkeypatch.setattr(Matched, "detect", detect)
    changes = [{}, {"n_devices": 30}, {"n_antennas": 8}, {"n_active": 3}, {"n_scatterers": 3}]
    assert [run_trial(Point(replace(EASY, **new), 0), 0, [entry]).outcomes[0].seconds for new in changes] == [1] * 5


def test_a_detector_that_never_compiles_is_not_run_twice_for_ever_new_sizes(clock, monkeypatch):
    def detect(self, problem):
        clock[0] += 1
        return np.zeros(problem.pool.n_devices)

    entry = Entry.of(Matched("any size"))
    monkeypatch.setattr(Matched, "detect", detect)
    for n_devices in range(10, 40):
        run_trial(Point(replace(EASY, n_devices=n_devices), 0), 0, [entry])
    assert clock[0] == 30 + calling.MOST_NEEDLESS_REPEATS


def test_a_compilation_that_jax_reports_is_not_timed(clock, monkeypatch):
    listeners, entry, costs = [], Entry.of(Matched("reported")), iter([1, 1, 100, 1, 100, 100, 100, 100])
    monitoring = types.SimpleNamespace(register_event_duration_secs_listener=listeners.append)
    monkeypatch.setitem(sys.modules, "jax.monitoring", monitoring)
    monkeypatch.setattr(libraries, "_listening", libraries._listening - {"jax"})

    def detect(self, problem):
        clock[0] += (cost := next(costs))
        if cost > 1:
            listeners[0]("/jax/core/compile/backend_compile_duration", cost)
        return np.zeros(24)

    monkeypatch.setattr(Matched, "detect", detect)
    found = [run_trial(Point(EASY, 0), trial, [entry]).outcomes[0] for trial in range(4)]
    assert [one.seconds for one in found] == [1, 1, 100, 100]
    assert ["in every call" in "".join(one.notices) for one in found] == [False, False, True, True]


def test_pytorch_tensors_are_scores_and_training_mode_gets_a_warning():
    torch = pytest.importorskip("torch")
    nn = torch.nn

    class Net:
        def __init__(self, layer):
            self.layer = layer

        def detect(self, problem):
            scores = self.layer(torch.tensor(energies(problem), requires_grad=True).float()[:, None])
            return mmpgd.Detection(scores.bfloat16(), threshold=scores.mean())

    def said(layer):
        calling.forget_notices()
        found = outcome(Net(layer))
        assert found.error is None
        return "".join(found.notices)

    assert "Dropout. Call its eval()" in said(nn.Sequential(nn.Linear(1, 1), nn.Dropout(0.3)))
    assert "BatchNorm1d" in said(nn.BatchNorm1d(1))
    assert not said(nn.Dropout(0.3).eval())
    assert not said(nn.Sequential(nn.Linear(1, 1), nn.Dropout(0), nn.LayerNorm(1)))
