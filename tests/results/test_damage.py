"""Any changed byte of a stored file is harmless, or named and then repaired by the next run."""

import json
import random
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import DATA, store, tiny

import mmpgd
from mmpgd.results.format import SCHEMA
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Records
from mmpgd.studies.measurements import Measurements

SWEEP = tiny(axis={"rician_db": [-float("inf"), 0]}, trials=3, detectors=["mm-pgd", "cwo"])
TIMES = ["seconds", "cpu_seconds", "code_version", "nmse_db", "nmse_db_low", "nmse_db_high", "nmse_db_se"]


@pytest.fixture(params=["now", "first release"])
def written(request):
    if request.param == "now":
        store(SWEEP)
    else:
        shutil.copytree(DATA / "format-1", "results")
    return request.param


def damaged(path, count):
    """Write the file with one changed byte after another, and yield each place."""
    good, chance = path.read_bytes(), random.Random(0)
    for at in chance.sample(range(len(good)), min(count, len(good))):
        change = chance.choice([1 << chance.randrange(8), chance.randrange(1, 256)])
        path.write_bytes(good[:at] + bytes([good[at] ^ change]) + good[at + 1 :])
        yield at
    path.write_bytes(good)


def test_a_sweep_over_a_parquet_files_bytes(written, caplog):
    path = min(Path("results/trials").glob("*/*"))

    def rows():
        parts = PointFiles(Path("results"), path.parent.name)
        parts.remove_replaced()
        return [parts.read(SCHEMA.names, entry) for entry in detectors]

    detectors = set(pd.read_parquet(path)["detector_id"])
    whole, named = rows(), 0
    for at in damaged(path, 500):
        caplog.clear()
        found = rows()
        named += f"{path} is damaged" in caplog.text
        assert found == whole or f"{path} is damaged" in caplog.text, at
    assert named == 500 if written == "now" else named > 200


def test_a_sweep_over_a_records_bytes(written, caplog):
    """The first release's records have no checksum, and nothing else vouches for their budget or their times."""
    (path,) = Path("results/sweeps/tiny").iterdir()

    def shown():
        """A changed id of a user's detector is named by the reader."""
        return [
            (
                (one.name, one.variant, one.file_name, one.axis, one.panels, one.until),
                {point: one.keys(point) for point in one.points},
                [found if found.built_in else found.label for found in one.detectors],
                (one.trials, one.updated, one.title, one.metric) if written == "now" else None,
            )
            for one in Records(Path("results")).load("tiny")
        ]

    whole = shown()
    for at in damaged(path, 700):
        caplog.clear()
        assert shown() == whole or f"{path} is damaged" in caplog.text, at


def test_a_sweep_over_a_studys_bytes(caplog):
    measured = Measurements(Path("results"), "runtime")
    measured.save(SWEEP.points[0], 0, [{"evaluator": "woodbury", "seconds": 0.125}])
    (path,), whole = Path("results/studies/runtime").iterdir(), measured.frame()
    for at in damaged(path, 1000):
        caplog.clear()
        if measured.has(SWEEP.points[0], 0):
            assert measured.frame().equals(whole), at
        else:
            assert f"{path} is damaged" in caplog.text, at


@pytest.mark.parametrize("part", ["trials", "sweeps"])
@pytest.mark.parametrize("harm", ["version", "middle", "empty", "zeros"])
def test_the_next_run_repairs_it(written, part, harm, caplog):
    whole, path = mmpgd.Results().summary("tiny"), min(Path("results", part).glob("*/*"))
    good = path.read_bytes()
    version = good.index(b"1", good.index(b"format"))
    path.write_bytes(
        {
            "version": good[:version] + b"3" + good[version + 1 :],
            "middle": good[:200] + good[220:],
            "empty": b"",
            "zeros": bytes(len(good)),
        }[harm]
    )
    assert store(SWEEP).computed == 3 * (part == "trials")
    assert f"{path.resolve()} is damaged" in caplog.text
    caplog.clear()
    repaired, whole = (
        table.query("detector == 'cwo'").drop(columns=TIMES).reset_index(drop=True)
        for table in (mmpgd.Results().summary("tiny"), whole)
    )
    pd.testing.assert_frame_equal(repaired, whole)
    assert "damaged" not in caplog.text


def test_a_changed_id_in_a_record_of_the_first_release_is_named(caplog):
    shutil.copytree(DATA / "format-1", "results")
    (path,) = Path("results/sweeps/tiny").iterdir()
    path.write_text(path.read_text().replace("6d104b4917040fea", "6d104b4917040feb"))
    assert len(mmpgd.Results().summary("tiny")) == 4
    assert "is damaged (matched has a wrong id)" in caplog.text


def test_a_record_may_be_laid_out_anew(caplog):
    store(SWEEP)
    (path,) = Path("results/sweeps/tiny").iterdir()
    path.write_bytes(json.dumps(json.loads(path.read_text()), indent=4).replace("\n", "\r\n").encode())
    assert len(mmpgd.Results().summary("tiny")) == 4
    assert not caplog.text
