import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest
from saved import BASE, PAPER, WRITERS, R, Y, assert_clean, cells

import mmpgd


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_and_oversized_files_are_refused(name):
    WRITERS[name](name, {"s": PAPER | {"R": cells(R)}} if ".mat" in name else PAPER)
    with pytest.raises(mmpgd.InputError, match="past the size limit"):
        mmpgd.load_problems(name, size_limit_gb=1e-5)
    whole = Path(name).read_bytes()
    for length in (0, 100, len(whole) // 2, len(whole) - 9):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(mmpgd.InputError, match="truncated"):
            mmpgd.load_problems(name)


def test_a_huge_array_is_refused_by_its_header_alone():
    np.savez("a.npz", **BASE)
    with zipfile.ZipFile("a.npz", "a") as archive, archive.open("R.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<c16", "fortran_order": False, "shape": (10**4,) * 3})
    with pytest.raises(mmpgd.InputError, match=r"R takes 1\.6e\+04 GB.*limit of 2 GB"):
        mmpgd.load_problems("a.npz")


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.savez("a.npz", **BASE, R=np.array([Touch()]))
    with pytest.raises(mmpgd.InputError, match="pickled"):
        mmpgd.load_problems("a.npz")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", WRITERS)
def test_a_gzipped_file_is_read_within_the_limit(name):
    WRITERS[name](name, PAPER)
    Path("zipped").write_bytes(gzip.compress(Path(name).read_bytes()))
    assert_clean("zipped")
    with pytest.raises(mmpgd.InputError, match=r"unzipped content .* past the size limit"):
        mmpgd.load_problems("zipped", size_limit_gb=1e-6)


def test_an_observation_needs_named_arrays():
    np.save("a.npy", Y)
    with pytest.raises(mmpgd.InputError, match=r"missing received .* one unnamed array"):
        mmpgd.load_problems("a.npy")
