"""Detectors' options as the axis or panels, and fields that move together."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, TINY_FLAGS, Matched, raw, store, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.cli.grids import parse_settings
from mmpgd.plugins.options import with_options
from mmpgd.report.view import View
from mmpgd.results.records import Records
from mmpgd.tracking.runs import sweep_runs

SIZES = {name: value for name, value in TINY.items() if name not in ("n_devices", "pilot_length")}
QUIET = ["--serial", "--no-mlflow", "--trials=3"]


def power(problem, order=2.0):
    return Matched(order=order).detect(problem)


class Ridge:
    def __init__(self, decibels=0.0):
        self.decibels, self._weight = decibels, 10 ** (decibels / 10)
        self.start_values = np.random.rand(3)  # noqa: NPY002

    def detect(self, problem):
        pilots = problem.pool.pilots
        gram = pilots @ pilots.conj().T + self._weight * np.eye(len(pilots))
        return np.linalg.norm(pilots.conj().T @ np.linalg.solve(gram, problem.received), axis=1)


class Plain:
    order = 2

    def detect(self, problem):
        return power(problem, self.order)


@dataclass(frozen=True, slots=True)
class Slotted:
    order: float = 2

    def __call__(self, problem):
        return power(problem, self.order)


def runs_of(name="tiny"):
    record = Records(mmpgd.Results().folder).load(name)[-1]
    return {run.name: run for run in sweep_runs(View.of(mmpgd.Results(), record), record)}


def test_an_option_on_the_axis_shares_the_rows_of_the_detector_with_that_option():
    store(tiny(name="listed", axis={}, detectors=["mm-pgd:iterations=1", "mm-pgd", "cwo"]))
    sweep = tiny(axis={"MM_PGD.Iterations": [1, 25, 1]})
    assert store(sweep).computed == 0
    results = mmpgd.Results()
    summary, listed = results.summary("tiny"), results.summary("listed").set_index("detector")
    assert summary[["mm-pgd.iterations", "detector"]].to_numpy().tolist() == [
        *([1, "mm-pgd"], [1, "cwo"], [25, "mm-pgd"], [25, "cwo"])
    ]
    assert summary["auc"].tolist() == listed["auc"][["mm-pgd:iterations=1", "cwo", "mm-pgd", "cwo"]].tolist()
    trials = results.trials("tiny")
    assert trials["detector"].value_counts().to_dict() == {"mm-pgd": 12, "cwo": 6}
    assert trials["mm-pgd.iterations"].isna().tolist() == (trials["detector"] == "cwo").tolist()
    paired = results.paired("tiny", "mm-pgd", "cwo")
    assert paired["p_md_first"].tolist() == summary["p_md"][::2].tolist()
    steps = [(value, step) for key, value, step in runs_of()["mm-pgd"].metrics if key == "auc"]
    assert steps == list(zip(summary["auc"][::2], [1, 25], strict=True))


@pytest.mark.parametrize(
    ("detector", "name", "by_hand"),
    [
        (power, "power.order", lambda value: functools.partial(power, order=value)),
        (functools.partial(power, order=7), "power.order", lambda value: functools.partial(power, order=value)),
        (Matched(), "matched.order", lambda value: Matched(order=value)),
        (Matched().detect, "Matched.order", lambda value: Matched(order=value).detect),
        (Slotted(), "Slotted.order", Slotted),
    ],
)
def test_a_users_option_gives_the_rows_of_the_detector_made_by_hand(detector, name, by_hand):
    store(tiny(name="hand", axis={}, detectors=[by_hand(1), by_hand(4)]))
    assert store(tiny(axis={name: [1, 4]}, detectors=[detector])).computed == 0
    summary = mmpgd.Results().summary("tiny")
    assert summary["auc"].tolist() == mmpgd.Results().summary("hand")["auc"].tolist()
    assert (summary["auc"].nunique(), summary["detector"].nunique()) == (2, 1)


def test_what_a_constructor_computes_follows_the_option_and_later_state_is_kept():
    ridge = Ridge()
    ridge.loaded = "weights"
    changed = with_options(ridge, {"decibels": 10})
    assert (changed._weight, changed.loaded, ridge._weight) == (10, "weights", 1)
    assert np.array_equal(changed.start_values, ridge.start_values)
    ridge._weight = 5
    with pytest.raises(mmpgd.InputError, match="_weight would be replaced"):
        with_options(ridge, {"decibels": 10})


class KeepsMethod:
    def __init__(self):
        self.order, self.solve, self.partly = 2, self.plain, functools.partial(self.plain)

    def plain(self, problem):
        return power(problem, self.order)

    def detect(self, problem):
        return self.solve(problem).scores + self.partly(problem).scores


class Caches:
    def __init__(self, order=2):
        self.order = order

    @functools.cached_property
    def exponent(self):
        return 1.0 * self.order

    def detect(self, problem):
        return power(problem, self.exponent)


@pytest.mark.parametrize("kind", [KeepsMethod, Caches])
def test_an_option_reaches_bound_methods_and_cached_properties(kind, caplog):
    (used := kind()).detect(tiny().points[0].draw(0).problem)
    store(tiny(name="hand", axis={"power.order": [1, 4]}, detectors=[power]))
    store(tiny(axis={f"{kind.__name__}.order": [1, 4]}, detectors=[used]))
    assert mmpgd.Results().summary("tiny")["auc"].tolist() == mmpgd.Results().summary("hand")["auc"].tolist()
    assert "is swept" not in caplog.text


def test_an_attribute_from_which_the_constructor_derives_a_value_is_named(caplog):
    class Derives(Plain):
        def __init__(self):
            self.prepare()

        def prepare(self):
            self.half = self.order / 2

    tiny(axis={"Derives.order": [1, 4]}, detectors=[Derives()])
    assert caplog.text.count("Derives.order is swept, but the constructor reads") == 1


def test_an_attribute_is_an_option_and_a_detector_that_sets_the_option_is_a_reference():
    detectors = [Plain(), "mm-pgd:iterations=50", "mm-pgd"]
    store(tiny(axis={"mm-pgd.iterations": [1, 50]}, panels={"Plain.order": [1, 2]}, detectors=detectors))
    auc = mmpgd.Results().summary("tiny").set_index(["detector", "Plain.order", "mm-pgd.iterations"])["auc"]
    assert len(auc) == 12
    assert auc["Plain", 1, 1] == auc["Plain", 1, 50] != auc["Plain", 2, 1]
    assert auc["mm-pgd:iterations=50", 1, 1] == auc["mm-pgd", 1, 50] != auc["mm-pgd", 1, 1]
    assert len(raw("results")) == 4 * 6


def test_fields_and_an_option_move_together_and_nothing_else_is_computed():
    names = ("n_devices", "pilot_length", "mm-pgd.iterations")
    sweep = tiny(axis={names: np.array([(20, 5, 2), (40, 10, 3)])}, fixed=SIZES, until=mmpgd.Until(misses=10**6))
    store(sweep)
    rows = mmpgd.Results().summary("tiny")
    assert rows[[*names, "trials"]][::2].to_numpy().tolist() == [[20, 5, 2, 6], [40, 10, 3, 6]]
    assert len(raw("results")) == 2 * 2 * 6
    alone = tiny(name="one", axis={}, fixed=SIZES | {"n_devices": 40, "pilot_length": 10, "mm-pgd.iterations": 3})
    assert store(alone).computed == 0
    assert ("pilot_length", 10, 40) in runs_of()["cwo"].metrics
    assert sweep.with_values({"n_devices": [40]}).axis == {names: ((40, 10, 3),)}
    with pytest.raises(mmpgd.InputError, match="give new values for all of them"):
        sweep.with_values({"pilot_length": [7]})


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ({"mm-pgd.iteration": [1]}, "mm-pgd option.*iterations"),
        ({"mmpgd.iterations": [1]}, "not one of the sweep's detectors"),
        ({"mm-pgd.iterations": [5, -1]}, "iterations must be"),
        ({"genie.order": [1]}, "genie has no options"),
        ({"power.ordre": [1]}, "power option.*order"),
        ({"power.problem": [1]}, "power option"),
        ({("snr_db", "rician_db"): [(0, 1), (5,)]}, r"needs 2 values, but \(5,\) has 1"),
        ({("snr_db", "rician_db"): [0, 1]}, "needs 2 values"),
        ({("snr_db", "snr_db"): [(0, 1)]}, "more than one"),
        ({("snr_db", "rician_db"): [(0, 1), (0, 2)]}, "has the value 0 twice"),
        ({("snr_db", 3): [(0, 1)]}, "must be text"),
    ],
)
def test_a_wrong_grid_is_refused_when_the_sweep_is_made(axis, message):
    with pytest.raises(mmpgd.InputError, match=message):
        tiny(axis=axis, detectors=["mm-pgd", "genie", power])


@given(
    st.lists(st.tuples(st.integers(-99, 99), st.integers(-9, 9).map(lambda x: x / 4)), min_size=1, unique=True),
    st.sampled_from(
        [("({},{})", ",", "{}"), ("({}, {})", ", ", "[{}]"), ("{} {}", "; ", "[{}]"), ("[{},{}]", " ", "{}")]
    ),
    st.sampled_from(["a,b", "(a, b)", "A,B"]),
)
def test_tuples_are_read_as_python_and_matlab_write_them(rows, form, names):
    text = form[2].format(form[1].join(form[0].format(*row) for row in rows))
    assert parse_settings([f"{names}={text}"], ["a", "b"]) == {("a", "b"): rows}


def test_both_on_the_command_line_with_a_matlab_option_and_their_exports(tmp_path, capsys):
    (tmp_path / "mine.m").write_text(
        "function s = mine(p, o)\nif ~isfield(o, 'order'), o.order = 2; end\n"
        "s = sum(abs(p.S' * p.Y) .^ o.order, 2);\nend"
    )
    command = ["run", "a", *QUIET, *TINY_FLAGS, "--detectors=cwo,mine.m"]
    assert main([*command, "--axis", "mine.m.ordr=1,4"]) == 2
    assert not (tmp_path / "results").exists()
    assert main([*command, "--axis", "mine.order=1,4"]) == 0
    assert set(raw("results")["detector"]) == {"cwo", "mine:order=1", "mine:order=4"}
    sizes = [f"--set={field}={value}" for field, value in SIZES.items()]
    command = ["run", "b", *QUIET, *sizes, "--detectors=cwo", "--axis"]
    assert main([*command, "n_devices,pilot_length=(20,5),(40)"]) == 2
    assert "each tuple needs 2 values" in capsys.readouterr().err
    assert main([*command, "n_devices,pilot_length=(20,5),", "(40,10)"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["n_devices", "20", "40"] in lines and ["pilot_length", "5", "10", "seconds"] in lines
    assert main(["export", "a"]) == main(["export", "b"]) == 0
    assert pd.read_csv(next(tmp_path.glob("results/exports/a*.csv")))["mine.order"].tolist() == [1, 1, 4, 4]
    assert r"$L$} & 5 & 10 \\" in next(tmp_path.glob("results/exports/b*table.tex")).read_text()
