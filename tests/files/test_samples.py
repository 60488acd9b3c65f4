import dense
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from saved import cells, write_hdf5

import mmpgd
from mmpgd.files.samples import read_samples

CHANNELS = dense.gaussian(np.random.default_rng(0), 4, 3, 5)


def plain_hdf5(path):
    with h5py.File(path, "w") as file:
        file["scene/channels"] = CHANNELS


SAVES = {
    "a.npy": lambda path: np.save(path, CHANNELS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(CHANNELS.astype(">c16"))),
    "unnamed.npz": lambda path: np.savez(path, CHANNELS),
    "only.mat": lambda path: scipy.io.savemat(path, {"H": CHANNELS}),
    "cells.mat": lambda path: scipy.io.savemat(path, {"channels": cells(CHANNELS), "note": "text"}),
    "v73.mat": lambda path: write_hdf5(path, {"channels": CHANNELS}),
    "plain.h5": plain_hdf5,
}


@pytest.mark.parametrize("name", SAVES)
def test_every_form_gives_the_same_samples(name):
    SAVES[name](name)
    assert np.array_equal(read_samples(name), CHANNELS)


@pytest.mark.parametrize(("value", "message"), [({"channels": CHANNELS}, "pickled"), (CHANNELS[0], "must have shape")])
def test_a_bad_npy_is_named(value, message):
    np.save("a.npy", value)
    with pytest.raises(mmpgd.InputError, match=rf"a\.npy: .*{message}"):
        read_samples("a.npy")
