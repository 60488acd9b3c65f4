import os

import dense
import h5py
import numpy as np
import pytest
import scipy.io
from saved import cells, write_hdf5

import mmpgd
from mmpgd.files.samples import read_samples

CHANNELS = dense.gaussian(np.random.default_rng(0), 12, 6, 4)


def read(path, layout):
    return read_samples(f"{path}:layout={layout}" if layout else path)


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


OTHER = 7 + CHANNELS
ANTENNAS_FIRST = CHANNELS.transpose(0, 2, 1)
SIONNA_UPLINK = np.stack([CHANNELS, OTHER]).reshape(2, 12, 2, 3, 4).transpose(4, 1, 0, 2, 3)[None, None]
LAYOUTS = {
    "NMT": ANTENNAS_FIRST,
    " (m, t, n)": CHANNELS.T,
    "N0MT": np.stack([ANTENNAS_FIRST, OTHER.mT], 1),  # DeepMIMO, with two antennas a user
    "N1MT": np.stack([OTHER.mT, ANTENNAS_FIRST], 1),
    "nmt": ANTENNAS_FIRST[:, None],
    "TMMN0TT": SIONNA_UPLINK,
    "N0MMTT": ANTENNAS_FIRST.reshape(12, 1, 1, 4, 2, 3),  # Sionna RT, where the station transmits
    "NMTT": ANTENNAS_FIRST,  # MATLAB has dropped a last axis of size 1
    "NTMM": CHANNELS.reshape(12, 6, 2, 2),  # a planar array
    "NCTM": np.stack([CHANNELS.real, CHANNELS.imag], 1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_stated_layout_gives_the_same_samples(layout):
    np.save("a.npy", LAYOUTS[layout])
    assert np.array_equal(read("a.npy", layout), CHANNELS)


def test_a_scenario_reads_a_file_too_and_has_the_id_of_the_clean_array():
    np.save("a:layout=1.npy", ANTENNAS_FIRST)
    read = mmpgd.SampledScenario(channels="a:layout=1.npy:Layout = nmt", n_active=2)
    assert read.describe() == mmpgd.SampledScenario(channels=CHANNELS, n_active=2).describe()


def test_it_says_which_axis_was_taken_as_what(caplog):
    np.save("a.npy", ANTENNAS_FIRST)
    mmpgd.Sweep(name="s", fixed={"channels": "a.npy", "n_active": 2}, axis={"snr_db": [0, 5]})
    (notice,) = caplog.messages
    assert "12 devices, 4 samples, 6 antennas" in notice
    assert "layout=NMT" in notice
    assert "imaginary" not in notice


@pytest.mark.parametrize(("kind", "layout"), [(float, ""), (complex, ":layout=NTM"), (float, ":layout=NTCM")])
def test_real_values_get_a_notice_unless_they_are_stated_to_be_parts(kind, layout, caplog):
    halves = np.random.default_rng(0).normal(size=(12, 4, 2, 6) if "C" in layout else (12, 4, 12))
    np.save("a.npy", halves.astype(kind))
    mmpgd.Sweep(name="s", fixed={"channels": f"a.npy{layout}", "n_active": 2})
    assert ("All values are real" in caplog.text) == ("C" not in layout)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (None, r"not \(12, 2, 4, 6\).*layout=N0MT"),
        ("NMT", "does not fit"),
        ("N0M0", "does not fit"),
        ("N0TT", "no axis of antennas"),
        ("N2MT", "index 2 .* size 2"),
        ("NCMT", "needs a real array"),
        ("users", "cannot read the layout"),
        ("N0MT:array=H", "missing H"),
        ("N0MT:layuot=NMT", "layout"),
        ("N0MT:layout=NMT", "twice"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(layout, message):
    np.save("a.npy", LAYOUTS["N0MT"])
    with pytest.raises(mmpgd.InputError, match=message):
        read("a.npy", layout)


def test_the_array_can_be_named():
    scipy.io.savemat("a.mat", {"scene": {"H": CHANNELS.T, "fc": 3e9}, "positions": np.ones((12, 3))})
    with pytest.raises(mmpgd.InputError, match=r"missing channels.*scene\.H.*array=H"):
        read_samples("a.mat")
    for name in ("H", "scene.H"):
        assert np.array_equal(read_samples(f"a.mat:array={name}:layout=MTN"), CHANNELS)


@pytest.mark.parametrize(
    ("layout", "files"),
    [
        (None, CHANNELS),
        ("MT", ANTENNAS_FIRST),
        ("NMT", ANTENNAS_FIRST),
        ("0MTT", ANTENNAS_FIRST.reshape(12, 1, 4, 2, 3)),  # QuaDRiGa
        ("NM", CHANNELS.transpose(1, 0, 2)),  # a file for each snapshot
        ("NTM", [CHANNELS[:5], CHANNELS[5:]]),
    ],
)
def test_files_are_joined_in_the_order_of_their_numbers(layout, files, caplog):
    os.mkdir("set")
    for number, array in enumerate(files, start=1):
        scipy.io.savemat(f"set/user{number}.mat", {"H": array})
    np.save("set/positions.npy", np.ones((12, 3)))
    for path in ("set", "set/user*.mat"):
        assert np.array_equal(read(path, layout), CHANNELS)
    assert "Not used from set: positions.npy" in caplog.text
    assert "12 devices, 6 samples and 4 antennas" in caplog.text


def test_files_of_unequal_shapes():
    os.mkdir("set")
    with pytest.raises(mmpgd.InputError, match="no file of channels"):
        read_samples("set")
    np.save("set/h0.npy", CHANNELS[0].T)
    np.save("set/h1.npy", CHANNELS[1, :5].T)
    with pytest.raises(mmpgd.InputError, match=r"6 antennas, but .*h1\.npy has 5.*layout=MT"):
        read_samples("set")
    assert np.array_equal(read_samples("set:layout=MT")[1], [*CHANNELS[1, :5], np.zeros(4)])
    with pytest.raises(mmpgd.InputError, match="size limit"):
        read_samples("set:layout=MT:size-limit=4.8e-7")
    for name in ("set/delays0.npy", "set/delays1.npy"):
        np.save(name, np.ones(3))
    with pytest.raises(mmpgd.InputError, match=r"several series of files: delays\*\.npy, h\*\.npy"):
        read_samples("set")
