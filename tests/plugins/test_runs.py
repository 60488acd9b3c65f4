"""Users' detectors in whole runs: what is stored, shown and said."""

from pathlib import Path

import numpy as np
import psutil
import pytest
from support import Matched, store, tiny

import mmpgd
from mmpgd.runner.driver import Placement, compute
from mmpgd.runner.users_code import why_again
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.run import Run

HOLDER = """
    import helper
    class Mine:
        def __init__(self, lib, gain=1):
            self.lib, self.gain = lib, gain
        def detect(self, problem):
            return self.gain * self.lib.score(energy(problem))
"""


def misses(folder="results"):
    return mmpgd.Results(folder).summary("tiny").groupby("detector").misses.sum().to_dict()


def test_an_edit_is_named_and_no_row_of_the_old_code_is_shown(project, capsys):
    project.write({"helper.py": "def score(x): return x"})
    script = project.run(HOLDER)
    store(tiny(detectors=[script.Mine(script.helper), script.Mine(script.helper, 2)]))
    before = misses()
    project.write({"helper.py": "def score(x): return -x"})
    script = project.run(HOLDER)
    sweep = tiny(detectors=[script.Mine(script.helper)])
    assert store(sweep).computed == 12
    assert "helper.py changed" in "".join(capsys.readouterr())
    store(sweep, folder="fresh")
    assert misses() == misses("fresh") != {"Mine:lib=helper": before["Mine:lib=helper"]}


def test_a_table_that_a_detector_fills_is_no_edit_and_a_cache_does_not_outlive_a_setting(project):
    helper = "import functools\nSIGN, SEEN = 1, []\n@functools.cache\ndef sign(): return SIGN\n"
    project.write({"helper.py": helper + "def score(x):\n SEEN.append(x)\n return sign() * x"})
    script = project.run(HOLDER)
    sweep = tiny(detectors=[script.Mine(script.helper)])
    assert [store(sweep).computed for _ in range(2)] == [12, 0]
    before, script.helper.SIGN = misses(), -1
    assert store(sweep).computed == 12
    assert misses()["Mine:lib=helper"] > before["Mine:lib=helper"]


@pytest.mark.parametrize("meddling", ["config.SIGN = -1", "config.MORE['sign'] = -1"])
def test_a_setting_that_one_detector_changes_does_not_reach_another(project, meddling):
    project.write({"config.py": "SIGN, MORE = 1, {'sign': 1}"})
    script = project.run(f"""
        import config
        def plain(problem):
            return config.SIGN * config.MORE['sign'] * energy(problem)
        def meddler(problem):
            {meddling}
            return plain(problem)
    """)
    store(tiny(detectors=[script.meddler, script.plain, Matched()]))
    assert misses()["meddler"] > misses()["plain"] == misses()["matched"]


def test_rows_that_record_no_files_are_computed_again_with_the_reason():
    stored = Identity.from_json({"label": "matched", "name": "matched", "revision": "a" * 16, "id": "b" * 16})
    assert "do not record all the code" in why_again(Entry.of(Matched()).identity, [stored])
    assert why_again(Entry.of(Matched("new")).identity, [stored]) is None


def test_the_time_limit_stops_any_python_and_fails_only_that_trial(project):
    script = project.run("""
        import os
        def stubborn(problem):
            while problem.received[0, 0] == STUCK:
                try:
                    sum(range(10**12))
                except BaseException:
                    pass
            print("noise")
            return energy(problem) + np.random.rand(24)
    """)
    sweep = tiny(axis={"snr_db": [5]}, detectors=["somp", script.stubborn], trials=3)
    script.STUCK = complex(sweep.points[0].scenario.draw(trial=1).problem.received[0, 0])
    family = set(psutil.Process().children())
    tally = compute([Run.of(sweep)], Path("results").resolve(), Placement(serial=True, time_limit=1))
    assert (tally.failed, tally.failures["stubborn"].trial) == (1, 1)
    assert "time limit of 1 s" in tally.failures["stubborn"].traceback.splitlines()[-1]
    assert set(psutil.Process().children()) <= family
    script.STUCK = None
    limited = mmpgd.Results().trials("tiny").dropna(subset="misses").set_index(["detector", "trial"]).scores
    store(sweep, folder="free")
    free = mmpgd.Results("free").trials("tiny").set_index(["detector", "trial"]).scores
    assert np.array_equal(np.stack(limited), np.stack(free[limited.index]))
