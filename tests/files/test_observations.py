import json
import zipfile
from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import MORE_DATA

import mmpgd
from mmpgd.cli import main
from mmpgd.files.containers import opened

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
FORMS = {
    "clean": CLEAN,
    "device axis last": CLEAN
    | {"mean": POOL.mean.T, "factors": POOL.factors.transpose(1, 2, 0), "pilots": POOL.pilots.T},
    "covariance": BASE | {"covariance": R},
    "paper": PAPER,
    "paper with g": PAPER | {"g": POOL.isotropic[:, None]},
    "letter case": {name.swapcase(): value for name, value in PAPER.items()},
    "workspace": PAPER | {"k": 17, "y": Y.ravel(), "r": NORMS},
    "single": {k: np.asarray(v, np.complex64 if np.iscomplexobj(v) else np.float32) for k, v in PAPER.items()},
    "physical": PAPER | {"Y": Y * 1e-7, "sigma2": NOISE * 1e-14, "hbar": POOL.mean * 1e-7, "R": R * 1e-14},
    "pilot norms": PAPER | {"S": POOL.pilots * NORMS, "hbar": POOL.mean.T / NORMS, "R": PAPER["R"] / NORMS**2},
    "matlab: cells": PAPER | {"R": cells(R)},
    "matlab: empty cells": PAPER
    | {"R": cells([np.zeros((0, 0)) if g else x for g, x in zip(POOL.isotropic, R, strict=True)]), "g": POOL.isotropic},
    "matlab: sparse cells": PAPER
    | {"R": cells([scipy.sparse.csc_array(x.real) if g else x for g, x in zip(POOL.isotropic, R, strict=True)])},
    "matlab: struct": {"s": PAPER | {"R": cells(R)}},
}


@pytest.mark.parametrize(("form", "name"), [(f, n) for f in FORMS for n in WRITERS if "matlab" not in f or ".mat" in n])
def test_every_form_gives_the_clean_answer(form, name):
    WRITERS[name](name, FORMS[form])
    (problem,) = mmpgd.load_problems(name)
    assert problem.n_active == 3
    for detector in map(mmpgd.detector, ("mm-pgd", "sbl")):
        expected = detector.detect(DRAWN.problem).scores
        np.testing.assert_allclose(detector.detect(problem).scores, expected, atol=1e-4 if form == "single" else 1e-8)


def answers(capsys, *arguments):
    assert main(["detect", *arguments, "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_gives_an_answer_each(capsys, axis):
    np.savez("a.npz", **CLEAN | {"received": np.stack([Y, Y], axis), "n_active": [3, 1]})
    first, second = answers(capsys, "a.npz")
    assert first["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert len(second["active"]) == 1


def test_without_k_a_threshold_decides(capsys):
    np.savez("a.npz", **{name: value for name, value in CLEAN.items() if name != "n_active"})
    assert answers(capsys, "a.npz", "--detector", "amp-map")[0]["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert answers(capsys, "a.npz", "--threshold", "2")[0]["active"] == []
    assert main(["detect", "a.npz"]) == 0
    assert "Indices start at 0" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["sample.npz", "sample.mat"])
def test_the_sample_file_is_detected_and_never_overwritten(capsys, name):
    assert main(["sample", name, "--observations", "2"]) == 0
    truth = [list(map(int, line.split())) for line in capsys.readouterr().out.splitlines()[-2:]]
    assert [found["active"] for found in answers(capsys, name, "--detector=amp-map")] == truth
    assert main(["sample", name]) == 2


def test_ambiguous_axes_are_refused_until_settled():
    square = mmpgd.Scenario(n_devices=8, n_active=2, n_antennas=8, pilot_length=5, near_fraction=0).draw().problem
    np.savez(
        "a.npz", S=square.pool.pilots, Y=square.received, sigma2=1, hbar=square.pool.mean.T, g=square.pool.isotropic
    )
    with pytest.raises(mmpgd.InputError, match=r"ambiguous.*--layout mean=NM or --layout mean=MN"):
        mmpgd.load_problems("a.npz")
    np.testing.assert_allclose(mmpgd.load_problems("a.npz", layouts={"mean": "MN"})[0].pool.mean, square.pool.mean)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({k: v for k, v in PAPER.items() if k != "sigma2"}, r"missing noise_variance \(or sigma2\).*has: "),
        (PAPER | {"Y": Y * np.nan}, r"Y \(received\) holds NaN"),
        (PAPER | {"R": R + np.triu(np.ones(8))}, "device 0 .* not Hermitian"),
        (PAPER | {"R": R - 0.01 * np.eye(8)}, "not positive semidefinite"),
        (PAPER | {"hbar": POOL.mean[1:]}, r"shapes disagree.*mean is \(19, 8\)"),
        (PAPER | {"g": np.full(20, 3.0)}, "isotropic power that is not part of it"),
        (PAPER | {"K": 21}, "n_active is 21"),
        (PAPER | {"pilots": -POOL.pilots}, "could each be the pilots"),
    ],
)
def test_bad_content_is_named(name, variables, message):
    WRITERS[name](name, variables)
    with pytest.raises(mmpgd.InputError, match=f"{name}: .*{message}"):
        mmpgd.load_problems(name)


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


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_matlabs_own_files(version):
    with opened(MORE_DATA / "matlab" / f"array-{version}.mat", 1) as variables:
        assert variables["a2x2x2"].read().tolist() == [[[1, 1], [3, 2]], [[4, 3], [2, 4]]]
        assert variables["empty"].read().size == 0
    with opened(MORE_DATA / "matlab" / f"complex-{version}.mat", 1) as variables:
        assert variables["imaginary"].read().tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    with opened(MORE_DATA / "matlab" / f"struct-{version}.mat", 1) as variables:
        assert variables["s"].members()["c"].read().tolist() == [[1, 2, 3]]
