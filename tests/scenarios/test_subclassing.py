"""Users' subclasses of the built-in scenarios, whose own names may be those of later fields."""

import importlib
import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from support import DATA, ROOT, call

import mmpgd
from mmpgd.plugins.remote import Remote
from mmpgd.sweep.slots import slot_counts

SMALL = {"n_devices": 12, "n_active": 3, "n_antennas": 4, "pilot_length": 6}


@pytest.fixture
def released(monkeypatch):
    monkeypatch.syspath_prepend(DATA / "subclasses")
    yield importlib.import_module("released_subclasses")
    del sys.modules["released_subclasses"]


def test_they_give_the_draws_and_the_ids_that_release_0_1_gave(released, caplog):
    """facts.json is what that release printed. The ids of users' code depend on Python's minor version."""
    stored = json.loads((DATA / "subclasses" / "facts.json").read_text())
    keys = ["place", "checksum", "energy", *["id"] * (sys.version_info[:2] == (3, 11))]
    scenarios = released.scenarios()
    assert len(scenarios) == len(stored)
    for scenario in scenarios:
        found, name = released.facts(scenario), type(scenario).__name__
        assert [found[key] for key in keys] == [stored[name][key] for key in keys], name
        assert slot_counts(scenario) == (0, 1)
    assert "Fields defines" not in caplog.text


def test_a_worker_draws_the_same(released):
    scenario = released.Members(**SMALL)
    with Remote(scenario) as worker:
        assert (worker.call("draw").problem.received == scenario.draw().problem.received).all()


def test_an_own_field_is_swept_as_the_users_and_inherited_ones_keep_their_meaning(released):
    sweep = mmpgd.Sweep(
        name="own",
        scenario=released.Fields(**SMALL),
        axis={"max_delay": [0.5, 40]},
        fixed={"data_bits": 1},
        detectors=["cwo"],
    )
    for point in sweep.points:
        assert point.draw(0).problem.pool.signatures.shape == (6, 12, 2)
    assert sweep.points[0].fields["deployment"] == "urban"
    with pytest.raises(mmpgd.InputError, match="unknown Members field 'max_delay'"):
        released.Members(max_delay=1)


def test_a_subclass_that_draws_its_own_slots_means_the_built_in_counts():
    @dataclass(frozen=True, kw_only=True)
    class Lasting(mmpgd.RayleighScenario):
        n_slots: int = 3

        def slots(self, *, seed, trial):
            return super().slots(seed=seed, trial=trial)

    scenario = Lasting(max_delay=2, **SMALL)
    assert slot_counts(scenario) == (0, 3)
    assert [len(slot.problem.received) for slot in scenario.slots(seed=0, trial=0)] == [8] * 3


def test_a_field_that_looks_like_a_new_default_gets_a_warning(caplog):
    @dataclass(frozen=True, kw_only=True)
    class Late(mmpgd.Scenario):
        max_delay: int = 2

    assert Late(**SMALL).draw().problem.pool.signatures is None
    assert "give Late(max_delay=...)" in caplog.text


SUBCLASSES = """
import dataclasses, mmpgd
from mmpgd.scenarios import SCENARIOS
for kind in (kind for kind in SCENARIOS.values() if "channels" not in kind.__dataclass_fields__):
    @dataclasses.dataclass(frozen=True)
    class Mine(kind):
        gain: float = 2.0
    def detect(problem):
        return cell.gain
    sweep = mmpgd.Sweep(name="s", scenario=(cell := Mine()), axis={"n_active": [1, 2]}, detectors=[detect])
    print(*(point.id for point in sweep.points), sweep.variant(), sweep.entries()[0].identity.id)
"""


def test_a_new_shared_field_changes_no_id_of_any_subclass():
    shutil.copytree(ROOT / "mmpgd", "mmpgd", ignore=shutil.ignore_patterns("*.parquet", "*.nb?"))
    before, base = call(sys.executable, "-c", SUBCLASSES), Path("mmpgd/scenarios/base.py")
    text = base.read_text().replace("    data_bits: int = 0\n", "    data_bits: int = 0\n    doppler_hz: float = 0.0\n")
    base.write_text(text)
    assert call(sys.executable, "-c", f"{SUBCLASSES}assert cell.doppler_hz == 0") == before
