import shutil
from pathlib import Path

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


def test_a_sweep_keeps_its_detectors_when_release_0_2_has_replaced_its_record():
    store(tiny(detectors=["somp", Matched()], p_fa=[0.1]))
    store(tiny(detectors=["somp"]), folder="earlier")
    [record] = Path("earlier/sweeps/tiny").iterdir()
    shutil.copy(record, "results/sweeps/tiny")
    for copy in Path("results/sweep-copies/tiny").glob(f"{record.stem}-*.json"):  # as that release does
        copy.unlink()
    assert shown() == ["somp", "matched"]
