import h5py
import numpy as np
import pytest
from saved import NOISE, PAPER, POOL, R, Y, assert_clean, write_hdf5

import mmpgd


@pytest.mark.parametrize("fields", [None, "real,imag", "Re,Im"])
@pytest.mark.parametrize("userblock", [0, 1024])
def test_a_plain_file_keeps_its_axes(fields, userblock):
    with h5py.File("a.h5", "w", userblock_size=userblock) as file:
        for name, value in PAPER.items():
            as_record = fields and np.iscomplexobj(value)
            file[name] = np.rec.fromarrays([value.real, value.imag], names=fields) if as_record else value
    assert_clean("a.h5")


def test_groups_attributes_links_and_text():
    with h5py.File("a.h5", "w") as file:
        file.create_group("run/0").update(Y=Y, hbar=POOL.mean, R=R, g="text", S=h5py.SoftLink("/book"))
        file.update(book=POOL.pilots, loop=h5py.SoftLink("/loop"), nothing=h5py.Empty("f"))
        file.attrs.update(sigma2=NOISE, K=3, title="text")
    assert_clean("a.h5")


def test_matlabs_arrays_are_known_without_its_header():
    with h5py.File("a.h5", "w") as file:
        for name, value in PAPER.items():
            file[name] = value.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    assert_clean("a.h5")


def test_an_object_beside_matlabs_arrays():
    write_hdf5("a.mat", PAPER | {"g": np.arange(6, dtype=np.uint32)})
    with h5py.File("a.mat", "r+") as file:
        file["g"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    assert_clean("a.mat")


@pytest.mark.parametrize("link", [h5py.ExternalLink("other.h5", "/in/Y"), h5py.SoftLink("/door/Y")])
def test_another_file_is_never_read(link):
    with h5py.File("other.h5", "w") as other, h5py.File("a.h5", "w") as file:
        other["in/Y"] = Y
        file.update(PAPER | {"Y": link, "door": h5py.ExternalLink("other.h5", "/in")})
    with pytest.raises(mmpgd.InputError, match="Y is a link to another file"):
        mmpgd.load_problems("a.h5")
