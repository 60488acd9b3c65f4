import shutil

import pytest
from support import Matched, raw, store, tiny

import mmpgd


def shown(folder="results"):
    return mmpgd.Results(folder).summary("tiny")["detector"].unique().tolist()


def test_a_dropped_detector_keeps_its_rows_and_comes_back_with_a_run(caplog):
    store(tiny(detectors=["somp", Matched()]), tiny(detectors=[Matched()], seed=1), tiny(name="other"))
    shutil.copytree("results", "before")
    rows = raw("results")
    mmpgd.Results().drop("tiny", "Matched")
    assert (shown(), len(mmpgd.Results().variants("tiny")), len(raw("results"))) == (["somp"], 1, len(rows))
    store(tiny(detectors=["somp"], trials=7))
    shutil.copytree("before/sweep-copies", "results/sweep-copies", dirs_exist_ok=True)
    assert (shown(), caplog.text) == (["somp"], "")
    assert store(tiny(detectors=[Matched()])).computed == 0
    assert shown() == ["somp", "matched"]


def test_it_takes_every_value_of_a_swept_option_and_refuses_an_unknown_label():
    store(tiny(axis={"cwo.sweeps": [1, 2]}, detectors=["somp", "cwo"], trials=1))
    with pytest.raises(mmpgd.InputError, match="somp"):
        mmpgd.Results().drop("tiny", "cwo", "sbl")
    assert shown() == ["somp", "cwo"]
    mmpgd.Results().drop("tiny", "cwo")
    assert shown() == ["somp"]
