"""One observation, and the ways in which users' programs save it."""

import shutil
import subprocess

import dense
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import mmpgd

DRAWN = mmpgd.Scenario(n_devices=20, n_active=3, n_antennas=8, pilot_length=10, n_scatterers=2, snr_db=10).draw(seed=2)
POOL, Y, NOISE = DRAWN.problem.pool, DRAWN.problem.received, DRAWN.problem.noise_variance
R, NORMS = dense.covariances(POOL), np.linspace(0.5, 6, 20)
BASE = {"pilots": POOL.pilots, "received": Y, "noise_variance": NOISE, "n_active": 3, "mean": POOL.mean}
CLEAN = BASE | {"isotropic": POOL.isotropic, "factors": POOL.factors}
PAPER = {
    "S": POOL.pilots,
    "Y": Y,
    "sigma2": np.array([[NOISE]]),
    "K": np.array([[3.0]]),
    "hbar": POOL.mean.T,
    "R": R.transpose(1, 2, 0),
}


def cells(arrays):
    result = np.empty((len(arrays), 1), dtype=object)
    for index, array in enumerate(arrays):
        result[index, 0] = array
    return result


def write_hdf5(path, variables):
    """Write as MATLAB's -v7.3 does."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, member in value.items():
                put(node, key, member)
            return node
        if scipy.sparse.issparse(value):
            node = group.create_group(name)
            node["data"], node["ir"], node["jc"], node.attrs["MATLAB_sparse"] = (
                value.data,
                value.indices,
                value.indptr,
                value.shape[0],
            )
            return node
        if isinstance(value, str):
            node = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None])
            node.attrs["MATLAB_class"] = np.bytes_("char")
            return node
        value = np.atleast_2d(value).T
        if value.dtype == object:
            store = group.file.require_group("#refs#")
            references = [put(store, str(len(store)), cell).ref for cell in value.ravel()]
            return group.create_dataset(name, data=np.reshape(references, value.shape), dtype=h5py.ref_dtype)
        if value.size == 0:
            group[name] = np.zeros(2, np.uint64)
            group[name].attrs["MATLAB_empty"] = 1
        else:
            group[name] = (
                np.rec.fromarrays([value.real, value.imag], names="real,imag") if np.iscomplexobj(value) else value
            )
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": write_hdf5,
}


def assert_clean(path, **options):
    """The file holds the problem that was drawn, up to its units."""
    (problem,) = mmpgd.load_problems(path, **options)
    scale = problem.noise_variance / NOISE
    assert problem.n_active == 3
    np.testing.assert_allclose(problem.pool.pilots, POOL.pilots, atol=1e-12)
    np.testing.assert_allclose(problem.received, Y * scale**0.5, atol=1e-12)
    np.testing.assert_allclose(problem.pool.mean, POOL.mean * scale**0.5, atol=1e-12)
    np.testing.assert_allclose(dense.covariances(problem.pool), R * scale, atol=1e-10)


def octave(code):
    """Run code in GNU Octave, or skip the test without it."""
    if shutil.which("octave") is None:
        pytest.skip("GNU Octave is not installed")
    command = ["octave", "--no-window-system", "--norc", "--no-history", "--quiet", "--eval", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    return done.stdout
