"""Subcarriers in a file of observations, in each form in which users save them."""

import numpy as np
import pytest
import scipy.io
from dense import gaussian

import mmpgd
from mmpgd.cli import main

P, L, N, M = 3, 5, 20, 4
random = np.random.default_rng(0)
S = gaussian(random, P, L, N)
Y = S[..., :2] @ gaussian(random, P, 2, M) + 0.1 * gaussian(random, P, L, M)
LOUDER = np.array([1, 4, 9])[:, None, None] ** 0.5


def cells(pages):
    array = np.empty(len(pages), object)
    array[:] = list(pages)
    return array


def loaded(**arrays):
    scipy.io.savemat("file.mat", {"sigma2": 0.01, "g": 1, "K": 2} | arrays)
    return mmpgd.load_problems("file.mat")


@pytest.mark.parametrize(
    ("arrays", "count"),
    [
        ({"S": np.vstack(S), "Y": np.vstack(Y), "subcarriers": P}, 1),
        ({"S": np.vstack(S), "Y": [np.vstack(Y)] * 2, "subcarriers": P}, 2),
        ({"S": S, "Y": Y}, 1),
        ({"S": S, "Y": [Y, Y], "subcarriers": P}, 2),
        ({"S": S.transpose(1, 2, 0), "Y": Y.transpose(1, 2, 0)}, 1),
        ({"S": S.transpose(1, 2, 0), "Y": np.stack([Y.transpose(1, 2, 0)] * 2, axis=3)}, 2),
        ({"S": cells(S), "Y": cells(Y)}, 1),
        ({"S": S * LOUDER, "Y": Y * LOUDER, "sigma2": [0.01, 0.04, 0.09]}, 1),
    ],
)
def test_every_form_gives_the_problem_that_python_builds(arrays, count):
    pool = mmpgd.Pool(pilots=np.vstack(S), isotropic=np.ones(N), subcarriers=P)
    clean = mmpgd.Problem(pool=pool, received=np.vstack(Y), noise_variance=0.01, n_active=2)
    problems = loaded(**arrays)
    assert len(problems) == count
    np.testing.assert_allclose(np.linalg.norm(problems[0].pool.pilots, axis=0) ** 2, P)
    found, expected = (
        mmpgd.detector("cwo", tolerance=1e-9).detect(one).scores / one.pool.isotropic for one in (problems[-1], clean)
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"S": S, "Y": Y, "subcarriers": 2}, "subcarriers is 2, but the pilots have 3"),
        ({"S": S, "Y": Y[:2]}, "the shapes disagree"),
        ({"S": S[0], "Y": Y[0], "subcarriers": 2}, "5 rows, which 2 subcarriers cannot share"),
        ({"S": S[0], "Y": Y[0], "subcarriers": [1, 2]}, "must be one number"),
        ({"S": S, "Y": [Y] * 3, "sigma2": [1, 2, 3]}, "those of the observations or of the subcarriers"),
    ],
)
def test_what_does_not_fit_is_refused(arrays, message):
    with pytest.raises(mmpgd.InputError, match=message):
        loaded(**arrays)


def test_a_sample_is_detected_and_a_detector_for_one_subcarrier_says_so(capsys):
    fields = ["n_subcarriers=4", "n_devices=30", "n_active=3", "pilot_length=6", "n_antennas=8", "snr_db=10"]
    assert main(["sample", "s.npz", "--scenario=rayleigh", *(f"--set={field}" for field in fields)]) == 0
    truth = capsys.readouterr().out.splitlines()[-1]
    for name, warning in ("cwo", ""), ("somp", "somp runs on each of the 4 subcarriers alone"):
        assert main(["detect", "s.npz", "--detector", name]) == 0
        out, err = capsys.readouterr()
        assert "L = 6 pilot symbols on each of P = 4 subcarriers" in out and out.endswith(f": {truth}\n")
        assert warning in err and bool(err) == bool(warning)
