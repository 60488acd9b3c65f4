import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import golden_scores
import numpy as np
import pytest
from support import DATA, TINY, Matched, call, tiny

import mmpgd
from mmpgd.scenarios import SCENARIOS
from mmpgd.sweep.detector_text import BUILT_IN
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point

GOLDEN = json.loads((DATA / "golden.json").read_text())
SOURCE = """
import numpy as np, mmpgd, functools
from dataclasses import dataclass
SCALE = 2.0
TAGS = {"a", "b", "c"}
@functools.cache
def weight(): return 1.0
@dataclass(frozen=True)
class Mine:
    power: float = 2
    def detect(self, problem):
        return mmpgd.Detection(SCALE * weight() * len(TAGS) * self.energy(problem))
    def energy(self, problem):
        return np.array([np.sum(abs(s.conj() @ problem.received) ** self.power) for s in problem.pool.pilots.T])
made = Mine()
"""


def identity(source):
    """As in a notebook, where a class has no file."""
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return Entry.of(namespace["made"]).identity


@pytest.mark.parametrize("golden", GOLDEN["draws"], ids=lambda golden: golden["point"])
def test_draws_and_ids_are_the_first_releases(golden):
    scenario = mmpgd.Scenario(**golden["fields"])
    drawn = scenario.draw(seed=golden["seed"], trial=golden["trial"])
    assert (Point(scenario, golden["seed"]).id, drawn.checksum) == (golden["point"], golden["checksum"])
    assert np.flatnonzero(drawn.active).tolist() == golden["active"]
    assert drawn.problem.received[0, :3].view(float) == pytest.approx(golden["received"], rel=1e-9)
    for name, scores in golden["scores"].items():
        if BUILT_IN[name].revision == 1:
            assert mmpgd.detector(name).detect(drawn.problem).scores == pytest.approx(scores, abs=1e-6)


@pytest.mark.parametrize(("label", "first_id"), GOLDEN["detectors"].items())
def test_a_detectors_id_is_the_first_releases_until_its_revision_is_raised(label, first_id, monkeypatch):
    kind = type(Entry.of(label).detector)
    assert (Entry.of(label).identity.id == first_id) == (kind.revision == 1)
    monkeypatch.setattr(kind, "revision", 1)
    assert Entry.of(label).identity.id == first_id


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_revision_keeps_its_golden_scores(name):
    (revision, answers), command = golden_scores.read(name), f"run python tests/golden_scores.py {name}"
    assert revision == BUILT_IN[name].revision, f"this revision has no golden scores: {command}"
    assert not golden_scores.changed(name, answers), f"its scores have changed: raise its revision, and {command}"
    assert not golden_scores.lacking(name, answers).keys(), f"it lacks golden scores on some trials: {command}"
    with_misses = 0
    for trial, found in answers.items():
        if found != golden_scores.UNSTABLE:
            active = golden_scores.slots_of(trial)[-1].active
            with_misses += not active[mmpgd.Detection(found["scores"]).top(active.sum())].all()
    assert with_misses > len(answers) / 2


def test_golden_scores_are_replaced_only_for_a_new_revision(monkeypatch, capsys):
    kind, path, solve = BUILT_IN["cwo"], Path("cwo.json"), BUILT_IN["cwo"]._solve
    monkeypatch.setattr(golden_scores, "FOLDER", Path())

    def refuses(words):
        before = path.read_text()
        return golden_scores.main(["cwo"]) == 1 and words in capsys.readouterr().out and path.read_text() == before

    def scaled(self, problem):
        found = solve(self, problem)
        return replace(found, scores=1.0001 * found.scores)

    assert golden_scores.main(["cwo"]) == 0
    assert refuses("already")
    monkeypatch.setitem(golden_scores.TRIALS, "added", mmpgd.Scenario(**TINY))
    assert golden_scores.main(["cwo"]) == 0 and "added" in golden_scores.read("cwo")[1]
    monkeypatch.setattr(kind, "_solve", scaled)
    assert refuses("Raise its revision")
    monkeypatch.setattr(kind, "revision", kind.revision + 1)
    assert golden_scores.main(["cwo"]) == 0 and not golden_scores.changed("cwo", golden_scores.read("cwo")[1])
    monkeypatch.setattr(kind, "revision", kind.revision - 1)
    assert refuses("are of revision")


def test_ids_are_canonical_and_survive_a_new_field(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(mmpgd.Scenario):
        doppler_hz: float = 0.0

    same = [mmpgd.Scenario(snr_db=5), mmpgd.Scenario(snr_db=np.float32(5), n_devices=200.0, gain_error_db=-0.0)]
    ids = {Point(scenario, 0).id for scenario in same}
    monkeypatch.setitem(SCENARIOS, "mixed-field", Later)
    assert ids == {Point(Later(snr_db=5), 0).id}
    assert len({Point(Later(snr_db=5, doppler_hz=hz), seed).id for hz in (0, 1) for seed in (0, 1)}) == 4
    assert Entry.of("mm-pgd:iterations=25.0").identity == Entry.of(mmpgd.detector("mm-pgd")).identity


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2.0", "SCALE = 3.0"),
        ("return 1.0", "return 1.5"),
        ("np.sum", "np.max"),
        ("float = 2", "float = 1"),
        ("Mine()", "Mine(1)"),
        ('"c"', '"d"'),
    ],
)
def test_an_edit_gives_a_new_id(old, new):
    assert identity(SOURCE.replace(old, new)).id != identity(SOURCE).id


def test_comments_and_unrelated_code_do_not():
    assert identity(f"# note\nTRIALS = 5\n{SOURCE}".replace("    def energy", "    # why\n    def energy")) == identity(
        SOURCE
    )


def test_an_id_follows_imported_modules_and_is_the_same_in_every_process():
    Path("job.py").write_text(
        SOURCE.replace("return 1.0", "return tuning.gain()").replace("import numpy", "import tuning, numpy")
        + "from mmpgd.sweep.entry import Entry\nentry = Entry.of(made)\n"
        + "print(entry.identity.id, *(name for name, _ in entry.identity.files if name.endswith('.py')))"
    )
    printed = []
    for gain in (1, 1, 20):
        Path("tuning.py").write_text(f"def gain(): return {gain}")
        printed.append(call(sys.executable, "-B", "job.py"))
    assert printed[0] == printed[1] != printed[2]
    assert printed[0].split()[1:] == ["tuning.py"]


def test_settings_stand_side_by_side():
    sweep = tiny(detectors=["mm-pgd", "mm-pgd:iterations=5", Matched(), Matched(order=1)])
    assert [entry.identity.label for entry in sweep.entries()] == [
        "mm-pgd",
        "mm-pgd:iterations=5",
        "matched",
        "matched:order=1",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "../up"}, "name"),
        ({"axis": {"snr": [1]}}, "Did you mean 'snr_db'"),
        ({"axis": {"snr_db": []}}, "snr_db needs a list"),
        ({"axis": {"n_active": [1]}}, "more than one"),
        ({"axis": {"near_fraction": [0, 2]}}, "near_fraction must be between"),
        ({"detectors": ["mmpgd"]}, "Did you mean 'mm-pgd'"),
        ({"detectors": [Matched]}, r"write Matched\(\)"),
        ({"detectors": [Matched("cwo")]}, "belongs to a built-in"),
        ({"trials": 0}, "trials"),
    ],
)
def test_a_bad_sweep_is_refused_when_it_is_made(changes, message):
    with pytest.raises(mmpgd.InputError, match=message):
        tiny(**changes)


def test_set_replaces_values_axes_and_the_rule_for_k():
    def grid(values, **options):
        points = mmpgd.experiment("exp8").with_values(values, **options).points
        return [(p.scenario.n_devices, p.scenario.n_active, p.scenario.snr_db, p.scenario.pilot_length) for p in points]

    assert grid({"n_devices": [100, 500], "snr_db": [5]}) == [(100, 13, 5, 30), (500, 63, 5, 30)]
    assert grid({"n_devices": [50], "n_active": [4], "snr_db": [1], "pilot_length": [8, 9]}) == [
        (50, 4, 1, 8),
        (50, 4, 1, 9),
    ]
    assert grid({"pilot_length": [8]}, axis="pilot_length") == [(200, 25, 0, 8), (200, 25, 5, 8)]


def test_channels_are_known_by_their_values_not_their_path():
    channels = np.random.default_rng(0).normal(size=(8, 4, 3))
    for name, values in (("a.npz", channels), ("b.npz", channels), ("c.npz", 2 * channels)):
        np.savez(name, Channels=values)
    a, b, c = (tiny(fixed={"channels": f"{name}.npz", "n_active": TINY["n_active"]}).points[0].id for name in "abc")
    assert a == b != c
